from collections import deque
from functools import partial

import numpy as np
import pytest
from oracles import assert_mean

from allocators import Allocator, CustomUtility, create, serve_by_priority
from simulator import AllocatorError, Inputs, Scenario, simulate
from simulator.backend import STANDARD

CELL = {"users": 6, "frames": 600, "channel": {"extra_loss_db": 28, "redraw": "frame"}, "average": {"window_frames": 5}}
BURSTS = CELL | {"traffic": {"model": "on-off"}}
WITH_GAP = [*STANDARD, "optimality_gap"]


def one(factory, settings, runs=range(2), **options):
    return simulate(Scenario(**settings), {"mine": factory}, runs, **options)["mine"]


class Lottery(Allocator):
    def __init__(self):
        self.frames = self.rng.integers(-5, 0)

    def solve(self, problem):
        self.frames += 1
        return serve_by_priority(problem, self.rng.random(problem.users) + (np.arange(problem.users) == self.frames))


class BatchedLottery(Allocator):
    batched = True

    def __init__(self):
        self.frames = np.array([[rng.integers(-5, 0)] for rng in self.rngs])

    def solve(self, problem):
        self.frames += 1
        draws = np.array([rng.random(problem.users) for rng in self.rngs])
        return serve_by_priority(problem, draws + (np.arange(problem.users) == self.frames))


@pytest.mark.parametrize("buffer_packets", [None, 3])
@pytest.mark.parametrize(("name", "block_size"), [("optimal", None), ("pf-mux", 25), ("m-lwdf", 250)])
def test_bits_arrived_equal_served_plus_queued_plus_dropped(name, block_size, buffer_packets):
    settings = CELL | {"traffic": {"model": "on-off", "buffer_packets": buffer_packets}}
    found = one(partial(create, name, block_size=block_size), settings, trace_runs=2)
    users, per_mbps = found.per_user, 1e6 * 600 * 0.005
    admitted_bits = users["offered_mbps"] * per_mbps * (1 - users["drop_rate"])
    np.testing.assert_allclose(
        admitted_bits, users["throughput_mbps"] * per_mbps + users["final_queue_bits"], rtol=1e-12
    )
    assert (found.metrics["drop_rate"] > 0).all() == bool(buffer_packets)
    assert (found.trace["backlog_bits"].max() <= 3 * 12_000) == bool(buffer_packets)


def test_every_metric_against_a_plain_replay_of_the_trace():
    seen_delays_s = []

    class Watcher(Allocator):
        def solve(self, problem):
            seen_delays_s.append(problem.head_delay_s)  # kept without a copy, as a plug-in may
            return serve_by_priority(problem, problem.quality / problem.average_rate, 25)

    found = one(Watcher, BURSTS | {"warmup_frames": 100}, range(1), trace_runs=1)
    trace = {name: values[0] for name, values in found.trace.items()}
    average, packets, utilities, delays = np.ones(6), [deque() for _ in range(6)], [], []
    for frame in range(600):
        for user, queue in enumerate(packets):
            arrived = round((trace["backlog_bits"][frame, user] - sum(bits for _, bits in queue)) / 12_000)
            queue.extend([frame, 12_000] for _ in range(arrived))
            assert seen_delays_s[frame][user] == pytest.approx(0.005 * (frame + 1 - queue[0][0]) if queue else 0)
            bits = min(
                round(trace["resource"][frame, user] * trace["quality"][frame, user] * 4.5, 6), sum(b for _, b in queue)
            )
            assert bits == trace["served_bits"][frame, user]
            if queue:
                average[user] = 0.8 * average[user] + bits / (5 * 30 * 10)
            while bits:
                sent = min(bits, queue[0][1])
                bits, queue[0][1] = bits - sent, queue[0][1] - sent
                if not queue[0][1]:
                    delays.append(5 * (frame + 1 - queue.popleft()[0]))
                    delays = delays if frame >= 100 else []
        utilities.append(np.log(average).sum())
    mbps = trace["served_bits"][100:].sum(axis=0) / 2.5e6
    expected = {
        "utility_sum": np.mean(utilities[100:]),
        "throughput_mbps": mbps.sum(),
        "edge_throughput_mbps": np.percentile(mbps, 5),
        "jain_index": mbps.mean() ** 2 / np.mean(mbps**2),
        "mean_delay_ms": np.mean(delays),
        "p95_delay_ms": np.percentile(delays, 95, method="inverted_cdf"),
        "resource_share": trace["resource"][100:].sum() / (500 * 7500),
    }
    assert {name: found.metrics[name][0] for name in expected} == pytest.approx(expected, rel=1e-12)


def test_long_delays_are_binned_within_one_percent():
    """One packet a frame is served at half that rate, so packet k takes k + 2 frames."""
    traffic = {"model": "constant", "packet_bytes": 3375, "rate_mbps": 5.4}
    settings = {"users": 1, "frames": 4000, "traffic": traffic, "frame": {"slots": 4}}
    found = one(partial(create, "optimal"), settings | {"channel": {"fading": "none"}}).metrics
    delays_ms = 5 * (np.arange(2000) + 2)
    assert found["mean_delay_ms"] == pytest.approx(delays_ms.mean())
    assert 0.992 < found["p95_delay_ms"][0] / np.percentile(delays_ms, 95, method="inverted_cdf") <= 1


def assert_identical(first, second, rows=slice(None)):
    for part in ("metrics", "per_user"):
        for name, values in getattr(second, part).items():
            np.testing.assert_array_equal(getattr(first, part)[name][rows], values, err_msg=name)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"channel": {"extra_loss_db": 28, "doppler_hz": 20, "shadowing_std_db": 4}, "utility": {"name": "alpha-fair"}},
        {"users": 37, "frames": 60, "groups": [{"users": 9, "weight": 3, "traffic": {"model": "poisson"}}, {}]},
    ],
)
def test_company_and_batching_change_no_bit(changes):
    scenario = Scenario(**BURSTS | changes)
    allocators = {"a": partial(create, "optimal"), "b": partial(create, "sa", block_size=250), "c": Lottery}
    allocators |= {"d": partial(create, "exp-pf"), "e": BatchedLottery}
    together = simulate(scenario, allocators, range(5), metrics=WITH_GAP)
    backwards = simulate(scenario, dict(reversed(allocators.items())), range(1, 4))
    for name, factory in allocators.items():
        assert_identical(together[name], backwards[name], slice(1, 4))
        assert_identical(
            together[name], simulate(scenario, {name: factory}, range(4, 5), metrics=WITH_GAP)[name], slice(4, 5)
        )
    assert_identical(together["c"], together["e"])
    assert len(set(together["a"].metrics["utility_sum"])) == 5


def test_a_seed_fixes_the_run_and_a_short_run_begins_a_long_one():
    def served(**changes):
        return one(partial(create, "optimal"), BURSTS | changes, trace_runs=1).trace["served_bits"][0, :50]

    np.testing.assert_array_equal(served(), served(frames=50))
    assert (served() != served(seed=2)).any()


@pytest.mark.parametrize("name", ["sa", "grbea", "optimal", "pf-mux", "max-rate"])
def test_no_index_is_favoured_over_a_run(name):
    settings = {
        "users": 7,
        "frames": 50,
        "channel": {"distances_m": [10], "fading": "none"},
        "utility": {"name": "exponential"},
    }
    assert_mean(one(partial(create, name, block_size=250), settings, range(100)).per_user["resource_share"], 1 / 7)


@pytest.mark.parametrize("utility", ["logarithmic", "alpha-fair", "exponential"])
def test_the_gap_is_zero_exactly_for_optimal_algorithms(utility):
    settings = BURSTS | {"utility": {"name": utility}, "groups": [{"users": 2, "weight": 3}, {}], "frames": 200}
    allocators = {name: partial(create, name, block_size=250) for name in ("sa", "grbea", "max-rate")}
    found = simulate(Scenario(**settings), allocators | {"gea": partial(create, "gea")}, range(3), metrics=WITH_GAP)
    for name, outcome in found.items():
        gap = outcome.metrics["optimality_gap"]
        assert (gap > 1e-3).all() if name == "max-rate" else (np.abs(gap) < 1e-11).all()


def test_the_gap_of_a_first_frame_is_the_difference_in_utility():
    allocators = {name: partial(create, name, block_size=25) for name in ("optimal", "round-robin")}
    best, other = simulate(Scenario(**CELL | {"frames": 1}), allocators, range(9), metrics=WITH_GAP).values()
    assert other.metrics["optimality_gap"] == pytest.approx(best.metrics["utility_sum"] - other.metrics["utility_sum"])


@pytest.mark.parametrize(
    ("built_in", "of", "functions"),
    [
        ("logarithmic", "average-rate", (np.log, lambda r: 1 / r)),
        ("alpha-fair", "average-rate", (lambda r: -1 / r, lambda r: r**-2.0, lambda m: m**-0.5)),
        ("exponential", "frame-bits", (lambda b: -np.expm1(-b / 1000), lambda b: np.exp(-b / 1000) / 1000)),
    ],
)
def test_a_custom_utility_equals_its_built_in_twin(built_in, of, functions):
    settings, optimal = BURSTS | {"frames": 20}, partial(create, "optimal")
    ours = one(
        optimal, settings | {"utility": {"name": "my:own", "of": of}}, inputs=Inputs(utility=CustomUtility(*functions))
    )
    twin = one(optimal, settings | {"utility": {"name": built_in}})
    assert ours.metrics["utility_sum"] == pytest.approx(twin.metrics["utility_sum"], rel=1e-9)


def test_weights_divide_the_frame():
    settings = {"groups": [{"users": 1, "weight": 3}, {"users": 2}], "frames": 3000, "warmup_frames": 2500}
    shares = one(partial(create, "optimal"), settings | {"channel": {"fading": "none"}}).per_user["resource_share"]
    assert shares == pytest.approx(np.tile([0.6, 0.2, 0.2], (2, 1)))


def test_overload_is_flagged():
    light, heavy = (one(partial(create, "optimal"), BURSTS | {"users": users}, range(8)) for users in (2, 12))
    assert not light.metrics["overloaded"].any()
    assert heavy.metrics["overloaded"].all()


def test_an_infeasible_frame_of_ea_is_counted_and_not_served():
    settings = CELL | {"users": 30, "frames": 50, "utility": {"name": "exponential"}}
    found = one(partial(create, "ea"), settings | {"channel": {"extra_loss_db": 20, "redraw": "frame"}}, trace_runs=2)
    spent = found.trace["resource"].sum(axis=2)
    assert set(spent.round(6).ravel()) == {0, 7500}
    assert found.metrics["infeasible_rate"] == pytest.approx((spent == 0).mean(axis=1))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: [0, 0, 7525, 0, 0, 0], "user 2 gets 7525, which takes the sum over budget"),
        (lambda: [0, -25, 0, 0, 0, 0], "user 1 gets -25, which is negative"),
        (lambda: [0, 0, 0, np.nan, 0, 0], "user 3 gets nan, which is not a finite number"),
        (lambda: [0, 0, 0, 0, 10, 0], "user 4 gets 10, which is off the block grid"),
        (lambda: [0, 0], r"expected shape \(6,\)"),
        (lambda: {}["typo"], "(?s)it raised\nTraceback.*test_frame_loop.py.*KeyError: 'typo'"),
    ],
)
def test_a_bad_answer_stops_the_run(answer, message):
    made = []

    class Faulty(Allocator):
        block_size, frame = 25, -1

        def __init__(self):
            made.append(self)

        def solve(self, problem):
            self.frame += 1
            return answer() if self is made[1] and self.frame == 3 else np.zeros(6)

    with pytest.raises(AllocatorError) as failure:
        one(Faulty, CELL, range(4, 7))
    assert str(failure.value).startswith("allocator mine, run 5, frame 3: ")
    assert failure.match(message)
    assert "driver.py" not in str(failure.value)
