import tracemalloc
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from cells import NEAR, NETWORK, SELECTIVE, play
from subband_oracles import cvxpy_optimum

from allocators import create
from simulator import Inputs, Scenario, simulate
from simulator.metrics.bounds import ceiling, resources

METRICS = ["standard", "ceiling_share"]
GROUPS = [
    {"users": 2, "weight": 3},
    {"users": 3, "traffic": {"model": "poisson", "rate_mbps": 0.5, "packet_bytes": 200}},
]


def power_mean(values, weight, alpha):
    if alpha == 1:
        return np.exp(np.average(np.log(values), weights=weight))
    return np.average(values ** (1 - alpha), weights=weight) ** (1 / (1 - alpha))


def mbps_alone(found, run, carried_mbps, warmup_frames=10):
    """Each user's queue, played frame by frame with the whole cell. `carried_mbps` is by (users, goods)."""
    backlog, served = found.trace["backlog_bits"][run], found.trace["served_bits"][run]
    with np.errstate(invalid="ignore"):
        arrived = np.nan_to_num(backlog[1:] - (backlog - served)[:-1], nan=1e12)[warmup_frames - 1 :]
    queue, sent = np.zeros((2, len(carried_mbps)))
    for bits, room in zip(arrived, carried_mbps.reshape(len(queue), len(arrived), -1).sum(axis=2).T, strict=True):
        queue += bits / (len(arrived) * 0.005 * 1e6)
        sent, queue = sent + np.minimum(queue, room), np.maximum(queue - room, 0)
    return sent


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("alpha", [0.3, 1, 2])
@pytest.mark.parametrize("world", [{"channel": {"extra_loss_db": 26}}, SELECTIVE], ids=["flat", "selective"])
def test_the_ceiling_equals_cvxpy(world, alpha, streamed, monkeypatch):
    if streamed:
        monkeypatch.setattr(resources, "sample_frames", lambda scenario: 9)
    settings = world | {
        "frames": 50,
        "warmup_frames": 10,
        "groups": GROUPS,
        "utility": {"name": "alpha-fair", "alpha": alpha},
    }
    found = play("optimal", settings, 3, metrics=METRICS, trace_runs=3)
    size = np.tile(Scenario(**settings).frame.subband_size, 40) * 4.5 / (40 * 0.005 * 1e6)  # Mb/s at quality 1
    qualities = found.trace.get("subband_quality", found.trace["quality"][..., None])[:, 10:]
    for run, quality in enumerate(qualities.transpose(0, 2, 1, 3).reshape(3, 5, -1)):
        cap_mbps = mbps_alone(found, run, quality * size)
        counted = cap_mbps > 0
        weight = np.array([3, 3, 1, 1, 1])[counted]

        def mean_utility(y, weight=weight):
            return weight @ (cp.log(y) if alpha == 1 else cp.power(y, 1 - alpha) / (1 - alpha)) / weight.sum()

        utility = cvxpy_optimum(quality[counted] * size, np.ones(len(size)), cap_mbps[counted], mean_utility)
        best = np.exp(utility) if alpha == 1 else ((1 - alpha) * utility) ** (1 / (1 - alpha))
        ours = power_mean(np.minimum(found.per_user["throughput_mbps"][run], cap_mbps)[counted], weight, alpha)
        assert 1 - 1e-6 <= ours / found.metrics["ceiling_share"][run] / best <= 1.001


@pytest.mark.parametrize("alpha", [0.05, 1, 3, 20])
@pytest.mark.parametrize(
    "world",
    [
        {"channel": {"extra_loss_db": 30, "shadowing_std_db": 6}},
        {"channel": {"extra_loss_db": 28, "fading": "none"}, "groups": GROUPS},
        {"channel": {"extra_loss_db": 28, "doppler_hz": 1}, "traffic": {"model": "on-off"}, "users": 7},
        {"frames": 3, "warmup_frames": 0, "users": 30},
        SELECTIVE | {"traffic": {"model": "poisson", "rate_mbps": 0.4, "deadline_s": 0.05}},
        NETWORK,
    ],
)
def test_no_scheduler_passes_it_and_the_search_settles(world, alpha):
    settings = {"frames": 200, "warmup_frames": 50, "utility": {"name": "alpha-fair", "alpha": alpha}} | world
    rivals = {name: partial(create, name) for name in ("optimal", "pf", "max-rate", "bet")}
    for found in simulate(Scenario(**settings), rivals, range(10), metrics=METRICS).values():
        assert ((found.metrics["ceiling_share"] >= 0) & (found.metrics["ceiling_share"] <= 1)).all()
        assert (found.checks["ceiling_error"] < 1e-3).all()


@pytest.mark.parametrize("alpha", [0.2, 1, 3])
def test_the_search_settles_where_users_seldom_meet_a_rival(alpha):
    channel = {"delay_profile": "veh-a", "extra_loss_db": 45, "redraw": "frame"}
    settings = {"users": 3, "frames": 150, "frame": {"subband_subchannels": 1}, "channel": channel}
    found = play("max-rate", settings | {"utility": {"name": "alpha-fair", "alpha": alpha}}, 30, metrics=METRICS)
    assert (found.checks["ceiling_error"] < 1e-3).all()


def test_static_channels_by_hand():
    """The ceiling gives each user half the time. Equal throughput gives each 4.5 / 5.5 of the lower rate."""
    inputs = Inputs(sinr_db=np.tile([30.0, 6, -10], (400, 1)))  # nobody could serve the third
    shares = {
        name: play(name, {"users": 3, "frames": 400}, 1, options, metrics=METRICS, inputs=inputs).metrics[
            "ceiling_share"
        ]
        for name, options in (("rr", {}), ("bet", {"block_size": 1, "turn": "block"}), ("max-rate", {}))
    }
    assert 0.999 < shares["rr"] <= 1
    assert shares["bet"] == pytest.approx(1 / (1 + 1 / 4.5) / np.sqrt(4.5 / 4), rel=1.1e-3)
    assert shares["max-rate"] == 0


def test_data_from_the_warm_up_neither_raises_the_ceiling_nor_earns_credit():
    settings = {
        "frames": 300,
        "warmup_frames": 150,
        "channel": NEAR,
        "traffic": {"model": "constant", "rate_mbps": 0.1},
    }
    assert play("optimal", settings, metrics=METRICS).metrics["ceiling_share"] == pytest.approx(1)


def test_data_that_arrives_too_late_to_be_sent_is_not_asked_for():
    """A lone user is served as well as it can be, however much of its last file is left."""
    settings = {"users": 1, "frames": 700, "traffic": {"model": "ftp3", "rate_mbps": 4}, "channel": NEAR}
    found = play("pf", settings, 6, metrics=METRICS)
    assert (found.per_user["final_queue_bits"] > 1e6).any()
    assert found.metrics["ceiling_share"] == pytest.approx(1, abs=1e-3)


def test_a_user_whose_data_comes_after_its_last_usable_frame_is_left_out():
    inputs = Inputs(sinr_db=np.array([[30.0, 30]] * 2 + [[30, -10]] * 98))
    groups = [{"users": 1}, {"users": 1, "traffic": {"model": "poisson", "rate_mbps": 0.1}}]
    found = play("pf", {"frames": 100, "groups": groups}, 4, metrics=METRICS, inputs=inputs)
    assert ((found.per_user["throughput_mbps"] == 0) & (found.per_user["offered_mbps"] > 0)).any()
    assert (found.metrics["ceiling_share"] > 0.99).all()


@pytest.mark.parametrize("streamed", [False, True])
def test_with_tdd_only_the_downlink_counts(streamed, monkeypatch):
    """User 0 is strong in D frames, user 1 in S frames, and user 2 only in the uplink."""
    if streamed:
        monkeypatch.setattr(resources, "sample_frames", lambda scenario: 9)
    sinr_db = np.tile([[30.0, -10, -10], [30, -10, -10], [-10, 30, -10], [30, 30, 30]], (200, 1))
    settings = {"users": 3, "frames": 799, "warmup_frames": 2, "frame": {"tdd_pattern": "DDSU", "special_share": 0.5}}
    found = play("max-rate", settings, 1, metrics=METRICS, inputs=Inputs(sinr_db=sinr_db))
    assert 0.999 < found.metrics["ceiling_share"] <= 1
    assert found.metrics["resource_share"] == pytest.approx(1)
    assert found.metrics["out_of_reach"] == 1 / 3
    assert found.checks["outage_share"] == pytest.approx(2 / 3)


@pytest.mark.parametrize("link", ["ideal", "perfect"])
def test_with_tdd_a_lone_user_with_files_has_all_of_the_ceiling(link):
    settings = {"users": 1, "frames": 700, "traffic": {"model": "ftp3", "rate_mbps": 4}, "channel": NEAR}
    found = play("pf", settings | {"frame": {"tdd_pattern": "DSU"}, "link": {"model": link}}, 6, metrics=METRICS)
    assert found.metrics["ceiling_share"] == pytest.approx(1, abs=1e-3)


def test_it_is_computed_once_for_all_allocators(monkeypatch):
    solvers = []
    monkeypatch.setattr(ceiling, "CeilingSolver", lambda *a, make=ceiling.CeilingSolver: solvers.append(1) or make(*a))
    simulate(
        Scenario(frames=20), {name: partial(create, name) for name in ("pf", "rr", "mt")}, range(4), metrics=METRICS
    )
    assert len(solvers) == 4


def test_memory_does_not_grow_with_the_frames():
    def peak_bytes(frames):
        tracemalloc.start()
        play("max-rate", SELECTIVE | {"frames": frames}, 1, metrics=["ceiling_share"])
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    peak_bytes(4000)  # compiles
    assert peak_bytes(16_000) < 1.05 * peak_bytes(4000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"utility": {"name": "exponential"}}, "only the logarithmic and alpha-fair .* --set utility=logarithmic"),
        (NETWORK | {"network": {"sites": 1, "interference": "scheduled"}}, "--set network.interference=full-load"),
    ],
)
def test_where_it_is_no_bound_the_message_names_the_way_out(change, message):
    with pytest.raises(ValueError, match=message):
        play("pf", change, metrics=METRICS)
