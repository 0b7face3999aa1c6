"""The columns of a MAC log in the trace, against the metrics and the standard's tables."""

import numpy as np
import pytest

from allocators import Allocator, create, serve_by_subband
from simulator import Scenario, simulate
from simulator.link.mcs import mcs_table

PRBS, RES_PER_PRB, SPECIAL_SHARE = 12, 144, 0.5
FRAME = {"duration_s": 0.0005, "subchannels": PRBS, "subcarriers": 12, "slots": 12, "subband_subchannels": 4}
FRAME |= {"tdd_pattern": "UDDS", "special_share": SPECIAL_SHARE}
CHANNEL = {"distances_m": [300, 500, 700], "extra_loss_db": 28, "delay_profile": "independent", "doppler_hz": 30}


def traced(link, allocator=lambda: create("pf", whole_subbands=True), settings=None, **options):
    scenario = Scenario(**{"frames": 400, "frame": FRAME, "channel": CHANNEL, "link": link} | (settings or {}))
    return simulate(scenario, {"one": allocator}, range(2), trace_runs=2, **options)["one"]


@pytest.mark.parametrize("model", ["ideal", "perfect", "real"])
def test_prbs_and_block_sizes_add_up(model):
    trace = traced({"model": model}).trace
    res_per_prb = RES_PER_PRB * np.tile([0, 1, 1, SPECIAL_SHARE], 100)[:, None]
    in_use = trace["prbs"] + trace["retransmitted_prbs"]
    is_sent = ~np.isnan(trace["acknowledged"])
    assert ((in_use > 0) == is_sent).all() and (np.isnan(trace["mcs"]) != is_sent).all()
    np.testing.assert_allclose((in_use * res_per_prb)[is_sent], trace["resource"][is_sent])
    assert in_use.sum(axis=2)[:, 3::4].max() == pytest.approx(PRBS)  # an S slot has as many PRBs
    is_new = trace["prbs"] > 0
    if model != "ideal":
        efficiency = mcs_table(2).efficiency[trace["mcs"][is_new].astype(int)]
        np.testing.assert_allclose(trace["tb_bits"][is_new], (trace["prbs"] * res_per_prb)[is_new] * efficiency)
    alone = trace["retransmitted_prbs"] == 0
    delivered_bits = np.nan_to_num(trace["tb_bits"] * trace["acknowledged"])
    np.testing.assert_allclose(delivered_bits[alone], trace["served_bits"][alone])


def test_the_ideal_link_logs_its_amc_mode():
    channel = {"distances_m": [10, 1000], "extra_loss_db": 26, "fading": "none"}  # 72 and 12 dB
    trace = traced({}, settings={"channel": channel}).trace
    assert [set(trace["mcs"][0, :, ue][trace["prbs"][0, :, ue] > 0]) for ue in (0, 1)] == [{7}, {3}]
    np.testing.assert_allclose(trace["sinr_db"][0, 1], [72, 12], atol=1e-3)


def test_failures_give_the_initial_bler_and_are_retransmitted_in_the_same_mcs():
    outcome = traced({"model": "real", "round_trip_s": 0.002})
    trace, is_new = outcome.trace, outcome.trace["prbs"] > 0
    failed = is_new & (trace["acknowledged"] == 0)
    np.testing.assert_allclose(failed.sum(axis=(1, 2)) / is_new.sum(axis=(1, 2)), outcome.metrics["first_bler"])
    only_again = (trace["retransmitted_prbs"] > 0) & ~is_new
    assert only_again.any()
    for run, slot, ue in zip(*np.nonzero(only_again), strict=True):
        assert trace["mcs"][run, slot, ue] in trace["mcs"][run, :slot, ue][failed[run, :slot, ue]]


def test_the_report_is_what_the_scheduler_saw():
    seen, seen_by_subband = [], []

    class Watching(Allocator):
        batched = True

        def solve(self, problem):
            seen.append([problem.sinr_db.copy(), problem.cqi.copy(), problem.rank.copy()])
            seen_by_subband.append(problem.subband_cqi.copy())
            return serve_by_subband(problem, problem.subband_quality)

    trace = traced({"model": "real"}, Watching).trace
    logged = np.array([trace[name] for name in ("sinr_db", "cqi", "rank")]).transpose(2, 0, 1, 3)
    np.testing.assert_allclose(logged[np.arange(400) % 4 > 0], seen, atol=1e-3)
    np.testing.assert_array_equal(trace["subband_cqi"].swapaxes(0, 1)[np.arange(400) % 4 > 0], seen_by_subband)
    assert np.isnan(trace["cqi"][:, 0]).all()


def test_trace_users_keeps_every_flow_of_those_ues():
    settings = {"flows": [{"traffic": {"model": "poisson", "rate_mbps": 0.5}}, {}]}
    whole, some = (traced({}, settings=settings, trace_users=chosen).trace for chosen in (None, [2, 0]))
    for name, values in whole.items():
        np.testing.assert_array_equal(some[name], values[:, :, [0, 1, 4, 5]])
    np.testing.assert_allclose(whole["tb_bits"][..., 2], whole["served_bits"][..., 2:4].sum(axis=2))
    with pytest.raises(ValueError, match="the UEs 0 to 2"):
        traced({}, trace_users=[3])
