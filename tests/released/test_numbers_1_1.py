"""The numbers of what version 1.1 added. Never regenerate `numbers-1.1.json`."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from allocators import create
from experiments import load_scenario
from simulator import Inputs, PacketTrace, Scenario, SinrLog, simulate

DEALT = {"whole_subbands": True, "turn": "block"}
ALLOCATORS = {
    "optimal": partial(create, "optimal"),
    "whole": partial(create, "optimal", whole_subbands=True),
    "wideband": partial(create, "proportional-fair", wideband=True, fairness=2, max_users=2),
    **{name: partial(create, name, **DEALT) for name in ["pf", "rr", "mt", "bet", "m-lwdf", "exp-pf", "edf"]},
}
SUBBANDS = {"frame": {"subband_subchannels": 8}, "average": {"idle": "decay"}}
MIXED = [
    {"users": 1, "traffic": {"model": "xr", "rate_mbps": 8, "deadline_s": 0.015}},
    {"users": 1, "traffic": {"model": "voip", "deadline_s": 0.005, "late": "deliver"}},
    {"users": 1, "traffic": {"model": "ftp3", "rate_mbps": 5, "file_bytes": 5000}},
    {},
]
SHORT = {"users": 4, "frames": 120, "warmup_frames": 20}


def shipped(name, **changes):
    """A shipped config with the settings that it had in 1.1."""
    return load_scenario({"extends": name} | SHORT | changes, {"channel.samples_per_subband": 1})


def own(inputs=None, **settings):
    return Scenario(**SHORT | SUBBANDS | settings), inputs


CASES = {
    "independent subbands": lambda: own(channel={"extra_loss_db": 28, "delay_profile": "independent"}),
    "a delay profile": lambda: own(
        channel={"path_loss": "rma", "carrier_ghz": 2, "min_distance_m": 35, "delay_profile": "veh-a"}
    ),
    "the real link with deadlines": lambda: shipped("nr-cell", groups=MIXED, channel={"radius_m": 500}),
    "a network at full load": lambda: shipped("lte-uma", network={"sites": 1}, channel={"path_loss": "umi"}),
    "scheduled interference": lambda: shipped(
        "nr-uma", network={"sites": 1, "interference": "scheduled"}, groups=MIXED
    ),
    "logs": lambda: own(
        Inputs(
            sinr_logs=[SinrLog([0, 0.1, 0.3], [5 + user, 20, 12], 0.5) for user in range(4)],
            packet_traces={"video": PacketTrace([0, 0.02, 0.03], [4000, 100, 900])},
        ),
        channel={"sinr_trace": "logs", "random_start": True, "trace_fading": True},
        traffic={"model": "trace", "packet_trace": "video"},
    ),
}


def numbers(case):
    scenario, inputs = CASES[case]()
    outcomes = simulate(scenario, ALLOCATORS, range(2), inputs=inputs)
    return {f"{name}: {key}": values for name, found in outcomes.items() for key, values in found.metrics.items()}


@pytest.mark.parametrize("case", CASES)
def test_version_1_1(case):
    released, found = json.loads(Path(__file__).with_name("numbers-1.1.json").read_text())[case], numbers(case)
    assert len(released) > 20
    for key, expected in released.items():
        np.testing.assert_allclose(found[key], expected, rtol=1e-9, atol=1e-11, err_msg=key)
