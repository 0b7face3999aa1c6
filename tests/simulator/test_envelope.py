"""The ceiling on links with schemes, against channels that are made to break it."""

import numpy as np
import pytest
from cells import NETWORK, SELECTIVE, play

from simulator import Inputs, Scenario, Simulation
from simulator.link.envelope import McsEnvelope
from simulator.link.mcs import mcs_table
from simulator.link.real import SinrEncoder
from simulator.metrics.bounds import resources

TABLE, ERASED_DB = mcs_table(2), -100.0
METRICS = ["ceiling_share", "fair_throughput_mbps", "throughput_mbps"]
REAL = {"model": "real"}


def alone(sinr_db, link, runs=1, sends=lambda frame: True, **settings):
    """One user, who gets the whole of each frame in which it `sends`."""
    scenario = Scenario(users=1, frames=len(sinr_db), link=link, **settings)
    run = Simulation(scenario, range(runs), metrics=METRICS, inputs=Inputs(sinr_db=np.asarray(sinr_db)[:, None]))
    while not run.finished:
        run.step(np.full((runs, 1), scenario.frame.total * sends(run.frame)))
    return run.outcome().metrics


@pytest.mark.parametrize("table_number", [1, 2])
def test_a_block_that_reaches_its_threshold_has_paid_for_its_bits(table_number):
    """Random blocks, with erased and very strong subbands and several attempts, judged by EESM in plain NumPy."""
    rng, table, envelope = np.random.default_rng(1), mcs_table(table_number), McsEnvelope(table_number, 0)
    shape = (20_000, 3, 4)  # blocks, attempts, subbands
    sinr = 10 ** ((rng.uniform(-15, 35, (shape[0], 1, 1)) + rng.normal(0, 6, shape)) / 10) * (rng.random(shape) > 0.2)
    sinr[::2, 1:] = 0
    sinr, shares = sinr.astype(np.float32), rng.dirichlet([0.3] * 4, shape[0])[:, None]
    paid = (envelope.efficiency[envelope.levels(sinr)] * shares).sum(axis=(1, 2))
    carried = np.zeros(shape[0])
    for efficiency, _, threshold, beta in zip(*table, strict=True):
        combined = -beta * np.log((shares * np.exp(-sinr.astype(float) / beta)).sum(axis=2) + 1e-300).sum(axis=1)
        carried[combined >= threshold] = efficiency
    assert 0.99 < (carried / paid).max() <= 1


@pytest.mark.parametrize("link", [REAL | {"outer_loop_step_db": 0}, REAL, {"model": "perfect"}])
@pytest.mark.parametrize("above_db", [-0.3, 0, 0.4])
def test_steady_channels_at_and_between_thresholds(above_db, link):
    for threshold_db in TABLE.threshold_db[[1, 4, 12, 27]]:
        share = alone(np.full(400, threshold_db + above_db), link)["ceiling_share"]
        assert 0.5 < share <= 1


def test_on_the_perfect_link_it_is_reached_at_a_threshold():
    share = alone(np.full(10, TABLE.threshold_db[4]), {"model": "perfect"})["ceiling_share"]
    assert 0.99 < share <= 1


def test_a_strong_user_can_have_all_of_the_ceiling():
    assert alone(np.full(50, 40.0), REAL)["ceiling_share"] == pytest.approx(1, abs=1e-3)


def with_margins(attempts_db, runs):
    """One report fixes a scheme. The attempts of each small block then meet these margins to its threshold."""
    link = REAL | {"report_period_s": 1000, "outer_loop_step_db": 0, "round_trip_s": 0.005}
    sinr_db = TABLE.threshold_db[4] + np.tile(attempts_db, 250)
    sinr_db[0] = TABLE.threshold_db[4] + 0.05
    return alone(sinr_db, link, runs, lambda frame: frame % 4 == 0, frame={"subchannels": 1})


def test_blocks_that_pass_only_by_chase_combining_do_not_pass_it():
    found = with_margins([-5.3] * 4, 1)
    assert found["throughput_mbps"] == pytest.approx(250 * TABLE.efficiency[4] / (4 * 0.005e6), rel=0.01)
    assert found["ceiling_share"] <= 1


def test_free_luck_on_an_erased_channel_does_not_pass_it(monkeypatch):
    """Each attempt draws its luck anew, so the curves alone are no bound."""
    attempts_db = [-0.3, ERASED_DB, ERASED_DB, ERASED_DB]
    assert with_margins(attempts_db, 8)["ceiling_share"].mean() <= 1
    monkeypatch.setattr(SinrEncoder, "envelope", McsEnvelope(2, attempts=0))
    assert with_margins(attempts_db, 8)["ceiling_share"].mean() > 1.01


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("world", [SELECTIVE, NETWORK], ids=["cell", "network"])
def test_all_schedulers_have_one_ceiling_and_none_passes_it(world, streamed, monkeypatch):
    settings = world | {"frames": 300, "warmup_frames": 50, "link": REAL}
    whole = play("pf", settings, metrics=METRICS).metrics
    if streamed:
        monkeypatch.setattr(resources, "sample_frames", lambda scenario: 40)
    found = play("optimal", settings, metrics=METRICS)
    best_mbps = found.metrics["fair_throughput_mbps"] / found.metrics["ceiling_share"]
    assert best_mbps == pytest.approx(whole["fair_throughput_mbps"] / whole["ceiling_share"], rel=1e-3)
    assert (found.checks["ceiling_error"] < 1e-3).all()
    assert ((whole["ceiling_share"] > 0) & (whole["ceiling_share"] < 1)).all()


def test_late_reports_are_the_links_loss_and_a_poor_choice_the_schedulers():
    """The fourth user is out of reach, and must not cost the replay a quarter of the cell."""
    sinr_db = 10 * np.log10(np.random.default_rng(2).exponential([3, 10, 30, 1e-3], (1500, 4)))
    settings = {"users": 4, "frames": 1500, "link": REAL, "average": {"window_frames": 300}}
    fair, blind = (
        play(name, settings, 1, metrics=METRICS, inputs=Inputs(sinr_db=sinr_db)).metrics for name in ("pf", "rr")
    )
    assert fair["scheduler_loss"] < 0.02 < 0.2 < blind["scheduler_loss"]
    assert fair["link_loss"] > 0.4
    assert fair["ceiling_share"] + fair["link_loss"] + fair["scheduler_loss"] == pytest.approx(1)
    assert "link_loss" not in play("pf", {"frames": 5}, metrics=METRICS).metrics
