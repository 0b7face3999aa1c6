"""The ceiling under contracts and the guarantees' headroom, against closed forms and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from cells import NETWORK, SELECTIVE, play

from simulator import Inputs, Scenario, Simulation
from simulator.metrics.bounds import resources

METRICS = ["ceiling_share", "fair_throughput_mbps"]
STEADY_DB, STEADY_MBPS = [30.0, 15, 6], np.array([6.75, 4.5, 1.5])  # the rates with the whole band


def steady(contracts, time_shares, metrics=METRICS, **settings):
    """Three users on steady channels, each a group of its own, who get these shares of every frame."""
    scenario = Scenario(frames=20, groups=[{"users": 1} | contract for contract in contracts], **settings)
    run = Simulation(scenario, range(1), metrics=metrics, inputs=Inputs(sinr_db=np.tile(STEADY_DB, (20, 1))))
    while not run.finished:
        run.step(7500 * np.array([time_shares]))
    return {name: values[0] for name, values in run.outcome().metrics.items()}


@pytest.mark.parametrize(
    ("contracts", "best_shares"),
    [
        ([{"guaranteed_mbps": 1}, {}, {"guaranteed_mbps": 0.9}], [0.2, 0.2, 0.6]),
        ([{"guaranteed_mbps": 1}, {}, {}], [1 / 3, 1 / 3, 1 / 3]),
        ([{"limit_mbps": 0.675}, {}, {}], [0.1, 0.45, 0.45]),
        ([{"min_share": 0.5}, {"min_share": 0.3}, {"min_share": 0.2}], [0.5, 0.3, 0.2]),
        ([{"max_share": 0.1}, {"min_share": 0.6, "max_share": 0.6}, {}], [0.1, 0.6, 0.3]),
        ([{"max_share": 0.1}, {"max_share": 0.2}, {"max_share": 0.3}], [0.1, 0.2, 0.3]),
        ([{"min_share": 0.8, "limit_mbps": 0.675}, {}, {}], [0.1, 0.45, 0.45]),
    ],
)
def test_the_best_shares_of_time_have_all_of_the_ceiling(contracts, best_shares):
    found = steady(contracts, best_shares)
    assert 0.999 < found["ceiling_share"] <= 1
    assert found["contract_cost"] == pytest.approx(1 - 3 * np.prod(best_shares) ** (1 / 3), abs=1e-3)


@pytest.mark.parametrize("guaranteed_mbps", [[1, 0, 0.9], [3, 2, 1], [0, 0.01, 0]])
def test_the_headroom_on_steady_channels(guaranteed_mbps):
    found = steady([{"guaranteed_mbps": mbps} for mbps in guaranteed_mbps], [0.3] * 3)
    exact = 1 / (guaranteed_mbps / STEADY_MBPS).sum()
    assert 1 - 1e-9 <= found["guarantee_headroom"] / exact <= 1.001
    assert np.isnan(found["ceiling_share"]) == (exact < 1)


def test_the_shares_of_others_take_headroom_away():
    found = steady([{"guaranteed_mbps": 1}, {"min_share": 0.6}, {}], [0.3] * 3, ["guarantee_headroom"])
    assert found["guarantee_headroom"] == pytest.approx(0.4 * 6.75, rel=1e-3)


def test_a_guarantee_for_a_user_out_of_reach_has_no_headroom():
    settings = {"frames": 5, "groups": [{"users": 2, "guaranteed_mbps": 0.1}]}
    found = play("pf", settings, 1, metrics=METRICS, inputs=Inputs(sinr_db=np.tile([30.0, -10], (5, 1))))
    assert found.metrics["guarantee_headroom"] == 0


@pytest.mark.parametrize(
    ("contracts", "kept", "shaded", "broken"),
    [
        ([{}, {}, {"guaranteed_mbps": 1.35}], [0.05, 0.05, 0.9], [0.054, 0.054, 0.892], [0.1, 0.1, 0.8]),
        ([{}, {}, {"min_share": 0.9}], [0.05, 0.05, 0.9], [0.054, 0.054, 0.892], [0.1, 0.1, 0.8]),
        ([{}, {}, {"max_share": 0.1}], [0.45, 0.45, 0.1], [0.4496, 0.4496, 0.1008], [0.4, 0.4, 0.2]),
    ],
)
def test_shading_a_contract_loses_and_breaking_it_passes_the_ceiling(contracts, kept, shaded, broken):
    kept, shaded, broken = (steady(contracts, shares) for shares in (kept, shaded, broken))
    assert shaded["fair_throughput_mbps"] > kept["fair_throughput_mbps"]
    assert shaded["ceiling_share"] < kept["ceiling_share"] <= 1 < broken["ceiling_share"]


def test_passing_a_limit_earns_nothing():
    at_limit, beyond = (steady([{"limit_mbps": 0.675}, {}, {}], [share, 0.4, 0.4]) for share in (0.1, 0.2))
    assert beyond["ceiling_share"] == pytest.approx(at_limit["ceiling_share"])


GROUPS = [
    {"users": 2, "guaranteed_mbps": 0.9},
    {"users": 2, "min_share": 0.4, "weight": 0.5},
    {"users": 1, "max_share": 0.05, "weight": 3},
    {"users": 1, "limit_mbps": 0.1},
]


@pytest.mark.parametrize(("alpha", "streamed"), [(1, False), (1, True), (0.3, False), (2, True)])
@pytest.mark.parametrize("world", [{"channel": {"extra_loss_db": 20}}, SELECTIVE], ids=["flat", "selective"])
def test_both_equal_cvxpy(world, alpha, streamed, monkeypatch):
    if streamed:
        monkeypatch.setattr(resources, "sample_frames", lambda scenario: 9)
    settings = world | {"frames": 40, "groups": GROUPS, "utility": {"name": "alpha-fair", "alpha": alpha}}
    settings["channel"] = settings["channel"] | {"distances_m": [300, 500, 400, 700, 300, 600]}
    found = play("max-rate" if alpha < 1 else "rr", settings, 2, metrics=METRICS, trace_runs=2)
    size = np.tile(Scenario(**settings).frame.subband_size, 40) / (40 * 7500)
    qualities = found.trace.get("subband_quality", found.trace["quality"][..., None])
    weight = np.array([1, 1, 0.5, 0.5, 3, 1]) / 7
    for run, quality in enumerate(qualities.transpose(0, 2, 1, 3).reshape(2, 6, -1)):
        part, mbps, factor = cp.Variable(quality.shape, nonneg=True), cp.Variable(6), cp.Variable()
        rules = [cp.sum(part, axis=0) <= 1, mbps <= cp.sum(cp.multiply(part, 6.75 * quality * size), axis=1)]
        rules += [cp.sum(part[2:4] @ size) >= 0.4, part[4] @ size <= 0.05, mbps[5] <= 0.1, mbps[:2] >= 0.9 * factor]
        headroom = cp.Problem(cp.Maximize(factor), rules).solve(solver=cp.CLARABEL)
        assert 1 - 1e-6 <= found.metrics["guarantee_headroom"][run] / headroom <= 1.001
        utility = weight @ (cp.log(mbps) if alpha == 1 else cp.power(mbps, 1 - alpha) / (1 - alpha))
        utility = cp.Problem(cp.Maximize(utility), [*rules, factor == 1]).solve(solver=cp.CLARABEL)
        best_mbps = np.exp(utility) if alpha == 1 else ((1 - alpha) * utility) ** (1 / (1 - alpha))
        ceiling_mbps = found.metrics["fair_throughput_mbps"][run] / found.metrics["ceiling_share"][run]
        assert 1 - 1e-6 <= ceiling_mbps / best_mbps <= 1.001


@pytest.mark.parametrize("link", ["ideal", "real"])
def test_the_searches_settle_in_a_network_with_packets(link):
    video = {"users": 1, "guaranteed_mbps": 0.3, "traffic": {"model": "poisson", "rate_mbps": 1, "packet_bytes": 200}}
    settings = NETWORK | {"frames": 200, "link": {"model": link}, "groups": [video, {"max_share": 0.6}]}
    found = play("pf", settings, 4, metrics=METRICS)
    assert (found.metrics["guarantee_headroom"] > 1).all()
    assert (found.checks["ceiling_error"] < 1e-3).all()
    assert (found.checks["headroom_error"] < 1e-3).all()
