"""Small scenarios that several test files share."""

from functools import partial

import numpy as np

from allocators import create
from simulator import Scenario, simulate

LTE_FRAME = {"duration_s": 0.001, "subchannels": 50, "subcarriers": 12, "slots": 11}
NEAR = {"distances_m": [10], "fading": "none"}
"""Everybody is in the top mode, in which the paper's frame carries 33,750 bits."""
SELECTIVE = {
    "frame": {"subband_subchannels": 4},
    "channel": {"extra_loss_db": 26, "delay_profile": "veh-a", "doppler_hz": 15},
}
NETWORK = {
    "users": 3,
    "amc": "nr",
    "frame": {"duration_s": 0.001, "subband_subchannels": 10},
    "network": {"sites": 1},
    "channel": {"path_loss": "uma", "carrier_ghz": 3.5, "min_distance_m": 35, "tx_power_dbm": 46}
    | {"noise_figure_db": 9, "delay_profile": "tdl-c", "speed_kmh": 10},
}


def play(name, settings, runs=2, parameters=None, **options):
    """One allocator's outcome."""
    runs = range(runs) if isinstance(runs, int) else runs
    return simulate(Scenario(**settings), {"mine": partial(create, name, **parameters or {})}, runs, **options)["mine"]


def assert_identical(first, second, rows=slice(None)):
    for part in ("metrics", "per_user", "per_group", "checks"):
        assert getattr(first, part).keys() == getattr(second, part).keys()
        for name, values in getattr(second, part).items():
            np.testing.assert_array_equal(getattr(first, part)[name][rows], values, err_msg=name)
