"""Each metric against a cell that is worked out by hand."""

import numpy as np
import pytest
from cells import NEAR, NETWORK, play

from simulator import Inputs, Scenario, Simulation

# The frame carries 33,750 bits in 5 ms. Each picture of this stream takes 1.48 frames, and one comes every 10 ms.
PICTURES = {"model": "constant", "rate_mbps": 5, "packet_bytes": 6250, "deadline_s": 0.01}


def test_parts_of_dropped_packets_are_no_goodput_and_earn_no_share_of_the_ceiling():
    """Two users share a cell that can deliver the pictures of one, and round robin gives each half of every picture."""
    settings = {"users": 2, "frames": 400, "channel": NEAR, "traffic": PICTURES}
    metrics = ["throughput_mbps", "goodput_mbps", "ceiling_share"]
    in_step = play("rr", settings, 8, metrics=metrics).metrics
    all_late = in_step["late_rate"] == 1
    assert all_late.any()
    assert in_step["throughput_mbps"][all_late] == pytest.approx(6.75, rel=0.01)
    assert (in_step["goodput_mbps"][all_late] == 0).all()
    assert (in_step["ceiling_share"][all_late] == 0).all()
    alone = play("rr", settings | {"users": 1}, metrics=metrics).metrics
    assert alone["goodput_mbps"] == pytest.approx(5, rel=0.006)
    assert alone["ceiling_share"] == pytest.approx(1)


def test_packets_that_nobody_could_deliver_in_time_are_not_asked_for():
    """From frame 150 on, the channel is too weak for a picture's deadline, though it still carries parts."""
    inputs = Inputs(sinr_db=np.array([[30.0]] * 150 + [[9.0]] * 150))
    found = play("rr", {"users": 1, "frames": 300, "traffic": PICTURES}, 4, metrics=["ceiling_share"], inputs=inputs)
    assert found.metrics["late_rate"] == pytest.approx(0.5, abs=0.01)
    assert found.metrics["ceiling_share"] == pytest.approx(1)


def test_all_that_a_full_buffer_delivers_is_goodput():
    groups = [{"users": 1}, {"users": 1, "traffic": PICTURES}]
    found = play("rr", {"frames": 50, "channel": NEAR, "groups": groups}).per_group
    assert (found["goodput_mbps"][:, 0] == found["throughput_mbps"][:, 0]).all()
    assert (found["goodput_mbps"][:, 1] == 0).all()


@pytest.mark.parametrize("link", ["ideal", "real"])
def test_a_user_out_of_reach_is_told_from_a_starved_one(link):
    sinr_db = np.tile([30.0, 10, -20, -20], (200, 1))
    sinr_db[100, 3] = 10  # once, somebody could have served the last user
    found = play("max-rate", {"users": 4, "frames": 200, "link": {"model": link}}, 1, inputs=Inputs(sinr_db=sinr_db))
    assert found.checks["starved"].tolist() == [[0, 1, 0, 0]]
    assert found.checks["unreachable"].tolist() == [[0, 0, 1, 0]]
    assert found.metrics["out_of_reach"] == 0.25


def test_with_scheduled_interference_only_noise_puts_a_user_out_of_reach():
    """Max-rate serves few users, and the neighbours drown some. Neither makes them unreachable."""
    settings = NETWORK | {"frames": 100, "network": {"sites": 1, "interference": "scheduled"}}
    assert not play("max-rate", settings, 4).metrics["out_of_reach"].any()
    faint = settings | {"channel": NETWORK["channel"] | {"tx_power_dbm": -50}}
    assert play("max-rate", faint).metrics["out_of_reach"].all()


def test_the_share_of_lost_files_stands_beside_their_perceived_throughput():
    settings = {"frames": 50, "traffic": {"model": "ftp3"}}
    assert "undelivered_rate" in play("pf", settings, metrics=["edge_perceived_throughput_mbps"]).metrics


def test_the_halves_of_a_run_show_a_drift():
    """At half time the rate falls from 33,750 to 7500 bits a frame, and a file of 30,000 bits takes 4 frames for 1."""
    inputs = Inputs(sinr_db=np.array([[30.0]] * 3000 + [[6.0]] * 2000))
    traffic = {"model": "ftp3", "rate_mbps": 0.03, "file_bytes": 3750}
    settings = {"users": 1, "frames": 5000, "warmup_frames": 1000, "traffic": traffic}
    checks = play("pf", settings, 5, inputs=inputs).checks
    assert np.median(checks["halves.mean_delay_ms"], axis=0) == pytest.approx([5, 20])
    assert np.median(checks["halves.perceived_throughput_mbps"], axis=0) == pytest.approx([6, 1.5])


def test_the_queued_files_of_an_overloaded_cell_double_from_half_time_to_the_end():
    traffic = {"model": "ftp3", "rate_mbps": 10, "file_bytes": 500}
    found = play("pf", {"users": 2, "frames": 400, "channel": NEAR, "traffic": traffic}, 4)
    growth_bits_per_s = 20e6 - 6.75e6
    queued_bits = found.checks["halves.queued_file_bits"].mean(axis=0)
    assert queued_bits == pytest.approx([growth_bits_per_s, 2 * growth_bits_per_s], rel=0.04)  # 4 standard errors


@pytest.mark.parametrize(
    ("utility", "expected"),
    [
        ({}, (3.375**3 * 0.75) ** (1 / 4)),
        ({"name": "exponential"}, (3.375**3 * 0.75) ** (1 / 4)),
        ({"name": "alpha-fair", "alpha": 2}, 4 / (3 / 3.375 + 1 / 0.75)),
    ],
)
def test_fair_throughput_is_the_weighted_power_mean_of_those_in_reach(utility, expected):
    inputs, groups = Inputs(sinr_db=np.tile([30.0, 6, -10], (20, 1))), [{"users": 1, "weight": 3}, {"users": 2}]
    run = Simulation(Scenario(frames=20, groups=groups, utility=utility), range(1), inputs=inputs)
    while not run.finished:
        run.step([[3750, 3750, 0]])
    assert run.outcome().metrics["fair_throughput_mbps"] == pytest.approx(expected)
    assert run.outcome().per_group["fair_throughput_mbps"][0] == pytest.approx([3.375, 0.75])


def test_on_the_real_link_a_user_who_is_usable_between_two_reports_only_is_left_out():
    sinr_db = np.tile([30.0, -20], (200, 1))
    sinr_db[101, 1] = 10
    settings = {"users": 2, "frames": 200, "link": {"model": "real", "report_period_s": 0.05}}
    found = play("pf", settings, 1, inputs=Inputs(sinr_db=sinr_db))
    assert found.metrics["fair_throughput_mbps"] == pytest.approx(found.per_user["throughput_mbps"][:, 0])


def test_fair_throughput_exists_with_scheduled_interference():
    settings = NETWORK | {"frames": 100, "network": {"sites": 1, "interference": "scheduled"}}
    found = play("pf", settings | {"link": {"model": "real"}})
    geometric_mean = np.exp(np.log(found.per_user["throughput_mbps"]).mean(axis=1))
    assert found.metrics["fair_throughput_mbps"] == pytest.approx(geometric_mean)
    queued = play("pf", settings | {"traffic": {"model": "constant", "rate_mbps": 0.1, "packet_bytes": 50}})
    assert queued.metrics["fair_throughput_mbps"] == pytest.approx(0.1, rel=0.05)


def test_the_longest_wait_counts_the_frames_between_turns():
    """User 0 is served in every fourth frame, and user 1 in the others. User 2 is out of reach."""
    inputs = Inputs(sinr_db=np.tile([30.0, 30, -10], (40, 1)))
    run = Simulation(Scenario(users=3, frames=40, warmup_frames=10), range(1), inputs=inputs)
    while not run.finished:
        run.step([[7500, 0, 0]] if run.frame % 4 == 0 and run.frame > 8 else [[0, 7500, 0]])
    np.testing.assert_array_equal(run.outcome().per_user["longest_wait_ms"], [[15, 5, np.nan]])
    assert run.outcome().metrics["longest_wait_ms"] == 10
