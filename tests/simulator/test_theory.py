"""The cases of docs/background/validation.md."""

from functools import partial

import numpy as np
import pytest
from oracles import assert_mean

from allocators import create
from simulator import AmcTable, Inputs, Scenario, simulate

BASELINES = ["round-robin", "max-rate", "proportional-fair", "equal-throughput", "m-lwdf", "exp-pf"]
NEAR = {"distances_m": [10], "fading": "none"}


def outcome(name, runs=1, inputs=None, trace_runs=0, **settings):
    allocator = {name: partial(create, name)}
    return simulate(Scenario(**settings), allocator, range(runs), inputs=inputs, trace_runs=trace_runs)[name]


def static_bytes_per_s(name, full_band, frames):
    """Each user's throughput in a cell whose users have these full-band rates in B/s."""
    rates = sorted(set(full_band) - {0})
    amc = AmcTable(tuple(range(len(rates))), tuple(8 * rate * 0.005 / 7500 for rate in rates))
    sinr_db = np.tile([rates.index(rate) if rate else -1.0 for rate in full_band], (frames + 1500, 1))
    found = outcome(name, inputs=Inputs(amc, sinr_db), users=len(full_band), frames=frames + 1500, warmup_frames=1500)
    return found.per_user["throughput_mbps"][0] * 1e6 / 8


@pytest.mark.parametrize("name", ["proportional-fair", "optimal", "round-robin"])
@pytest.mark.parametrize(
    ("full_band", "expected"),
    [
        ([2196000], [2196000]),
        ([2196000] * 3, [732000] * 3),
        ([2196000] * 15, [146400] * 15),
        ([2196000, 0, 775000, 421000], [732000, 0, 775000 / 3, 421000 / 3]),
    ],
)
def test_static_channels_give_each_user_its_rate_over_n(name, full_band, expected):
    # Turns are whole frames, so a user can be at most one frame of the 3000 off its share.
    assert np.all(np.abs(static_bytes_per_s(name, full_band, 3000) - expected) <= np.array(full_band) / 3000)


def test_equal_throughput():
    found = static_bytes_per_s("equal-throughput", [2196000, 1383000, 775000, 421000, 421000], 20_000)
    assert found == pytest.approx([138516.52] * 5, abs=2 * 2196000 / 20_000)


@pytest.mark.parametrize("users", [1, 3, 8])
def test_max_rate_follows_order_statistics(users):
    found = outcome("max-rate", runs=60, users=users, frames=300, channel={"distances_m": [1000], "extra_loss_db": 28})
    below = np.append(1 - np.exp(-(10 ** ((np.array([5, 8, 10.5, 14, 16, 18, 20]) - 10) / 10))), 1)
    efficiency = np.dot([1, 1.5, 2, 3, 3, 4, 4.5], np.diff(below**users))
    assert_mean(found.metrics["throughput_mbps"], efficiency * 7500 / 0.005 / 1e6)


def test_multi_user_diversity():
    """The gain over round robin is 1 + 1/2 + ... + 1/K in the limit of a long window."""
    users, window, edges = 10, 2000, np.geomspace(1e-3, 20, 256)
    amc = AmcTable(tuple(10 * np.log10(edges[:-1])), tuple(np.sqrt(edges[:-1] * edges[1:])))  # rate = SNR
    settings = {"users": users, "frames": 6000, "warmup_frames": 2000, "inputs": Inputs(amc), "runs": 30}
    settings |= {"channel": {"distances_m": [1000], "extra_loss_db": 38}}
    settings |= {"average": {"window_frames": window, "initial_rate": 25 * 0.29}}
    fair, turns = (
        outcome(name, **settings).metrics["throughput_mbps"] for name in ("proportional-fair", "round-robin")
    )
    assert_mean(fair / turns, sum(1 / k for k in range(1, users + 1)), slack=users / window)


@pytest.mark.parametrize(
    ("traffic", "mean_mbps"),
    [
        ({"model": "on-off"}, 0.75),
        ({"model": "poisson", "rate_mbps": 0.4}, 0.4),
        ({"model": "constant", "rate_mbps": 3}, 3),
    ],
)
def test_offered_load(traffic, mean_mbps):
    found = outcome("optimal", runs=40, frames=2000, traffic=traffic)
    one_packet_mbps = 12_000 / 10 / 1e6  # the bits still gathering at the end
    assert_mean(found.per_user["offered_mbps"].ravel(), mean_mbps, slack=one_packet_mbps)


def test_on_off_sources_start_in_their_steady_state():
    found = outcome("optimal", runs=300, users=30, frames=1, traffic={"model": "on-off", "packet_bytes": 1})
    assert_mean(found.per_user["offered_mbps"].ravel(), 0.75, slack=8 / 0.005 / 1e6)


def test_littles_law():
    traffic, channel = {"model": "poisson", "rate_mbps": 0.4}, {"extra_loss_db": 20, "redraw": "frame"}
    found = outcome("proportional-fair", runs=30, trace_runs=30, frames=2000, traffic=traffic, channel=channel)
    packets_queued = np.ceil(found.trace["backlog_bits"] / 12_000 - 1e-9).sum(axis=2).mean(axis=1)
    assert_mean(packets_queued - 10 * 0.4e6 / 12_000 * found.metrics["mean_delay_ms"] / 1e3, 0)
    assert not found.metrics["overloaded"].any()


def test_delay_of_a_slotted_m_d_1_queue():
    """A frame carries exactly one packet; at load p, the mean delay is 1 + p / (2 (1 - p)) frames."""
    traffic = {"model": "poisson", "packet_bytes": 3375, "rate_mbps": 0.6 * 5.4}
    found = outcome(
        "optimal", 100, users=1, frames=5000, warmup_frames=200, traffic=traffic, channel=NEAR, frame={"slots": 8}
    )
    assert_mean(found.metrics["mean_delay_ms"], 5 * (1 + 0.6 / (2 * 0.4)))
    assert_mean(found.metrics["resource_share"], 0.6)


@pytest.mark.parametrize("name", [*BASELINES, "optimal"])
def test_a_long_outage_harms_nobody(name):
    outage, after = 5000, 1000  # an average that halves in each slot would be below the smallest float after 1100
    sinr_db = np.full((outage + after, 3), 30.0)
    sinr_db[:outage, 0] = -50
    traffic = {"model": "constant", "rate_mbps": 1.5, "buffer_packets": 4}
    settings = {"users": 3, "frames": outage + after, "average": {"window_frames": 2}, "traffic": traffic}
    found = outcome(name, inputs=Inputs(sinr_db=sinr_db), trace_runs=1, **settings)
    served_bits = found.trace["served_bits"][0]
    assert np.isfinite(found.metrics["utility_sum"]).all()
    assert found.trace["average_rate"].min() > 0
    assert not found.trace["resource"][0, :outage, 0].any()
    # The others never wait while it is away, and lose no packet when it is back.
    np.testing.assert_array_equal(served_bits[:outage, 1:], found.trace["backlog_bits"][0, :outage, 1:])
    assert not found.per_user["drop_rate"][0, 1:].any()
    assert served_bits[outage:].sum(axis=0) == pytest.approx([7500 * after] * 3, abs=5 * 12_000)
