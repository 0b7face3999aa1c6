"""Receive antennas against the Gamma law, and against combining explicit complex vectors."""

import numpy as np
import pytest
from oracles import assert_mean
from scipy import stats

from simulator import Inputs, Scenario, SinrLog
from simulator.state.draws import radios_for

FRAME = {"subchannels": 4, "subband_subchannels": 1}
AT_0_DB = {"distances_m": [1000], "extra_loss_db": 38}


def radio(inputs=None, **settings):
    return radios_for(Scenario(frame=FRAME, **settings), inputs or Inputs(), range(1))[0]


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("doppler_hz", [None, 30])
@pytest.mark.parametrize("profile", ["flat", "tdl-c"])
def test_the_power_follows_the_gamma_law(antennas, doppler_hz, profile):
    channel = AT_0_DB | {"receive_antennas": antennas, "doppler_hz": doppler_hz, "delay_profile": profile}
    power = radio(users=300, channel=channel).next_sinr(200)
    for share in (0.02, 0.5, 0.9):
        assert_mean((power < stats.gamma(antennas).ppf(share)).mean(axis=(0, 2)), share, slack=0.002)


def test_without_fading_the_antennas_add_their_gain():
    assert radio(channel=AT_0_DB | {"receive_antennas": 4, "fading": "none"}).next_sinr(1) == pytest.approx(4)


def test_a_measured_sinr_keeps_its_mean_and_fades_less():
    channel = {"sinr_trace": "log", "trace_fading": True, "receive_antennas": 4}
    power = radio(Inputs(sinr_logs=[SinrLog([0], [0], 1)]), users=1, channel=channel).next_sinr(5000).ravel()
    assert_mean(power, 1)
    assert_mean((power - 1) ** 2, 1 / 4)


def against_vectors(antennas, steady, **channel):
    """The SINR in two cells, ours and from explicit vectors, each by (frames, users) and over the user's geometry."""
    network = {"site_positions_m": [[0, 0], [600, 0]], "sectors": 1}
    channel |= {"radius_m": 400, "min_distance_m": 200, "extra_loss_db": 15, "receive_antennas": antennas}
    ours, rng = radio(users=1000, network=network, channel=channel), np.random.default_rng(0)
    signal = 10 ** ((ours.facts["coupling_gain_db"] + 128) / 10)
    interference = signal / 10 ** (ours.facts["geometry_sir_db"] / 10)

    def gains():
        direct = np.exp(2j * np.pi * rng.random((2000, antennas)))
        scattered = rng.normal(0, 0.5**0.5, (100, 2000, antennas, 2)) @ [1, 1j]
        return steady**0.5 * direct + (1 - steady) ** 0.5 * scattered

    wanted, unwanted = gains(), gains()
    weights = wanted.conj() / np.linalg.norm(wanted, axis=2, keepdims=True)
    passed, leaked = (np.abs((weights * vector).sum(axis=2)) ** 2 for vector in (wanted, unwanted))
    geometry = signal / (1 + interference)
    return ours.next_sinr(100)[..., 0] / geometry, signal * passed / (1 + interference * leaked) / geometry


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_combining_with_an_interferer(antennas):
    ours, explicit = against_vectors(antennas, 0)
    for level in (0.3, 1, 3, 10):
        assert_mean((ours < level * antennas).mean(axis=0) - (explicit < level * antennas).mean(axis=0), 0)


@pytest.mark.parametrize("antennas", [2, 4])
def test_combining_with_an_interferer_in_line_of_sight(antennas):
    """Ours matches two moments only, so each user's capacity may be 2% off, and its spread over time 10%."""
    ours, explicit = (np.log2(1 + sinr) for sinr in against_vectors(antennas, 0.8, fading="rice", rice_factor_db=6.02))
    assert_mean((ours.mean(axis=0) - explicit.mean(axis=0)) / explicit.mean(), 0, slack=0.02)
    assert_mean((ours.std(axis=0) - explicit.std(axis=0)) / explicit.std(axis=0).mean(), 0, slack=0.1)
    assert ours.mean(axis=0).std() == pytest.approx(explicit.mean(axis=0).std(), rel=0.15)


@pytest.mark.parametrize("antennas", [2, 4])
def test_combining_amplifies_the_other_sectors_of_the_site(antennas):
    """Without noise, the antennas gain next to nothing: all three sectors arrive from one direction."""
    channel = {"tx_power_dbm": 150, "fading": "rice", "rice_factor_db": 10, "receive_antennas": antennas}
    ours, rng = radio(users=100, network={"sites": 1}, channel=channel), np.random.default_rng(0)
    geometry = 10 ** (ours.facts["geometry_sir_db"] / 10)
    scattered = rng.normal(0, 0.5**0.5, (2, 100, 300, antennas, 2)) @ [1, 1j]
    wanted, unwanted = (10 / 11) ** 0.5 + (1 / 11) ** 0.5 * scattered
    power = (np.abs(wanted) ** 2).sum(axis=2)
    leaked = np.abs((wanted.conj() * unwanted).sum(axis=2)) ** 2 / power
    inverse_gain = geometry / ours.next_sinr(100)[..., 0]
    assert_mean(inverse_gain.mean(axis=0) - (leaked / power).mean(axis=0), 0, slack=0.02)


def test_the_sectors_of_a_site_share_the_rice_factor():
    """A UE whose signal hardly fades has interferers from its site that hardly fade."""
    channel = {"path_loss": "imt-rma", "carrier_ghz": 0.8, "min_distance_m": 10, "fading": "rice"}
    settings = {"users": 100, "network": {"sites": 1, "site_distance_m": 40}}
    noise_limited, interference_limited = (
        np.log(radio(**settings, channel=channel | {"tx_power_dbm": dbm}).next_sinr(300)[..., 0]) for dbm in (-100, 150)
    )
    interference = noise_limited - interference_limited
    assert stats.spearmanr(noise_limited.std(axis=0), interference.std(axis=0)).statistic > 0.8
