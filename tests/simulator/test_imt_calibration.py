"""The shipped IMT-Advanced calibrations against the WINNER+ partners' results."""

import numpy as np
import pytest
from oracles import assert_mean
from published import FIVE, IMT_CELL, IMT_GEOMETRY_DB, IMT_PERCENTILES, IMT_USER

import experiments


def run(name, overrides):
    return experiments.run(f"imt-{name.lower()}-calibration", overrides=overrides, workers=1, progress=False)


def assert_within(by_run, least, most):
    assert_mean(by_run, (least + most) / 2, slack=(most - least) / 2)


@pytest.mark.parametrize("name", IMT_GEOMETRY_DB)
def test_the_geometry_is_within_a_decibel(name):
    still = {"runs": 60, "frames": 1, "warmup_frames": 0, "channel.fading": "none", "frame.subband_subchannels": 50}
    users = run(name, still | {"channel.extra_loss_db": 2}).user_runs
    for column, published_db in IMT_GEOMETRY_DB[name].items():
        np.testing.assert_allclose(np.percentile(users[column], FIVE), published_db, atol=1)


@pytest.mark.parametrize("name", ["UMa", "UMi"])  # the rural cell is below its range, as the manual says
def test_the_cell_and_the_median_user_are_within_the_partners_range(name):
    users = run(name, {"frames": 320, "warmup_frames": 20}).user_runs
    efficiency, median = (users.throughput_mbps / 10).groupby(users.run), IMT_PERCENTILES.index(50)
    assert_within(10 * efficiency.mean().to_numpy(), *IMT_CELL[name])
    assert_within(efficiency.median().to_numpy(), *(limits[median] for limits in IMT_USER[name]))


def test_rural_links_gain_from_their_line_of_sight():
    """With one antenna. With two, combining amplifies the site's other sectors, which takes most of the gain back."""
    few = {"runs": 1, "frames": 220, "warmup_frames": 20, "network.sites": 7, "channel.fading": ["rice", "rayleigh"]}
    mean = run("RMa", few | {"channel.receive_antennas": 1}).user_runs.groupby("channel.fading").throughput_mbps.mean()
    assert mean["rice"] > 1.1 * mean["rayleigh"]
