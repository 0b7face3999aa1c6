"""A row of four sites, whose powers follow from the users' positions alone."""

import numpy as np
import pytest
from cells import play
from oracles import assert_mean
from scipy import stats

from allocators import Allocator

SITES_X_M = np.array([0, 500, 900, 1600])
ROW = {"site_positions_m": [[int(x_m), 0] for x_m in SITES_X_M], "sectors": 1}
CHANNEL = {"radius_m": 300, "min_distance_m": 50, "extra_loss_db": 10}

TOP_MODE_SINR = 100  # 20 dB


def mean_snr(users):
    """By (runs, users, sites), the strongest site first."""
    distance_m = np.hypot(users["x_m"][..., None] - SITES_X_M, users["y_m"][..., None])
    return 10**11.8 / np.sort(distance_m) ** 3


@pytest.mark.parametrize("interference", ["full-load", "scheduled"])
@pytest.mark.parametrize("faded", [0, 1, 3])
def test_every_interferer_counts_whether_it_fades_or_not(faded, interference):
    """With Rayleigh fading, P(SINR > t) = exp(-t (1 + unfaded) / signal) / prod(1 + t faded / signal)."""
    network = ROW | {"faded_interferers": faded, "interference": interference}
    settings = {"users": 12, "frames": 200, "network": network, "channel": CHANNEL}
    found = play("rr", settings, 8, trace_runs=8)
    snr = mean_snr(found.per_user)
    relative = TOP_MODE_SINR * snr / snr[..., :1]
    unfaded = TOP_MODE_SINR / snr[..., 0] + relative[..., 1 + faded :].sum(axis=-1)
    expected = np.exp(-unfaded) / (1 + relative[..., 1 : 1 + faded]).prod(axis=-1)
    in_top_mode = found.trace["quality"][:, 1:] == 1  # before the first frame, no neighbour has sent
    assert_mean((in_top_mode.mean(axis=1) - expected).ravel(), 0)


class ThreeToOne(Allocator):
    def solve(self, problem):
        return np.array([0.75, 0.25]) * problem.total


@pytest.mark.parametrize("alpha", [1, 2])
def test_a_networks_ceiling_is_the_mean_over_the_users_of_all_cells(alpha):
    """On a constant channel, the best shares of a cell's time are in proportion to rate^(1/alpha - 1)."""
    settings = {"users": 2, "frames": 20, "amc": "nr", "network": ROW, "channel": CHANNEL | {"fading": "none"}}
    settings["utility"] = {"name": "alpha-fair", "alpha": alpha}
    found = play(ThreeToOne, settings, 4, metrics=["standard", "ceiling_share"], trace_runs=4)
    rate = found.trace["quality"][:, 0].reshape(4, len(SITES_X_M), 2)
    claims = rate ** (1 / alpha - 1)
    best = rate * claims / claims.sum(axis=2, keepdims=True)
    mean = stats.pmean(np.stack([rate * [0.75, 0.25], best]).reshape(2, 4, -1), 1 - alpha, axis=2)
    assert np.ptp(best.sum(axis=2), axis=1).max() > 0.1  # the cells differ
    assert found.metrics["ceiling_share"] == pytest.approx(mean[0] / mean[1], rel=1.1e-3)
