import inspect
from functools import partial

import numpy as np
import pytest
from cells import NETWORK, SELECTIVE, assert_identical, play

import allocators
import experiments
import simulator
from allocators import Allocator, create, serve_by_priority
from simulator import Scenario, Simulation, simulate

XR = {"model": "xr", "rate_mbps": 1, "deadline_s": 0.02}
WORLDS = {
    "flat": {"channel": {"extra_loss_db": 28}, "traffic": {"model": "on-off", "buffer_packets": 5}, "frames": 600},
    "subbands": SELECTIVE | {"groups": [{"users": 2, "weight": 2, "traffic": XR}, {}]},
    "network": NETWORK | {"traffic": {"model": "ftp3", "file_bytes": 5000, "rate_mbps": 2}},
    "real and coupled": NETWORK
    | {"network": {"sites": 1, "interference": "scheduled"}, "link": {"model": "real"}, "traffic": XR},
}
METRICS = ["standard", "optimality_gap"]


@pytest.mark.parametrize(
    ("name", "options"), [("optimal", {"block_size": 250}), ("gea", {}), ("m-lwdf", {"whole_subbands": True})]
)
@pytest.mark.parametrize("world", WORLDS)
def test_stepping_equals_simulate_to_the_bit(world, name, options):
    settings = {"users": 5, "frames": 80, "warmup_frames": 10} | WORLDS[world]
    run = Simulation(Scenario(**settings), range(1, 4), metrics=METRICS, trace_runs=2, **options)
    allocator, utilities, served_bits, gaps = create(name, **options), [], [], []
    while not run.finished:
        served = run.step(allocator.allocate(run.observe()).grid)
        utilities.append(served.utility.reshape(3, -1).mean(axis=1))
        served_bits.append(served.served_bits.reshape(3, -1)[0])
        gaps.append(served.optimality_gap.reshape(3, -1).mean(axis=1))
    expected = play(name, settings, range(1, 4), options, metrics=METRICS, trace_runs=2)
    assert_identical(run.outcome(), expected)
    np.testing.assert_array_equal(served_bits, expected.trace["served_bits"][0])
    np.testing.assert_allclose(np.mean(utilities[10:], axis=0), expected.metrics["utility_sum"])
    np.testing.assert_allclose(np.mean(gaps[10:], axis=0), expected.metrics["optimality_gap"], atol=1e-10)


@pytest.mark.parametrize("world", WORLDS)
def test_company_and_batching_change_no_bit(world):
    scenario = Scenario(**{"users": 5, "frames": 80} | WORLDS[world])
    metrics = METRICS + ["ceiling_share"] * (world != "real and coupled")
    rivals = {name: partial(create, name, whole_subbands=True) for name in ("optimal", "edf", "rr")}
    together = simulate(scenario, rivals, range(4), metrics=metrics)
    for name, factory in rivals.items():
        assert_identical(
            together[name], simulate(scenario, {name: factory}, range(2, 3), metrics=metrics)[name], slice(2, 3)
        )


def test_a_refused_step_leaves_the_state_untouched():
    settings = {"users": 3, "frames": 30} | WORLDS["flat"] | {"frames": 30}
    run, allocator = Simulation(Scenario(**settings), range(4, 6), block_size=25), create("sa", block_size=25)
    while not run.finished:
        for answer, message in (
            ([[0, 0, 0], [7500, 25, 0]], f"run 5, frame {run.frame}: user 1 gets 25, which takes the sum over"),
            ([[0, 10, 0], [0, 0, 0]], "run 4.*off the block grid"),
            (np.full((2, 3), np.nan), "not a finite number"),
            ([0, 0, 0], r"expected shape \(2, 3\)"),
        ):
            with pytest.raises(ValueError, match=message):
                run.step(answer)
        np.testing.assert_array_equal(run.observe().backlog, run.observe().backlog)
        run.step(allocator.allocate(run.observe()).resource)
    assert_identical(run.outcome(), play("sa", settings, range(4, 6), {"block_size": 25}))


def test_the_order_of_calls_is_checked_and_problems_can_be_kept():
    run = Simulation(Scenario(users=2, frames=2), range(1))
    with pytest.raises(RuntimeError, match="only 0 of 2 frames"):
        run.outcome()
    first = run.observe()
    before = first.average_rate.copy(), first.utility.offset.copy()
    gain = run.step([[7500, 0]]).gain
    run.step([[0, 0]])
    np.testing.assert_array_equal((first.average_rate, first.utility.offset), before)
    assert gain == pytest.approx(np.log1p(7500 * first.quality[0, 0] / first.utility.offset[0, 0]))
    with pytest.raises(RuntimeError, match="call outcome"):
        run.observe()


def test_every_cell_has_its_own_instance_and_stream():
    draws = []

    class Released(Allocator):
        def __init__(self):
            draws.append(self.rng.random())

        def solve(self, problem):
            assert problem.shape == (3,)
            return serve_by_priority(problem, problem.quality / problem.average_rate)

    settings = NETWORK | {"frames": 40}
    found = play(Released, settings)
    assert len(set(draws)) == len(draws) == 2 * 3
    np.testing.assert_array_equal(
        found.per_user["throughput_mbps"], play("pf", settings, 2, {"wideband": True}).per_user["throughput_mbps"]
    )


def test_everything_public_has_a_docstring():
    for package in (allocators, simulator, experiments):
        for thing in (getattr(package, name) for name in package.__all__):
            members = [
                m for n, m in vars(thing).items() if n[0] != "_" and (inspect.isfunction(m) or isinstance(m, property))
            ]
            assert all(one.__doc__ for one in (thing, *members)), thing


def test_a_scheduler_sees_each_users_group():
    scenario = Scenario(**NETWORK | {"users": 4, "groups": [{"users": 1}, {"users": 0}, {}]})
    assert Simulation(scenario, range(2)).observe().group.tolist() == [[0, 2, 2, 2]] * 6
    assert Simulation(Scenario(users=2), range(1)).observe().group.tolist() == [[0, 0]]
