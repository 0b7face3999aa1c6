"""Frequency-selective fading against its formulas, and what schedulers make of it."""

import numpy as np
import pytest
from cells import assert_identical, play
from oracles import assert_mean
from scipy import special

from simulator import AmcTable, Inputs, Scenario
from simulator.radio.fading import fading_for
from simulator.settings.profiles import PROFILES

SPREADS_NS = {"tdl-a": 300, "tdl-b": 300, "tdl-c": 300, "epa": 43.1, "eva": 356.7, "etu": 990.9}
SPREADS_NS |= {"ped-a": 46.0, "ped-b": 633.4, "veh-a": 370.4}
PAPER_THRESHOLDS_DB, PAPER_EFFICIENCY = np.array([5, 8, 10.5, 14, 16, 18, 20]), [1, 1.5, 2, 3, 3, 4, 4.5]


def powers(frames, links, blocks=1, **channel):
    """Ten subbands that are 375 kHz apart."""
    scenario = Scenario(frame={"subchannels": 10, "subband_subchannels": 1}, channel={"delay_spread_ns": 300} | channel)
    fading = fading_for(scenario, Inputs(), links, np.random.default_rng(0))
    return np.concatenate([fading.next_power(frames // blocks) for _ in range(blocks)]).astype(float)


@pytest.mark.parametrize("name", PROFILES)
def test_rms_delay_spreads(name):
    delay_ns, power = 1e9 * PROFILES[name].delay_s(300), PROFILES[name].power()
    assert np.sqrt(power @ delay_ns**2 - (power @ delay_ns) ** 2) == pytest.approx(SPREADS_NS[name], rel=1.2e-3)


# For complex Gaussian gains, the covariance of the powers is the squared modulus of the gains' correlation.
# A sum of n equal phasors has 1 / n less, and there are at least 64.
@pytest.mark.parametrize(("doppler_hz", "paths"), [(None, np.inf), (40, 64)])
@pytest.mark.parametrize("name", ["tdl-a", "tdl-c", "etu", "ped-b"])
def test_frequency_correlation(name, doppler_hz, paths):
    power, profile = powers(100, 400, delay_profile=name, doppler_hz=doppler_hz), PROFILES[name]
    assert_mean(power.mean(axis=(0, 2)), 1)
    for apart in (0, 1, 2, 5):
        correlation = profile.power() @ np.exp(-2j * np.pi * 375e3 * apart * profile.delay_s(300))
        products = (power[..., apart:] * power[..., : 10 - apart]).mean(axis=(0, 2))
        assert_mean(products - 1, abs(correlation) ** 2, slack=1 / paths)
    assert_mean((power < 0.1).mean(axis=(0, 2)), 1 - np.exp(-0.1), slack=0.002)


@pytest.mark.parametrize("doppler_hz", [1, 10])  # the slower one is interpolated between knots
@pytest.mark.parametrize("name", ["tdl-b", "veh-a", "independent"])
def test_time_correlation(name, doppler_hz):
    power = powers(630, 300, blocks=9, delay_profile=name, doppler_hz=doppler_hz)
    for lag in (10 * np.array([1, 3, 7, 12]) // doppler_hz).tolist():
        products = (power[lag:] * power[:-lag]).mean(axis=(0, 2))
        assert_mean(products - 1, special.j0(2 * np.pi * doppler_hz * 0.005 * lag) ** 2, slack=1 / 64)


def test_knots_and_blocks_leave_the_channel_as_it_is(monkeypatch):
    channel = {"delay_profile": "eva", "doppler_hz": 0.99}
    whole = powers(1400, 20, **channel)
    np.testing.assert_array_equal(whole, powers(1400, 20, blocks=200, **channel))
    monkeypatch.setattr("simulator.radio.multipath.MOST_SLOTS_PER_KNOT", 1)
    exact = powers(1407, 20, **channel)[7:]  # frame 0 is at the second knot, and these are 8 frames apart
    np.testing.assert_allclose(np.sqrt(whole), np.sqrt(exact), atol=3e-4)


def test_speed_and_carrier_give_the_doppler_shift():
    settings = {"frames": 50, "channel": {"extra_loss_db": 28, "speed_kmh": 36, "carrier_ghz": 3}}
    assert_identical(play("pf", settings), play("pf", settings | {"channel": {"extra_loss_db": 28, "doppler_hz": 100}}))


@pytest.mark.parametrize("profile", ["independent", "ped-b"])
@pytest.mark.parametrize(("name", "options", "best_of"), [("max-rate", {}, 6), ("rr", {"wideband": True}, 1)])
def test_max_rate_gets_the_best_of_k_and_wideband_the_mean(profile, name, options, best_of):
    channel = {"distances_m": [1000], "extra_loss_db": 28, "delay_profile": profile}
    settings = {"users": 6, "frames": 100, "frame": {"subband_subchannels": 1}, "channel": channel}
    below = np.append(1 - np.exp(-(10 ** ((PAPER_THRESHOLDS_DB - 10) / 10))), 1)
    efficiency = np.dot(PAPER_EFFICIENCY, np.diff(below**best_of))
    assert_mean(play(name, settings, 40, options).metrics["throughput_mbps"], efficiency * 1.5)


def test_the_diversity_gain_on_subbands():
    users, window, edges = 8, 500, np.geomspace(1e-3, 20, 256)
    amc = AmcTable(tuple(10 * np.log10(edges[:-1])), tuple(np.sqrt(edges[:-1] * edges[1:])))  # rate = SNR
    settings = {"users": users, "frames": 1200, "warmup_frames": 400, "frame": {"subband_subchannels": 3}}
    settings |= {"channel": {"distances_m": [1000], "extra_loss_db": 38, "delay_profile": "independent"}}
    settings |= {"average": {"window_frames": window, "initial_rate": 25 * 0.34}}
    fair, turns = (
        play(name, settings, 20, {"wideband": name == "rr"}, inputs=Inputs(amc)).metrics["throughput_mbps"]
        for name in ("pf", "rr")
    )
    assert_mean(fair / turns, sum(1 / k for k in range(1, users + 1)), slack=users / window)


@pytest.mark.parametrize("name", ["optimal", "pf"])
def test_273_blocks_in_groups_of_16_on_a_flat_channel(name):
    frame = {"duration_s": 0.0005, "subchannels": 273, "subcarriers": 12, "slots": 12, "subband_subchannels": 16}
    settings = {"amc": "nr", "frames": 20, "frame": frame, "channel": {"distances_m": [10], "fading": "none"}}
    found = play(name, settings, 1, {"whole_subbands": True}, trace_runs=1, metrics=["standard", "optimality_gap"])
    assert found.trace["grid"].max(axis=2).tolist() == [[[2304] * 17 + [144]] * 20]
    assert found.metrics["throughput_mbps"] == pytest.approx(273 * 144 * 7.4063 / 500)
    assert (found.metrics["optimality_gap"] > 1e-9) == (name != "optimal")
