"""Metrics, flags and checks on channels so plain that their values can be counted."""

import numpy as np
import pytest
from cells import NEAR, play

from simulator import Inputs

TOP, MIDDLE, OUTAGE = 30.0, 6.0, -10.0  # in dB


def steady(*sinr_db, frames=200):
    return Inputs(sinr_db=np.tile(sinr_db, (frames, 1)))


def test_the_share_of_users_starved():
    found = play("max-rate", {"users": 4, "frames": 200}, 1, inputs=steady(TOP, MIDDLE, MIDDLE, MIDDLE))
    assert found.metrics["starved"] == 0.75
    assert found.checks["starved"].tolist() == [[0, 1, 1, 1]]


def test_a_run_too_short_to_reach_everybody_is_not_judged_for_starving():
    assert "starved" not in play("max-rate", {"users": 2, "frames": 20}, 1, inputs=steady(TOP, MIDDLE)).metrics


def test_the_shares_of_the_top_mode_and_of_outage():
    settings = {"users": 4, "frames": 200, "warmup_frames": 50}
    checks = play("rr", settings, 1, inputs=steady(TOP, TOP, MIDDLE, OUTAGE)).checks
    assert (checks["top_mode_share"], checks["outage_share"]) == (0.5, 0.25)


@pytest.mark.parametrize(("rate_mbps", "overloaded"), [(6, 0), (9, 1)])
def test_overload_is_flagged_even_if_no_metric_of_packets_is_asked_for(rate_mbps, overloaded):
    """The link carries 6.75 Mb/s."""
    settings = {"users": 1, "frames": 400, "channel": NEAR, "traffic": {"model": "constant", "rate_mbps": rate_mbps}}
    assert play("rr", settings, 1, metrics=["throughput_mbps"]).metrics["overloaded"] == overloaded


def test_the_gap_is_a_mean_over_the_measured_frames():
    """Round robin gives one of two equal users the frame's 33,750 bits, and the optimum gives each a half."""
    utility = {"name": "exponential", "scale_bits": 33_750}
    settings = {"users": 2, "frames": 30, "warmup_frames": 10, "channel": NEAR, "utility": utility}
    found = play("rr", settings, 1, metrics=["optimality_gap"])
    assert found.metrics["optimality_gap"] == pytest.approx(2 * (1 - np.exp(-0.5)) - (1 - np.exp(-1)))


def test_perceived_throughput_is_the_mean_of_the_users_that_had_files():
    files = {"users": 3, "traffic": {"model": "ftp3", "file_bytes": 9000, "rate_mbps": 0.5}}
    found = play("rr", {"frames": 400, "channel": NEAR, "groups": [files, {"users": 1}]}, 3)
    by_user = found.per_user["perceived_throughput_mbps"]
    assert found.metrics["perceived_throughput_mbps"] == pytest.approx(by_user[:, :3].mean(axis=1))


def test_a_delay_as_long_as_the_run_is_counted():
    traffic = {"model": "constant", "packet_bytes": 625, "rate_mbps": 1}  # one packet in each frame
    found = play("rr", {"users": 1, "frames": 1, "channel": NEAR, "traffic": traffic}, 1)
    assert (found.metrics["mean_delay_ms"], found.metrics["p95_delay_ms"]) == (5, 5)
