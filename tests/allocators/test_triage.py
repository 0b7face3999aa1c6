"""Triage: against brute force on steady channels, and against the classics in whole runs."""

import itertools
from functools import partial

import numpy as np
import pytest
from subband_oracles import faded_batch

from allocators import Logarithmic, Problem, create
from experiments import load_scenario
from simulator import simulate

DEALT = {"whole_subbands": True, "turn": "block"}


def frame(quality, size, frames_left, weight=1, **others):
    """One unit of resource in a frame of 1 s. Sizes and times are by (users, packets)."""
    return Problem(
        quality,
        total=1,
        utility=Logarithmic(1, weight=weight),
        backlog=np.sum(size, axis=-1),
        packet_size=size,
        packet_time_left_s=frames_left,
        frame_s=1,
        **others,
    )


def first_served(problem, **options):
    return create("triage", **{"load": 1} | options).allocate(problem).resource.argmax()


def most_on_time(frames_needed, frames_left):
    """Brute force: the largest set of packets that fits when it is sent by deadline."""
    by_deadline = np.argsort(frames_left)
    return max(
        count
        for count in range(len(by_deadline) + 1)
        for chosen in map(list, itertools.combinations(by_deadline, count))
        if (frames_needed[chosen].cumsum() <= frames_left[chosen]).all()
    )


def test_saves_as_many_packets_as_brute_force_on_steady_channels():
    rng, shape = np.random.default_rng(0), (100, 6)
    quality, needed = rng.choice([0.25, 0.5, 1], shape), rng.integers(1, 9, shape) / 2
    frames_left, size = rng.integers(1, 9, shape), needed * quality
    allocator = create("triage", load=1, urgency=100)  # so urgent that the admitted go by deadline
    for now in range(8):
        queued = size * (frames_left > now)
        problem = frame(quality, queued[..., None], (frames_left - now)[..., None])
        size = size - allocator.allocate(problem).served
    best = [most_on_time(*row) for row in zip(needed, frames_left, strict=True)]
    assert (size < 1e-9).sum(axis=1).tolist() == best
    assert max(best) - min(best) >= 3


@pytest.mark.parametrize(("frames_needed", "is_admitted"), [(99.9, True), (100.1, False)])
def test_sheds_by_deadline_among_hundreds_of_packets(frames_needed, is_admitted):
    """Half of the 200 frames to the last user's deadline are taken. If it fits, it wins the tiny second subband."""
    frames_left = np.append(np.random.default_rng(0).permutation(399) + 1, 200)
    quality, backlog = np.full((400, 2), [1, 1e-6]), np.append(np.full(399, 0.5), frames_needed)
    quality[-1] = 1
    state = {"backlog": backlog, "head_time_left_s": frames_left, "frame_s": 1, "utility": Logarithmic(1)}
    grid = create("triage", load=1).allocate(Problem.from_subbands(quality, [1, 1e-9], **state)).grid
    assert (grid[-1, 1] > 0) == is_admitted


def test_a_deadline_too_far_to_count_in_frames_is_simply_the_last():
    time_left_s = [np.finfo(float).max, 0.005]
    problem = Problem([1, 1], backlog=1, total=1, utility=Logarithmic(1), head_time_left_s=time_left_s, frame_s=0.005)
    assert first_served(problem) == 1


def test_weight_and_load_decide_who_is_shed():
    size, frames_left = [[3], [2]], [[4], [4]]
    assert first_served(frame([1, 1], size, frames_left)) == 1
    assert first_served(frame([1, 1], size, frames_left, weight=[2, 1])) == 0
    size, frames_left = [[2], [1.5]], [[2], [8]]
    assert [first_served(frame([1, 1], size, frames_left), load=load) for load in (1, 0.5)] == [0, 1]


def test_all_of_the_current_frame_may_be_claimed():
    """With a load of a half, two frames hold 1.5 frames of data."""
    winners = [first_served(frame([1, 1], [[size], [1]], [[2], [50]]), load=0.5) for size in (1.49, 1.51)]
    assert winners == [0, 1]


def test_one_urgent_packet_does_not_hurry_a_queue_of_many_small_ones():
    frames_left = [[1, 9, 9], [2, np.inf, np.inf]]
    assert first_served(frame([1, 1], [[0.7, 0, 0], [0.7, 0, 0]], frames_left), urgency=0) == 0
    assert first_served(frame([1, 1], [[0.01, 0.01, 0.68], [0.7, 0, 0]], frames_left), urgency=0) == 1


@pytest.mark.parametrize(("frames_left", "is_whole", "waits"), [(19, True, True), (8, True, False), (19, False, False)])
def test_a_young_queue_that_would_waste_most_of_a_whole_subband_waits(frames_left, is_whole, waits):
    problem = frame([1, 0.4], [[0.05], [0.4]], [[frames_left], [20]], deadline_s=20)
    resource = create("triage", whole_subbands=is_whole).allocate(problem).resource
    assert (resource[0] == 0) == waits


def test_a_long_memory_expects_a_faded_channel_to_return():
    def last_winner(memory_frames):
        allocator = create("triage", load=1, memory_frames=memory_frames)
        for quality in [1] * 30 + [0.5]:
            resource = allocator.allocate(frame([quality, 1], [[3], [np.inf]], [[4], [np.inf]])).resource
        return resource.argmax()

    assert (last_winner(30), last_winner(1)) == (0, 1)


def test_looks_past_the_head_packet():
    """The urgent packet fits beside the other user's first one, but costs more than the three behind that."""
    frames_left = [[3, np.inf, np.inf, np.inf], [4, 4, 4, 4]]
    assert first_served(frame([1, 1], [[2, 0, 0, 0], [1, 0, 0, 0]], frames_left)) == 0
    assert first_served(frame([1, 1], [[2, 0, 0, 0], [1, 1, 1, 1]], frames_left)) == 1


def test_the_rest_of_a_queue_counts_as_many_cheap_packets():
    frames_left = [[3, np.inf, np.inf], [4, 4, 4]]
    assert first_served(frame([1, 1], [[2, 0, 0], [0.1, 0.1, 3]], frames_left)) == 1


def test_late_data_that_must_still_be_sent_counts_towards_the_next_packet():
    frames_left = [[0, 3], [4, np.inf]]
    assert [first_served(frame([1, 1], [[late, 1], [2, 0]], frames_left)) for late in (0.5, 1.5)] == [0, 1]


def test_uplink_frames_do_not_count_as_time_to_send():
    state = [1, 1], [[3], [2]], [[4], [12]]
    assert [first_served(frame(*state, elapsed_frames=elapsed)) for elapsed in (1, 2)] == [0, 1]


def test_a_shed_packet_goes_before_best_effort_only_while_it_has_a_chance():
    def winner(size):
        return first_served(frame([1, 1], [[size], [np.inf]], [[4], [np.inf]], average_rate=[9, 1]), load=0.5)

    assert (winner(3), winner(5)) == (0, 1)


def test_each_admitted_user_gets_the_subband_that_suits_it():
    state = {"backlog": 5, "head_time_left_s": 1.0, "utility": Logarithmic(1)}
    problem = Problem.from_subbands([[1, 0.8], [0.1, 0.4]], 1, **state)
    assert create("triage", **DEALT).allocate(problem).grid.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("options", [{}, DEALT])
def test_is_proportional_fair_without_deadlines(options):
    batch = faded_batch(50, 6, 5)
    found, fair = (create(name, **options).allocate(batch).grid for name in ("triage", "pf"))
    np.testing.assert_allclose(found, fair)


VIDEO = {"model": "xr", "rate_mbps": 8, "deadline_s": 0.015}
SMALL = {"model": "poisson", "rate_mbps": 8, "packet_bytes": 500, "deadline_s": 0.01}
CELLS = {
    "pictures": [(14, VIDEO)],
    "small packets": [(14, SMALL)],
    "queues of a few subbands": [(100, SMALL | {"rate_mbps": 1, "packet_bytes": 100, "deadline_s": 0.02})],
    "mixed deadlines": [(7, VIDEO | {"deadline_s": 0.01}), (7, SMALL | {"deadline_s": 0.05})],
    "beside downloads": [(13, VIDEO), (3, {"model": "full-buffer"})],
}


@pytest.mark.parametrize("groups", CELLS.values(), ids=CELLS)
def test_leaves_fewer_packets_late_than_the_classics_in_a_crowded_cell(groups):
    config = {"extends": "nr-cell", "link": "ideal", "frames": 500, "warmup_frames": 100}
    config["channel"] = {"radius_m": 250, "indoor_share": 0}
    config["groups"] = [{"name": f"g{n}", "users": users, "traffic": kind} for n, (users, kind) in enumerate(groups)]
    scenario, _ = load_scenario(config, {"users": sum(users for users, _ in groups)})
    assert_fewer_late_than_the_classics(scenario, DEALT)


def test_leaves_fewer_tiny_packets_late_than_the_classics_in_fast_flat_fading():
    traffic = {"model": "poisson", "rate_mbps": 0.1, "packet_bytes": 20, "deadline_s": 0.05}
    scenario, _ = load_scenario({"users": 50, "frames": 400, "channel": {"extra_loss_db": 28}, "traffic": traffic})
    assert_fewer_late_than_the_classics(scenario, {})


def assert_fewer_late_than_the_classics(scenario, options):
    rivals = {name: partial(create, name, **options) for name in ("triage", "max-rate", "m-lwdf", "edf")}
    rivals["tuned"] = partial(create, "log-rule", fairness=0, urgency=50, **options)
    outcomes = simulate(scenario, rivals, range(12), metrics=["late_rate"])
    own = outcomes.pop("triage").metrics["late_rate"]
    for name, outcome in outcomes.items():
        saved = outcome.metrics["late_rate"] - own
        assert saved.mean() > 2 * saved.std(ddof=1) / np.sqrt(len(saved)), name


@pytest.mark.parametrize(("name", "value"), [("load", 0), ("urgency", -1), ("load", "high"), ("memory_frames", 0)])
def test_refuses_parameters_out_of_range(name, value):
    with pytest.raises(ValueError, match=f"{name} must be one number"):
        create("triage", **{name: value})


def test_the_expected_padding_is_half_of_a_full_subband_even_if_the_last_is_short():
    state = {"backlog": [0.05, 0.4], "packet_size": [[0.05], [0.4]], "packet_time_left_s": [[19], [20]]}
    quality, subband_size = [[1, 1], [0.4, 0.4]], [0.999, 0.001]
    problem = Problem.from_subbands(quality, subband_size, utility=Logarithmic(1), deadline_s=20, frame_s=1, **state)
    assert create("triage", whole_subbands=True).allocate(problem).grid[:, 0].tolist() == [0, 0.999]
