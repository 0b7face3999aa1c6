"""What a step reports about packets, and the look at the frame after the last."""

import numpy as np
import pytest
from cells import NEAR, NETWORK, assert_identical

from allocators import create
from simulator import Scenario, Simulation


def played(scenario, frames=None):
    simulation, allocator, steps = Simulation(scenario, range(3)), create("pf"), []
    while simulation.frame < (frames or scenario.frames):
        steps.append(simulation.step(allocator.allocate(simulation.observe()).grid))
    return simulation, steps


@pytest.mark.parametrize("link", ["ideal", "real"])
def test_waiting_packets_follow_littles_law(link):
    """A packet with a delay of d frames is seen waiting after d - 1 of them."""
    traffic = {"model": "constant", "packet_bytes": 1500, "rate_mbps": 0.24}
    channel = {"distances_m": [1000], "extra_loss_db": 33, "fading": "none"}
    link = {"model": link, "max_retransmissions": 8, "round_trip_s": 0.02}
    simulation, steps = played(Scenario(users=2, frames=2000, traffic=traffic, channel=channel, link=link))
    delay_frames = simulation.outcome().metrics["mean_delay_ms"] / 5
    waiting = np.mean([step.waiting_packets for step in steps], axis=(0, 2))
    assert waiting.min() > 0.05
    assert waiting == pytest.approx(0.1 * (delay_frames - 1), rel=0.03)  # the last of 200 packets may be under way


def test_packets_on_time_count_in_the_warm_up_too_and_only_with_a_deadline():
    groups = [{"users": 1, "traffic": {"deadline_s": 0.05}}, {"users": 1}]
    traffic = {"model": "constant", "packet_bytes": 625, "rate_mbps": 1}
    _, steps = played(Scenario(frames=9, warmup_frames=4, traffic=traffic, groups=groups, channel=NEAR))
    assert [step.on_time_packets.tolist() for step in steps] == [[[1, 0]] * 3] * 9


def test_the_end_is_the_next_frame_of_a_longer_run_and_changes_no_result():
    settings = NETWORK | {"traffic": {"model": "constant", "rate_mbps": 20}, "link": {"model": "real"}}
    (ended, _), (untouched, _) = (played(Scenario(**settings, frames=30)) for _ in range(2))
    expected = played(Scenario(**settings, frames=31), frames=30)[0].observe()
    for found in (ended.observe_end(), ended.observe_end()):
        for name in ("subband_quality", "backlog", "average_rate", "head_delay_s"):
            np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    assert_identical(ended.outcome(), untouched.outcome())
