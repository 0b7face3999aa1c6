"""Rank adaptation, transport blocks of several layers, and the bounds over them."""

import copy

import numpy as np
import pytest
from cells import NETWORK, assert_identical, play

import experiments
from allocators import create
from simulator import Inputs, Scenario, Simulation
from simulator.link import encoder_for
from simulator.link.layers import LayeredEncoder, LayeredEnvelope
from simulator.link.mcs import mcs_table
from simulator.settings.link import AMC_TABLES, SHANNON_GAP

TABLE = mcs_table(2)
MODELS = ["ideal", "perfect", "real"]
TWO_BY_TWO = {"transmit_antennas": 2, "receive_antennas": 2}
METRICS = ["ceiling_share", "fair_throughput_mbps", "throughput_mbps", "mean_rank", "mean_attempts", "residual_loss"]
MIMO_NETWORK = NETWORK | {"frames": 60, "channel": NETWORK["channel"] | TWO_BY_TWO}
MIMO_NETWORK["frame"] = NETWORK["frame"] | {"tdd_pattern": "DDDSU"}


def replayed(gains, link, **settings):
    """The scenario and the inputs for amplitudes by (slots, UEs, subbands, receive, transmit), over a noise of 1."""
    slots, users, _, receive, transmit = gains.shape
    channel = {"tx_power_dbm": 0, "noise_dbm": 0, "transmit_antennas": transmit, "receive_antennas": receive}
    scenario = Scenario(users=users, frames=slots, amc="nr", link=link, channel=channel, **settings)
    return scenario, Inputs(channel_matrices=gains.astype(complex))


def diagonal(snr):
    """One UE on a flat channel, with this linear SNR on each eigenmode, by (slots, eigenmodes)."""
    return (np.sqrt(snr)[..., None] * np.eye(np.shape(snr)[1]))[:, None, None]


def alone(gains, link, runs=1, sends=lambda slot: True, **settings):
    """The metrics of one UE, which gets the whole of each slot in which it `sends`."""
    scenario, inputs = replayed(gains, link, **settings)
    run = Simulation(scenario, range(runs), metrics=METRICS, inputs=inputs)
    while not run.finished:
        run.step(np.full((runs, 1), scenario.frame.total * sends(run.frame)))
    return run.outcome().metrics


def test_the_scheduler_sees_the_rank_and_the_bits_of_plain_numpy():
    rng, modes = np.random.default_rng(1), AMC_TABLES["nr"]
    gains = (rng.normal(size=(1, 30, 3, 4, 8, 2)) @ [1, 1j]) * np.logspace(-1, 1.5, 30)[:, None, None, None]
    scenario, inputs = replayed(gains, {"model": "ideal"}, frame={"subband_subchannels": 10})
    problem, thresholds = (
        Simulation(scenario, range(1), inputs=inputs).observe(),
        10 ** (np.array(modes.min_sinr_db) / 10),
    )
    for ue, h in enumerate(gains[0]):
        precoder, bits = np.linalg.svd(h.reshape(-1, 8))[2].conj().T, []
        for rank in range(1, 5):
            g = h @ precoder[:, :rank] / rank**0.5
            sinr = 1 / np.linalg.inv(np.eye(rank) + g.conj().swapaxes(1, 2) @ g).diagonal(0, 1, 2).real - 1
            merged = SHANNON_GAP * np.expm1(np.log1p(np.minimum(sinr, thresholds[-1]) / SHANNON_GAP).mean(axis=1))
            mode = np.searchsorted(thresholds, np.maximum(merged, sinr.min(axis=1)), side="right")
            bits.append(rank * 2500 * np.append(0, modes.efficiency)[mode])
        assert problem.rank[0, ue] == 1 + np.argmax(np.sum(bits, axis=1))
        assert problem.subband_bits[0, ue] == pytest.approx(max(bits, key=sum))
    assert set(problem.rank[0]) == {1, 2, 3, 4}


def test_the_layers_merge_into_the_best_mcs_that_eesm_supports():
    sinr = (10 ** np.random.default_rng(2).uniform(-1, 4, (2000, 3, 1))).astype(np.float32)
    merged = encoder_for(*replayed(diagonal([[1, 1, 1]]), {"model": "real"})).merge_layers(sinr)
    by_mcs = -TABLE.beta * np.log(np.exp(-sinr.astype(float) / TABLE.beta).mean(axis=1) + 1e-300)
    best = np.where(by_mcs >= TABLE.threshold, TABLE.efficiency, 0).max(axis=1)
    assert (np.where(merged >= TABLE.threshold, TABLE.efficiency, 0).max(axis=1) == best).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("paths", [1, 2, 3, 4])
def test_the_rank_is_the_channels_however_strong_it_is(model, paths):
    """A strong layer must not make up for one that carries nothing."""
    found = alone(diagonal(np.tile(1e7 * (np.arange(4) < paths), (20, 1))), {"model": model})
    assert found["mean_rank"] == paths
    assert found["throughput_mbps"] == pytest.approx(paths * TABLE.efficiency[-1] * 7500 / 5000, rel=1e-4)
    assert found["ceiling_share"] <= 1 + 1e-9


@pytest.mark.parametrize(("link", "layers"), [({}, 4), ({"max_layers": 2}, 2)])
def test_a_lone_ue_gets_the_peak_rate_of_ts_38_306(link, layers):
    peak_mbps = 1e-6 * layers * 8 * 948 / 1024 * 273 * 12 * 28_000 * (1 - 0.14)
    config = {"carrier": {"frequency_ghz": 3.5, "bandwidth_mhz": 100, "scs_khz": 30}, "link": link}
    config |= {"duration_s": 0.01, "warmup_s": 0.005, "users": 1, "runs": 1, "allocators": "PF"}
    config["channel"] = {"distances_m": 35, "tx_power_dbm": 100, "transmit_antennas": 4, "receive_antennas": 4}
    found = experiments.run(config, workers=1).summary.set_index("metric")["mean"]
    assert found["throughput_mbps"] == pytest.approx(peak_mbps, rel=0.02)
    assert found["mean_rank"] == layers


def test_a_retransmission_keeps_its_rank():
    """A block of two layers meets an outage. Its retransmissions then find one layer, which the reports say too."""
    snr = np.tile([1e4, 0.0], (8, 1))
    snr[0], snr[1] = 1e4, 0
    link = {"model": "real", "report_delay_s": 0.005, "round_trip_s": 0.01}
    lost = alone(diagonal(snr), link, sends=lambda slot: slot == 1)
    assert (lost["mean_rank"], lost["residual_loss"], lost["mean_attempts"]) == (2, 1, 4)
    snr[5] = 1e4
    saved = alone(diagonal(snr), link, sends=lambda slot: slot == 1)
    assert (saved["residual_loss"], saved["mean_attempts"]) == (0, 3)
    assert saved["throughput_mbps"] == pytest.approx(2 * TABLE.efficiency[-1] * 7500 / (8 * 5000))


def test_a_block_of_any_rank_that_reaches_its_threshold_has_paid_for_its_bits():
    """Random blocks of three attempts, whose ranks all have unrelated SINRs, judged by EESM in plain NumPy."""
    rng, encoder = np.random.default_rng(3), encoder_for(*replayed(diagonal([[1] * 4]), {"model": "real"}))
    shape = (5000, 3, 2, 4)  # blocks, attempts, subbands, ranks
    sinr = 10 ** ((rng.uniform(-10, 30, (5000, 1, 1, 1)) + rng.normal(0, 6, shape)) / 10) * (rng.random(shape) > 0.3)
    sinr[::2, 1:] = 0
    conditions, shares = np.ones(shape[:3], encoder.dtype), rng.dirichlet([0.3] * 2, 5000)[:, None]
    conditions["by_rank"] = sinr
    paid = (encoder.envelope.efficiency[encoder.envelope.levels(conditions)] * shares).sum(axis=(1, 2))
    carried = np.zeros((5000, 4))
    for efficiency, _, threshold, beta in zip(*TABLE, strict=True):
        combined = -beta * np.log((shares[..., None] * np.exp(-sinr / beta)).sum(axis=2) + 1e-300).sum(axis=1)
        carried[combined >= threshold] = efficiency
    assert 0.95 < (carried * [1, 2, 3, 4] / paid[:, None]).max() <= 1


def test_a_rank_that_nobody_would_report_does_not_pass_the_ceiling(monkeypatch):
    """After its one report of two layers, the first UE would report one, which is better over the band.

    It is sent only its first subband, where two are better. That beats an envelope at the rank of the slot.
    """
    gains = np.zeros((50, 2, 3, 2, 2))
    gains[:, 0, :, 0, 0], gains[:, 0, 0, 1, 1], gains[0, 0, :, 1, 1] = 100, 99, 99
    gains[:, 1, 1:] = 100 * np.eye(2)

    def ceiling_share():
        link = {"model": "real", "report_period_s": 1000}
        scenario, inputs = replayed(gains * 0.5, link, frame={"subband_subchannels": 10})
        run = Simulation(scenario, range(1), metrics=METRICS, inputs=inputs)
        while not run.finished:
            run.step(np.array([[[2500, 0, 0], [0, 2500, 2500]]]))
        return run.outcome().metrics["ceiling_share"]

    assert ceiling_share() <= 1
    monkeypatch.setattr(LayeredEncoder, "envelope", property(lambda encoder: LayeredEnvelope(encoder, False)))
    assert ceiling_share() > 1.1


@pytest.mark.parametrize("model", MODELS)
def test_no_scheduler_passes_the_bounds_where_the_rank_changes_in_every_slot(model):
    rng = np.random.default_rng(4)
    gains = (rng.normal(size=(200, 4, 3, 2, 2, 2)) @ [1, 1j]) * rng.choice([0, 1, 3, 30], (200, 4, 1, 1, 2))
    frame, traffic = {"subband_subchannels": 10}, {"model": "poisson", "rate_mbps": 4, "deadline_s": 0.02}
    scenario, inputs = replayed(gains, {"model": model}, frame=frame)
    settings = scenario.model_dump(exclude_unset=True)
    share = play("optimal", settings, 1, metrics=METRICS, inputs=inputs).metrics["ceiling_share"]
    assert (0.95 if model == "ideal" else 0) < share <= 1
    late = play("optimal", settings | {"traffic": traffic}, 1, metrics=["late_rate", "late_rate_floor"], inputs=inputs)
    assert 0 < late.metrics["late_rate_floor"] <= late.metrics["late_rate"]


@pytest.mark.parametrize("model", MODELS)
def test_scheduled_interference_is_full_load_once_every_cell_sends(model, monkeypatch):
    monkeypatch.setattr("simulator.radio.multipath.MOST_SLOTS_PER_KNOT", 1)
    settings = MIMO_NETWORK | {"warmup_frames": 20, "network": {"sites": 1, "faded_interferers": 1}}
    settings["link"] = {"model": model, "receiver": "mmse-irc", "max_retransmissions": 0, "outer_loop_step_db": 0}
    scheduled = settings | {"network": settings["network"] | {"interference": "scheduled"}}

    def outcome(settings, users):
        scenario = Scenario(**settings)
        run = Simulation(scenario, range(1))
        while not run.finished:
            run.step(np.broadcast_to(scenario.frame.total / 3 * users, run.observe().quality.shape))
        return run.outcome().per_user["throughput_mbps"].ravel()

    full_load = outcome(settings, np.ones((3, 3)))
    assert outcome(scheduled, np.ones((3, 3))) == pytest.approx(full_load, rel=1e-3)
    assert outcome(scheduled, np.outer([1, 0, 0], np.ones(3)))[:3].sum() > 1.1 * full_load[:3].sum()


def test_flows_share_the_layers_of_their_ue():
    settings = MIMO_NETWORK | {"link": {"model": "real"}}
    one = play("max-rate", settings, 1).metrics
    two = play("max-rate", settings | {"flows": [{"name": "a"}, {"name": "b"}]}, 1).metrics
    assert two["throughput_mbps"] == pytest.approx(one["throughput_mbps"], rel=0.02)
    assert 1 < two["mean_rank"] <= 2


def test_a_result_depends_neither_on_the_batch_nor_on_the_knots_drawn_at_once(monkeypatch):
    settings = MIMO_NETWORK | {"link": {"model": "real"}, "channel": MIMO_NETWORK["channel"] | {"speed_kmh": 3}}
    together = play("pf", settings, 2)
    assert_identical(together, play("pf", settings, range(1, 2)), slice(1, 2))
    monkeypatch.setattr("simulator.radio.matrices.MOST_KNOTS_AT_ONCE", 1)
    run, pf = Simulation(Scenario(**settings), range(2)), create("pf")
    while not run.finished:
        run = copy.deepcopy(run) if run.frame == 30 else run
        run.step(pf.allocate(run.observe()).grid)
    expected = play("pf", settings, 2).metrics["throughput_mbps"]
    assert expected == pytest.approx(together.metrics["throughput_mbps"], rel=1e-6)
    assert run.outcome().metrics["throughput_mbps"] == pytest.approx(expected, rel=1e-6)
