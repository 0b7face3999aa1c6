"""Rice fading against its distribution and its correlations."""

import numpy as np
import pytest
from oracles import assert_mean
from pydantic import ValidationError
from scipy import special, stats

from simulator import Inputs, Scenario
from simulator.settings.profiles import PROFILES
from simulator.state.draws import radios_for

FRAME = {"subchannels": 6, "subband_subchannels": 1}  # 375 kHz apart
FACTOR, STEADY = 3, 0.75


def powers(calls=2, **channel):
    """By (frames, users, subbands), around a mean SNR of 1."""
    channel = {"rice_factor_db": 10 * np.log10(FACTOR)} | channel
    channel |= {"distances_m": [1000], "extra_loss_db": 38, "fading": "rice"}
    radio = radios_for(Scenario(users=300, frame=FRAME, channel=channel), Inputs(), range(1))[0]
    return np.concatenate([radio.next_sinr(600 // calls) for _ in range(calls)])


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("doppler_hz", [None, 30])
@pytest.mark.parametrize("profile", ["flat", "independent", "tdl-a"])
def test_the_power_is_noncentral_chi_squared(antennas, doppler_hz, profile):
    power = powers(delay_profile=profile, doppler_hz=doppler_hz, receive_antennas=antennas)
    law = stats.ncx2(2 * antennas, 2 * antennas * FACTOR, scale=(1 - STEADY) / 2)
    for share in (0.02, 0.5, 0.9):
        assert_mean((power < law.ppf(share)).mean(axis=(0, 2)), share, slack=0.002)


# If the gains have the correlation R, the powers have the covariance |R|^2 - steady^2.
@pytest.mark.parametrize("doppler_hz", [None, 30])
def test_frequency_correlation(doppler_hz):
    power, profile = powers(delay_profile="etu", doppler_hz=doppler_hz), PROFILES["etu"]
    for apart in (1, 2, 5):
        scattered = profile.power() @ np.exp(-2j * np.pi * 375e3 * apart * profile.delay_s(0))
        products = (power[..., apart:] * power[..., :-apart]).mean(axis=(0, 2))
        assert_mean(products - 1, abs(STEADY + (1 - STEADY) * scattered) ** 2 - STEADY**2, slack=1e-3)


@pytest.mark.parametrize("doppler_hz", [2, 10])  # the slower one is interpolated between knots
@pytest.mark.parametrize("profile", ["flat", "veh-a"])
def test_time_correlation(profile, doppler_hz):
    """Over the directions of the direct path, the covariance averages to (1 - steady^2) J0^2."""
    power = powers(calls=60, delay_profile=profile, doppler_hz=doppler_hz)
    for lag in (10 * np.array([1, 3, 7, 12]) // doppler_hz).tolist():
        expected = (1 - STEADY**2) * special.j0(2 * np.pi * doppler_hz * 0.005 * lag) ** 2
        assert_mean((power[lag:] * power[:-lag]).mean(axis=(0, 2)) - 1, expected, slack=1e-3)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("profile", ["flat", "veh-a"])
@pytest.mark.parametrize("factor_db", [-100, 10 * np.log10(FACTOR)])
def test_time_correlation_with_an_angular_spread(profile, factor_db, antennas):
    """Against a numerical integral over the azimuth and over the paths' angles around it."""
    steady, spread_deg = 1 / (1 + 10 ** (-factor_db / 10)), 20
    channel = {"delay_profile": profile, "doppler_hz": 10, "angular_spread_deg": spread_deg}
    power = powers(rice_factor_db=factor_db, receive_antennas=antennas, **channel) - antennas
    azimuth = np.linspace(0, 2 * np.pi, 90, endpoint=False)[:, None]
    offset = np.linspace(-5, 5, 201)
    angle = azimuth + np.radians(spread_deg) / np.sqrt(1 - steady) * offset
    for lag in (3, 7, 12):
        phase = 2j * np.pi * 10 * 0.005 * lag
        scattered = np.average(np.exp(phase * np.cos(angle)), axis=1, weights=stats.norm.pdf(offset))
        correlation = steady * np.exp(phase * np.cos(azimuth[:, 0])) + (1 - steady) * scattered
        expected = np.mean(abs(correlation) ** 2) - steady**2
        # Each of the 64 or more paths is no Gaussian by itself, which takes up to 1 / 64 off the covariance.
        assert_mean((power[lag:] * power[:-lag]).mean(axis=(0, 2)) / antennas, expected, slack=(1 - steady) ** 2 / 64)


def variances(settings):
    """Of each user's SINR over time, relative to its squared mean."""
    sinr = radios_for(Scenario(**settings), Inputs(), range(1))[0].next_sinr(1000)[..., 0].astype(float)
    return sinr.var(axis=0) / sinr.mean(axis=0) ** 2


@pytest.mark.parametrize("path_loss", ["umi", "imt-umi"])
def test_only_outdoor_links_with_a_line_of_sight_are_steady(path_loss):
    channel = {"path_loss": path_loss, "carrier_ghz": 3, "distances_m": [36], "indoor_share": 0.25, "fading": "rice"}
    with_sight = 0.75 * (0.5 + 0.5 / np.e)
    of_those = stats.norm(9, 5).expect(lambda factor_db: 1 - (1 + 10 ** (-factor_db / 10)) ** -2, lb=-40, ub=60)
    assert_mean(variances({"users": 3000, "channel": channel}), 1 - with_sight * (1 - of_those), slack=0.002)


def test_in_a_network_each_link_has_its_own_line_of_sight():
    """Users stand within 18 m of their own site, in sight of it, and 3 km from the other."""
    channel = {"path_loss": "imt-umi", "carrier_ghz": 3, "min_distance_m": 10, "radius_m": 18, "fading": "rice"}
    network = {"site_positions_m": [[0, 0], [3000, 0]], "sectors": 1}
    in_network = variances({"users": 500, "channel": channel | {"tx_power_dbm": -30}, "network": network})
    assert_mean(in_network - variances({"users": 1000, "channel": channel}), 0)
    with_interferer = variances({"users": 500, "channel": channel | {"tx_power_dbm": 150}, "network": network})
    assert np.median(with_interferer) > 10  # dividing by a Rayleigh power gives a long tail


@pytest.mark.parametrize("keys", [{}, {"path_loss": "uma", "carrier_ghz": 2, "min_distance_m": 35, "redraw": "frame"}])
def test_rice_needs_a_factor_or_a_lasting_line_of_sight(keys):
    with pytest.raises(ValidationError, match="rice needs rice_factor_db"):
        Scenario(channel={"fading": "rice"} | keys)
