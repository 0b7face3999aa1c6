import numpy as np
import pytest
from oracles import assert_mean
from scipy import integrate, special, stats

from simulator import Inputs, Scenario
from simulator.radio.rayleigh import ClarkeFading
from simulator.radio.rice import Incidence
from simulator.settings.link import AMC_TABLES
from simulator.state.draws import Draws

THRESHOLDS_DB = np.array([5, 8, 10.5, 14, 16, 18, 20])


def modes(frames, runs, users=20, inputs=None, **channel):
    scenario = Scenario(users=users, frames=frames, channel=channel)
    return Draws(scenario, range(runs), inputs or Inputs()).chunk_from(0).conditions.reshape(frames, runs, users)


def assert_mode_shares(drawn, at_least):
    """`at_least` is P(SINR >= each threshold); the draws are independent, so the error is binomial."""
    expected = -np.diff([1, *at_least, 0])
    shares = np.bincount(drawn.ravel(), minlength=8) / drawn.size
    assert np.all(np.abs(shares - expected) <= 4 * np.sqrt(expected * (1 - expected) / drawn.size))
    return expected


@pytest.mark.parametrize(
    ("placement", "extra_loss_db", "nearest_m", "outage", "top"),
    [("area", 0, 0, 0.0002, 0.9937), ("radius", 28, 0, 0.0724, 0.4145), ("area", 28, 600, None, None)],
)
def test_mode_probabilities_equal_the_integral(placement, extra_loss_db, nearest_m, outage, top):
    def at_least(threshold_db):
        def integrand(d):
            density = 2 * d / (1e6 - nearest_m**2) if placement == "area" else 1 / (1000 - nearest_m)
            return density * np.exp(-(d**3) * 10 ** ((threshold_db - 128 + extra_loss_db) / 10))

        return integrate.quad(integrand, nearest_m, 1000)[0]

    drawn = modes(500, 100, placement=placement, extra_loss_db=extra_loss_db, min_distance_m=nearest_m, redraw="frame")
    expected = assert_mode_shares(drawn, [at_least(threshold) for threshold in THRESHOLDS_DB])
    if outage:
        assert expected[[0, 7]] == pytest.approx([outage, top], abs=6e-5)


def test_shadowing_is_log_normal():
    drawn = modes(1, 5000, distances_m=[1000], extra_loss_db=26, shadowing_std_db=6, fading="none")
    assert_mode_shares(drawn, stats.norm(12, 6).sf(THRESHOLDS_DB))


def test_given_distances_without_fading():
    sinr_db = np.array([4.9, 5, 10, 14, 19.9, 50])
    drawn = modes(3, 2, users=6, distances_m=list(10 ** ((128 - sinr_db) / 30)), fading="none")
    assert (drawn == [0, 1, 2, 4, 6, 7]).all()


def test_users_stay_put_for_a_run_unless_redrawn():
    fixed, moving = (modes(30, 2, extra_loss_db=28, fading="none", redraw=redraw) for redraw in ("run", "frame"))
    assert (fixed == fixed[0]).all()
    assert (fixed[0, 0] != fixed[0, 1]).any()
    assert (moving != moving[0]).any()


def test_a_trace_is_replayed_in_every_run():
    drawn = modes(2, 3, users=2, inputs=Inputs(sinr_db=np.array([[-np.inf, 8], [20, 15.9], [0, 0]])))
    assert drawn.tolist() == [[[0, 2]] * 3, [[7, 4]] * 3]


def test_clarke_fading():
    fading, cycles = ClarkeFading(np.random.default_rng(1), 600, 0.05, Incidence()), 0.05
    gains = np.concatenate([fading.gains(300), fading.gains(300)])
    for lag in (0, 1, 4, 8, 12, 30):
        products = (gains[lag:] * gains[: len(gains) - lag].conj()).mean(axis=0)
        assert_mean(products.real, special.j0(2 * np.pi * cycles * lag))
        assert_mean(products.imag, 0, slack=1e-15)
    for power in (0.01, 0.1, 0.6, 1, 3):  # 64 paths are within 0.002 of the limit
        assert_mean((np.abs(gains) ** 2 < power).mean(axis=0), 1 - np.exp(-power), slack=0.002)


def test_doppler_reaches_the_modes():
    still, slow, independent = (modes(200, 2, extra_loss_db=28, doppler_hz=hz) for hz in (0, 1, None))
    changes = [(np.diff(drawn, axis=0) != 0).mean() for drawn in (still, slow, independent)]
    assert changes[0] == 0 < changes[1] < changes[2] / 3


@pytest.mark.parametrize(("name", "fifth", "top"), [("lte", 0.8770, 5.5547), ("nr", 1.9141, 7.4063)])
def test_cqi_tables(name, fifth, top):
    table = AMC_TABLES[name]
    assert (len(table.efficiency), table.efficiency[0], table.efficiency[4], table.efficiency[-1]) == (
        15,
        0.1523,
        fifth,
        top,
    )
    assert np.log2(1 + 10 ** (np.array(table.min_sinr_db) / 10) / 5.5294) == pytest.approx(table.efficiency, rel=1e-4)
