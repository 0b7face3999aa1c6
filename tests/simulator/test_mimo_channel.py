"""Channel matrices, precoders and receivers, against plain NumPy and closed forms."""

import numpy as np
import pytest
from cells import NETWORK, play
from scipy import special, stats

from simulator import Inputs, Scenario
from simulator.link.layers import MEASURED, TRANSMITTED
from simulator.radio.matrices import ModelledMatrices
from simulator.radio.network import NetworkGeometry
from simulator.radio.receiver import Matrices, eigen_precoders, layer_sinr
from simulator.settings.sections import SettingError
from simulator.state.draws import radios_for

AT_10_DB = {"distances_m": [1], "tx_power_dbm": 10, "noise_dbm": 0}


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


def antennas(transmit, receive):
    return {"transmit_antennas": transmit, "receive_antennas": receive}


def first_matrices(knots, **settings):
    parts = [part for _, part in ModelledMatrices(Scenario(**settings), 0).next_knots(knots)]
    signal = np.concatenate([part.signal for part in parts], axis=1)
    return signal, np.concatenate([part.interferers for part in parts], axis=2)


def sinr_of(settings, inputs=None):
    """By (slots, UEs, measured and transmitted, ranks, subbands)."""
    scenario = Scenario(**settings)
    return radios_for(scenario, inputs or Inputs(), range(1))[0].next_sinr(scenario.frames)


@pytest.mark.parametrize("frequencies", [3, 21])
@pytest.mark.parametrize(("receiver", "has_interference"), [("mmse", False), ("mmse", True), ("mmse-irc", True)])
def test_each_layer_has_the_sinr_behind_an_explicit_filter(receiver, has_interference, frequencies):
    rng, correlation = np.random.default_rng(1), 0.5 + 0.5 * np.eye(4)
    signal, interferers = 10 * normal(rng, 2, 3, 4, 6, frequencies), 3 * normal(rng, 2, 2, 3, 4, 2, frequencies)
    load = rng.random((3, 3, frequencies), np.float32) * has_interference
    precoders, instants = eigen_precoders(signal, 4)[[0, 0, 1]], np.array([0, 1, 1])
    matrices = Matrices(signal, interferers, correlation)
    found = layer_sinr(matrices, load if has_interference else None, precoders, instants, receiver)
    for index, ue, frequency in np.ndindex(3, 3, frequencies):
        weak, *activities = load[ue, :, frequency]
        covariance = np.eye(4) + weak * correlation
        for activity, h in zip(activities, interferers[:, instants[index], ue, ..., frequency], strict=True):
            covariance = covariance + activity * h @ h.conj().T
        assumed, expected = covariance if receiver == "mmse-irc" else np.eye(4) * covariance.trace() / 4, []
        for rank in range(1, 5):
            g = signal[instants[index], ue, ..., frequency].astype(complex) @ precoders[index, ue, :, :rank] / rank**0.5
            weights = np.linalg.solve(g @ g.conj().T + assumed, g).conj().T
            powers, noise = np.abs(weights @ g) ** 2, (weights @ covariance @ weights.conj().T).diagonal().real
            expected += list(powers.diagonal() / (powers.sum(axis=1) - powers.diagonal() + noise))
        assert found[index, ue, :, frequency] == pytest.approx(expected, rel=1e-4)


def test_the_precoder_collects_the_most_power_over_the_band():
    signal = normal(np.random.default_rng(2), 2, 8, 5)
    stacked = signal.transpose(0, 2, 1).reshape(-1, 8)
    collected = np.linalg.norm(stacked @ eigen_precoders(signal, 2), axis=0)
    assert collected == pytest.approx(np.linalg.svd(stacked, compute_uv=False)[:2], rel=1e-5)


@pytest.mark.parametrize("transmit", [2, 4])
def test_one_layer_from_n_antennas_has_the_gamma_law(transmit):
    sinr = sinr_of({"users": 20, "frames": 200, "channel": AT_10_DB | antennas(transmit, 1)})[:, :, TRANSMITTED]
    assert stats.kstest(sinr.ravel() / 10, stats.gamma(transmit).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("transmit", "receive", "capacity"), [(2, 2, 5.5492), (4, 2, 6.2727), (4, 4, 10.9414)])
@pytest.mark.parametrize("fading", [{}, {"delay_profile": "tdl-c", "doppler_hz": 50}], ids=["block", "doppler"])
def test_the_ergodic_capacity_is_telatars(transmit, receive, capacity, fading):
    """At 10 dB with even power. A linear receiver without a precoder stays below it."""
    channel = AT_10_DB | antennas(transmit, receive) | fading
    signal, none = first_matrices(8, users=250, frame={"subband_subchannels": 15}, channel=channel)
    h = np.moveaxis(signal, -1, 2)
    bits = np.log2(np.linalg.det(np.eye(receive) + h @ h.conj().swapaxes(-1, -2) / transmit).real).mean(axis=(0, 2))
    assert bits.mean() == pytest.approx(capacity, abs=4 * stats.sem(bits))
    unprecoded = np.broadcast_to(np.eye(transmit), (8, 250, transmit, transmit))
    sinr = layer_sinr(Matrices(signal, none, np.eye(receive)), None, unprecoded, np.arange(8), "mmse")[:, :, -transmit:]
    assert (np.log2(1 + sinr).sum(axis=2).mean(axis=(0, 2)) < bits).all()


@pytest.mark.parametrize(("name", "at_site", "at_ue"), [("low", 0, 0), ("medium", 0.3, 0.9), ("medium-a", 0.3, 0.3874)])
def test_the_antennas_have_the_correlation_of_ts_38_101(name, at_site, at_ue):
    signal, _ = first_matrices(50, users=200, channel=AT_10_DB | antennas(2, 4) | {"antenna_correlation": name})
    entries = signal.reshape(-1, 8) / 10**0.5
    first_row = np.kron(at_ue ** (np.array([0, 1, 4, 9]) / 9), [1, at_site])
    assert np.abs((entries[:, :1].conj() * entries).mean(axis=0) - first_row).max() < 4 / len(entries) ** 0.5


@pytest.mark.parametrize(("profile", "scattered_correlation"), [("flat", 1), ("independent", 0)])
def test_an_entry_has_the_power_and_the_correlations_of_one_rice_link(profile, scattered_correlation):
    """Half of the power is steady. Over all directions, the direct path too has Clarke's correlation in time."""
    channel = AT_10_DB | antennas(2, 2) | {"fading": "rice", "rice_factor_db": 0, "delay_profile": profile}
    signal, _ = first_matrices(2, users=1000, frame={"subband_subchannels": 15}, channel=channel | {"doppler_hz": 50})
    now, later, next_subband = signal[0, ..., 0], signal[1, ..., 0], signal[0, ..., -1]
    for other, expected in ((now, 1), (later, special.j0(np.pi / 2)), (next_subband, (1 + scattered_correlation) / 2)):
        by_ue = (now.conj() * other).real.mean(axis=(1, 2), dtype=float) / 10
        assert by_ue.mean() == pytest.approx(expected, abs=4 * stats.sem(by_ue))


def test_a_direct_path_has_rank_one_and_one_direction_from_all_sectors_of_a_site():
    channel = NETWORK["channel"] | antennas(4, 4) | {"fading": "rice", "rice_factor_db": 100}
    settings = NETWORK | {"network": {"sites": 7}, "channel": channel}
    signal, interferers = first_matrices(1, **settings)
    directions, strengths, _ = np.linalg.svd(np.concatenate([signal[None], interferers])[:, 0, ..., 0])
    assert (strengths[..., 1] < 1e-4 * strengths[..., 0]).all()
    geometry = NetworkGeometry(Scenario(**settings), 0)
    assert strengths[..., 0] ** 2 == pytest.approx(geometry.strong * [[16], [4], [4], [4], [4]], rel=1e-3)
    overlap = np.abs((directions[:1, ..., 0].conj() * directions[1:, ..., 0]).sum(axis=-1))
    is_same_site = geometry.site[1:] == geometry.site[0]
    assert overlap[is_same_site].min() > 0.999
    assert overlap[~is_same_site].mean() < 0.7


def test_with_one_transmit_antenna_matrices_agree_with_maximum_ratio_combining(monkeypatch):
    """And rejecting the interference can only help."""
    channel = NETWORK["channel"] | {"receive_antennas": 2, "delay_profile": "flat", "speed_kmh": None}
    settings = NETWORK | {"frames": 400, "network": {"sites": 7}, "channel": channel}
    by_powers = np.log(sinr_of(settings)[..., 0])
    monkeypatch.setattr(Scenario, "has_matrices", True)
    by_matrices = np.log(sinr_of(settings)[:, :, TRANSMITTED, 0, 0])
    difference = (by_matrices - by_powers).mean(axis=1)
    assert abs(difference.mean()) < 4 * stats.sem(difference) < 0.05
    rejecting = np.log(sinr_of(settings | {"link": {"receiver": "mmse-irc"}})[:, :, TRANSMITTED, 0, 0])
    assert (rejecting > by_matrices - 1e-5).all()
    assert (rejecting - by_matrices).mean() > 0.2


def test_without_noise_a_network_is_limited_by_its_interference():
    def sinr(noise_dbm):
        channel = NETWORK["channel"] | antennas(2, 2) | {"noise_figure_db": None, "noise_dbm": noise_dbm}
        return sinr_of(NETWORK | {"frames": 2, "channel": channel, "link": {"receiver": "mmse-irc"}})

    assert sinr(-300) == pytest.approx(sinr(-160), rel=1e-3)


def test_rounding_errors_do_not_pass_for_a_layer():
    rng = np.random.default_rng(3)
    of_rank_one = 1e12 * normal(rng, 1, 1, 1, 2, 1) * normal(rng, 1, 1, 1, 1, 2)
    settings = {"users": 1, "frames": 1, "channel": AT_10_DB | antennas(2, 2)}
    assert play("pf", settings, 1, inputs=Inputs(channel_matrices=of_rank_one)).metrics["mean_rank"] == 1


@pytest.mark.parametrize("model", ["perfect", "real"])
def test_a_slow_channel_is_followed_between_its_knots(model, monkeypatch):
    channel = AT_10_DB | antennas(4, 2) | {"delay_profile": "tdl-c", "doppler_hz": 9.7, "samples_per_subband": 2}
    frame = {"duration_s": 0.0005, "subband_subchannels": 4}
    # Reports fall on knots here, so that both runs have the same precoders on the real link.
    settings = {"users": 4, "frames": 100, "frame": frame, "channel": channel}
    settings["link"] = {"model": model, "report_period_s": 0.008}
    from_knots = sinr_of(settings)[:, :, :, 1]
    monkeypatch.setattr("simulator.radio.multipath.MOST_SLOTS_PER_KNOT", 1)
    error_db = 10 * np.log10(from_knots / sinr_of(settings)[:, :, :, 1])
    assert np.abs(error_db[::8]).max() < 0.01
    # A power turns by up to twice the 0.25 rad between knots, and a straight line then errs by 0.5^2 / 8.
    assert 0 < np.abs(error_db).mean() < 10 * np.log10(1 + 0.5**2 / 8)


@pytest.mark.parametrize(("doppler_hz", "is_static"), [(0, True), (1, False)])
def test_the_matrices_stay_the_same_without_a_doppler_shift(doppler_hz, is_static):
    signal, _ = first_matrices(5, users=2, channel=AT_10_DB | antennas(2, 2) | {"doppler_hz": doppler_hz})
    assert np.allclose(signal, signal[0]) == is_static


@pytest.mark.parametrize(("pattern", "switch"), [(None, 32), ("DDDSU", 35)])
def test_on_the_real_link_the_precoder_is_as_old_as_the_report(pattern, switch):
    """The beam turns in slot 15. The report of slot 20 takes 12 slots, and with TDD waits for the uplink slot 34."""
    gains = np.zeros((40, 1, 1, 1, 2), complex)
    gains[:15, ..., 0] = gains[15:, ..., 1] = 1
    frame = {"duration_s": 0.0005, "tdd_pattern": pattern}
    settings = {"users": 1, "frames": 40, "frame": frame, "channel": AT_10_DB | antennas(2, 1)}
    is_downlink = Scenario(**settings).frame.downlink_share(range(40)) > 0
    fresh, late = (
        sinr_of(settings | {"link": {"model": model}}, Inputs(channel_matrices=gains))[:, 0, :, 0, 0]
        for model in ("perfect", "real")
    )
    assert fresh[:, TRANSMITTED] == pytest.approx(10 * is_downlink)
    assert late[:, TRANSMITTED] == pytest.approx(10 * is_downlink * ~np.isin(range(40), range(15, switch)), abs=1e-6)
    assert late[::10, MEASURED] == pytest.approx(10)


@pytest.mark.parametrize(
    ("channel", "key"),
    [
        (antennas(8, 2), "transmit_antennas"),
        (antennas(2, 8) | {"antenna_correlation": "high"}, "antenna_correlation"),
        (antennas(2, 2) | {"fading": "mine:Fading"}, "fading"),
    ],
)
def test_what_the_built_in_matrices_cannot_model_is_refused(channel, key):
    with pytest.raises(SettingError) as raised:
        play("pf", {"frames": 1, "channel": channel})
    assert raised.value.key == f"channel.{key}"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"link": {"max_layers": 4}, "channel": antennas(1, 4)}, "1x4 antennas carry at most 1"),
        ({"channel": antennas(4, 4) | {"fading": "none"}}, "rank 1"),
        ({"link": {"receiver": "mmse-irc"}, "network": {"sites": 7, "faded_interferers": 0}}, "there are none"),
    ],
)
def test_a_key_that_cannot_do_what_it_says_warns(settings, words):
    (warning,) = Scenario(**settings).cautions()
    assert words in warning
