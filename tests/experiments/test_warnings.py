"""Each warning fires where it is true, and only there, and its advice fits the scenario."""

import re

import pytest
from made_up import campaign, case

import experiments
from experiments.campaign.warnings import warnings_of

pytestmark = pytest.mark.usefixtures("here")


def warned(record=None, **checks):
    """Of four runs with these checks."""
    arrays = {f"check.{name}": values for name, values in checks.items()}
    return " ".join(warnings_of(campaign(case("a", None, record, arrays, utility_sum=1))))


def test_one_unsettled_ceiling_is_not_averaged_away():
    assert "a in 25% of the runs" in warned(ceiling_error=[0.002, 0, 0, 0])
    assert not warned(ceiling_error=[0.0009] * 4)


@pytest.mark.parametrize(
    ("record", "key"),
    [
        ({}, "channel.radius_m"),
        ({"cells": 3, "groups": [["", 2]] * 3}, "network.site_distance_m"),
        ({"trace": "varied"}, "unit"),
    ],
)
def test_advice_names_a_key_that_acts_in_this_scenario(record, key):
    assert key in warned(record, outage_share=[0.95] * 4)
    assert key in warned(record, top_mode_share=[0.95] * 4)
    assert not warned(record, outage_share=[0.85] * 4, top_mode_share=[0.1] * 4)


def test_starved_users_who_differ_from_run_to_run_get_a_share_and_an_example():
    assert "a: 25% of users, such as user 1 in run 2" in warned(starved=[[0, 0], [0, 0], [0, 1], [1, 0]])


def test_a_drift_must_be_both_large_and_clear():
    def drifts(second_halves):
        return warned(**{"halves.mean_delay_ms": [[10, second] for second in second_halves]})

    assert "mean_delay_ms goes from 10 to 15" in drifts([14.5, 15.5, 15, float("nan")])
    assert not drifts([10.3, 10.31, 10.3, 10.31])
    assert not drifts([2, 40, 3, 15])


def test_queues_that_happen_to_be_empty_at_half_time_are_no_drift():
    assert not warned(**{"halves.queued_file_bits": [[0, 4e6], [0, 1e6], [0, 0], [0, 0]]})


def test_failures_that_bunch_far_below_the_target_are_no_oscillation():
    loop = {"outer_loop_overshoot_db": [2.5] * 4, "outer_loop_step_db": [0.5] * 4, "bler_target": [0.1] * 4}
    assert "a step of 0.1 dB works" in warned(first_bler=[0.1] * 4, **loop)
    assert not warned(first_bler=[0.05] * 4, **loop)
    assert not warned(first_bler=[0.08] * 4, **loop | {"outer_loop_overshoot_db": [2.1] * 4})


def test_users_out_of_reach_are_named_once_for_all_allocators():
    arrays = {"check.unreachable": [[0, 1]] * 4}
    (warning,) = warnings_of(campaign(*(case(name, arrays=arrays, utility_sum=1) for name in "ab")))
    assert warning.startswith("Users out of reach") and warning.endswith("At users=2 (user 1).")


def test_a_missed_target_must_be_both_large_and_clear():
    assert "a: 0.02 for 0.001" in warned(first_bler=[0.019, 0.021] * 2, bler_target=[0.001] * 4)
    assert not warned(first_bler=[0.119, 0.121] * 2, bler_target=[0.1] * 4)
    assert not warned(first_bler=[0, 0, 0, 0.02], bler_target=[0.001] * 4)


LONE_USER = {"runs": 2, "users": 1, "frames": 6000, "warmup_frames": 3000, "allocators": ["rr"]}
LONE_USER |= {"frame": {"duration_s": 0.0005}, "metrics": ["throughput_mbps"]}
LONE_USER |= {"channel": {"distances_m": [1], "tx_power_dbm": 0, "noise_dbm": -12, "fading": "none"}}


def on_the_real_link(settings=None, **link):
    results = experiments.run(
        LONE_USER | (settings or {}) | {"link": {"model": "real"} | link}, workers=1, progress=False
    )
    return " ".join(results.warnings), results.runs.throughput_mbps.mean()


def test_the_step_that_a_warning_names_ends_the_oscillation():
    quiet, at_best = on_the_real_link(round_trip_s=0.0005)
    warning, oscillating = on_the_real_link(round_trip_s=0.008)
    step_db = float(re.search(r"a step of (\S+) dB works", warning)[1])
    mended, steady = on_the_real_link(round_trip_s=0.008, outer_loop_step_db=step_db)
    assert (quiet, mended) == ("", "")
    assert oscillating < 0.9 * at_best < steady


def test_a_user_that_nobody_could_serve_is_named():
    channel = {"fading": "none", "extra_loss_db": 60, "distances_m": [10, 1000]}
    results = experiments.run({"runs": 2, "frames": 100, "users": 2, "channel": channel}, workers=1, progress=False)
    assert re.match(r"Users out of reach.*\(user 1\)", results.warnings[0])


def test_a_target_that_the_outer_loop_had_no_time_to_reach_is_pointed_out():
    fast = {"runs": 4, "frames": 600, "warmup_frames": 0, "channel": LONE_USER["channel"] | {"fading": "rayleigh"}}
    assert "link.target_bler" in on_the_real_link(fast, target_bler=0.001)[0]
