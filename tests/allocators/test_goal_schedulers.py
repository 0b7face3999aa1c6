"""`size-aware`, `admission` and `contract-delay`, against exhaustive search and cells worked out by hand."""

import itertools

import numpy as np
import pytest
from cells import NEAR, play

from allocators import Logarithmic, Problem, create

CELL_MBPS = 6.75  # the paper's frame, in the top mode


def problem_with(quality, **fields):
    return Problem(quality, total=10, utility=Logarithmic(1), **fields)


def first_served(allocator, problem):
    return allocator.allocate(problem).resource.argmax()


@pytest.mark.parametrize("seed", range(5))
def test_size_aware_finds_the_order_with_the_least_weighted_delay_on_steady_channels(seed):
    rng = np.random.default_rng(seed)
    quality, size, weight = rng.uniform(0.1, 1, 5), rng.uniform(100, 1000, 5), rng.uniform(1, 3, 5)
    allocator, backlog, order = create("size-aware", opportunism=2), size.copy(), []
    for _ in range(5):
        problem = Problem(quality, backlog=backlog, total=10, utility=Logarithmic(1, weight=weight))
        order.append(first_served(allocator, problem))
        backlog[order[-1]] = 0

    def weighted_delay(users):
        return weight[list(users)] @ (size / quality)[list(users)].cumsum()

    assert tuple(order) == min(itertools.permutations(range(5)), key=weighted_delay)


@pytest.mark.parametrize(("opportunism", "first"), [(0, 0), (1, 1)])
def test_size_aware_lets_a_short_packet_wait_out_a_fade(opportunism, first):
    """In the fade, r / S is 1.5 times the other user's, and r / m is 1/3."""
    allocator = create("size-aware", opportunism=opportunism)
    allocator.allocate(problem_with([1, 1], backlog=[100, 750]))
    assert first_served(allocator, problem_with([0.2, 1], backlog=[100, 750])) == first


@pytest.mark.parametrize(
    ("parameters", "first"), [({}, 0), ({"age_exponent": 1}, 1), ({"age_exponent": -1}, 0), ({"fairness": 2}, 1)]
)
def test_size_aware_can_favour_young_files_and_weak_users(parameters, first):
    """The full buffer has the best channel, and still waits."""
    problem = problem_with([0.8, 0.4, 1], backlog=[100, 100, np.inf], head_delay_s=[1, 0.005, 0.005])
    assert first_served(create("size-aware", **parameters), problem) == first


@pytest.mark.parametrize(
    ("admitted_load", "weight", "first"), [(0.9, [1, 1, 1], 1), (1.5, [1, 1, 1], 2), (0.9, [1, 1, 9], 2)]
)
def test_admission_serves_only_the_cheapest_users_that_fit(admitted_load, weight, first):
    """The users need 0.3, 0.5 and 0.6 of the cell. The costlier one is, the more urgent is its packet."""
    quality = np.array([1, 0.5, 0.25])
    fields = {"total_arrived": [3, 2.5, 1.5], "backlog": 20 * quality, "deadline_s": 1}
    fields["head_time_left_s"] = [0.5, 0.1, 0.02]
    problem = Problem(quality, total=10, utility=Logarithmic(1, weight=weight), **fields)
    assert first_served(create("admission", admitted_load=admitted_load, urgency=3), problem) == first


def test_admission_satisfies_as_many_users_as_the_cell_can_carry():
    """Each needs 0.3 of the cell, so three fit. EDF spreads the losses over all five."""
    traffic = {"model": "constant", "rate_mbps": 0.3 * CELL_MBPS, "packet_bytes": 1000, "deadline_s": 0.03}
    cell = {"users": 5, "frames": 300, "warmup_frames": 100, "channel": NEAR, "traffic": traffic}
    assert play("admission", cell).metrics["satisfied_share"] == pytest.approx(3 / 5)
    assert (play("edf", cell).metrics["satisfied_share"] == 0).all()


@pytest.mark.parametrize("minimum", [{"guaranteed_mbps": 0.6 * CELL_MBPS}, {"min_share": 0.6}])
@pytest.mark.parametrize(("packet_load", "late_rate"), [(0.3, 0), (0.8, 0.5)])
def test_contract_delay_gives_packets_all_that_a_minimum_leaves(minimum, packet_load, late_rate):
    """The minimum leaves 0.4 of the cell. A download without a contract competes for that."""
    traffic = {"model": "constant", "rate_mbps": packet_load * CELL_MBPS, "packet_bytes": 250, "deadline_s": 0.03}
    groups = [{"users": 1} | minimum, {"users": 1, "traffic": traffic}, {"users": 1}]
    found = play("contract-delay", {"frames": 600, "warmup_frames": 100, "channel": NEAR, "groups": groups}, 1).metrics
    assert found["contracts_kept"] == 1
    # A minimum is served up to 1% too much, and a packet that is cut off wastes its first part.
    assert found["late_rate"] == pytest.approx(late_rate, abs=0.05 * bool(late_rate))


def test_contract_delay_holds_a_queue_to_its_limit():
    traffic = {"model": "constant", "rate_mbps": 3, "packet_bytes": 250, "deadline_s": 0.03}
    groups = [{"users": 1, "traffic": traffic, "limit_mbps": 1}, {"users": 1}]
    found = play("contract-delay", {"frames": 600, "warmup_frames": 100, "channel": NEAR, "groups": groups}, 1)
    assert found.per_user["throughput_mbps"][0, 0] == pytest.approx(1, rel=0.01)
