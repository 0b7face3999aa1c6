"""A scheduler may look past the head of each queue."""

import numpy as np
import pytest
from cells import NEAR, play

from allocators import Allocator, Logarithmic, Problem
from simulator import Inputs, PacketTrace, Scenario, Simulation


@pytest.mark.parametrize("shown", [1, 3, 400])
def test_the_list_is_a_plain_queue_that_is_served_and_drops_late_packets(shown):
    """Sizes change from packet to packet, so the log of the queue runs over many pages."""
    rng = np.random.default_rng(0)
    frames = np.cumsum(np.append(0, rng.choice([0, 0, 1, 1, 4], 500)))
    size_bytes = rng.choice([100, 100, 3000, 20_000], len(frames))
    traffic = {"model": "trace", "packet_trace": "mine", "random_start": False, "deadline_s": 0.5}
    scenario = Scenario(frames=400, channel=NEAR, groups=[{"users": 1, "traffic": traffic}, {"users": 1}])
    inputs = Inputs(packet_traces={"mine": PacketTrace(0.005 * frames, size_bytes)})
    simulation, queue = Simulation(scenario, range(1), packets_shown=shown, inputs=inputs), []
    for frame in range(400):
        queue = [packet for packet in queue if frame - packet[0] < 100]
        queue += [[frame, 8 * size / 4.5] for size in size_bytes[frames == frame]]
        problem, size, time_left_s = simulation.observe(), np.zeros(shown), np.full(shown, np.inf)
        for place, (arrival, left) in reversed(list(enumerate(queue))):
            size[min(place, shown - 1)] += left
            time_left_s[min(place, shown - 1)] = 0.5 - 0.005 * (frame - arrival)
        np.testing.assert_allclose(problem.packet_size[0, 0], size)
        np.testing.assert_allclose(problem.packet_time_left_s[0, 0], time_left_s)
        assert problem.packet_size[0, 1, 0] == np.inf
        resource = rng.uniform(0, 7500)
        simulation.step([[resource, 0]])
        while queue and resource >= queue[0][1]:
            resource -= queue.pop(0)[1]
        if queue:
            queue[0][1] -= resource
    assert len(queue) > 30


@pytest.mark.parametrize("shown", [0, 5])
def test_a_plug_in_gets_as_many_packets_as_it_asks_for(shown):
    seen = []

    class Idle(Allocator):
        packets_shown = shown

        def solve(self, problem):
            seen.append(problem.packet_size)
            return np.zeros(problem.users)

    traffic = {"model": "constant", "packet_bytes": 450, "rate_mbps": 0.72}
    play(Idle, {"users": 2, "frames": 3, "traffic": traffic})
    np.testing.assert_allclose(seen[-1], [[800, 800, 800, 0, 0] if shown else [2400]] * 2)


def test_packets_of_the_wrong_shape_are_refused():
    given = {"total": 1, "utility": Logarithmic(1), "packet_time_left_s": [[1, 2]]}
    assert Problem([1], packet_size=[[3, 4]], **given).packet_size.tolist() == [[3, 4]]
    with pytest.raises(ValueError, match="a last axis for the packets"):
        Problem([1], packet_size=[3, 4], **given)
