"""`contract-fair`, `sliced` and `qos`, against closed forms, the ceiling, and their sources' rules."""

import numpy as np
import pytest
from cells import NEAR, play

from allocators import Allocator, Logarithmic, Problem, create, rule

RATES = np.array([1, 0.5, 0.25, 0.8])


def mean_shares(allocator, quality, frames=1500, **hints):
    """By (users, subbands), on a steady channel, after a third as many frames again. Each subband has 100 units."""
    problem = Problem.from_subbands(np.reshape(quality, (len(quality), -1)), 100, utility=Logarithmic(1), **hints)
    return np.mean([allocator.allocate(problem).grid for _ in range(frames * 4 // 3)][-frames:], axis=0) / 100


@pytest.mark.parametrize(
    ("contracts", "shares"),
    [
        ({"guaranteed_rate": [0, 20, 1, 0]}, [0.2, 0.4, 0.2, 0.2]),  # max(guarantee / rate, a common level)
        ({"limit_rate": [10, np.inf, np.inf, np.inf]}, [0.1, 0.3, 0.3, 0.3]),
        ({"limit_rate": 5}, 0.05 / RATES),
        ({"group": [0, 1, 1, 1], "min_share": [0.7, 0.3, 0.3, 0.3]}, [0.7, 0.1, 0.1, 0.1]),
        ({"group": [0, 0, 1, 1], "max_share": [0.2, 0.2, 0.4, 0.4]}, [0.1, 0.1, 0.2, 0.2]),
    ],
)
def test_contract_fair_finds_the_closed_form(contracts, shares):
    np.testing.assert_allclose(mean_shares(create("contract-fair"), RATES, **contracts)[:, 0], shares, rtol=0.02)


def test_guarantees_that_cannot_be_kept_fall_short_evenly_and_an_outage_harms_nobody():
    guarantees = np.array([60, 10, 30, 5])
    shares = mean_shares(create("contract-fair"), [1, 0.5, 0.25, 0], guaranteed_rate=guarantees)[:3, 0]
    np.testing.assert_allclose(100 * shares * RATES[:3] / guarantees[:3], 1 / (0.6 + 0.2 + 1.2), rtol=0.02)


def test_contract_fair_counts_what_was_delivered_and_not_what_it_allocated():
    """The link loses half of all data, so a guarantee of 30 needs 60 of the 100 units."""
    allocator, history = create("contract-fair"), [np.zeros(3)]
    for _ in range(2000):
        hints = {"guaranteed_rate": [30, 0, 0], "last_delivered": history[-1] / 2}
        history.append(allocator.allocate(Problem(np.ones(3), total=100, utility=Logarithmic(1), **hints)).resource)
    np.testing.assert_allclose(np.mean(history[500:], axis=0), [60, 20, 20], rtol=0.02)


def mixed(mbps):
    contracts = [{"guaranteed_mbps": 0.7 * mbps}, {"min_share": 0.35}, {"max_share": 0.1}, {"limit_mbps": 0.2 * mbps}]
    channel = {"distances_m": [200, 500] * 4, "extra_loss_db": 26}
    return {"frames": 2500, "warmup_frames": 500, "channel": channel, "groups": [{"users": 2} | c for c in contracts]}


@pytest.mark.parametrize(("frame", "mbps"), [({}, 1), ({"duration_s": 5e-5, "subband_subchannels": 6}, 100)])
def test_contract_fair_comes_near_the_ceiling_at_any_rate_and_frame_length(frame, mbps):
    settings = mixed(mbps) | {"frame": frame}
    settings["channel"]["delay_profile"] = "independent" if frame else "flat"
    metrics = play("contract-fair", settings, metrics=["ceiling_share"]).metrics
    assert (metrics["contracts_kept"] == 1).all()
    assert (metrics["ceiling_share"] > 0.98).all()


def test_contract_fair_keeps_the_contracts_on_the_real_link_with_tdd():
    settings = mixed(2) | {"link": {"model": "real"}, "frame": {"duration_s": 0.001, "tdd_pattern": "DDDSU"}}
    settings["channel"]["doppler_hz"] = 20
    assert (play("contract-fair", settings, metrics=[]).metrics["contracts_kept"] == 1).all()


@pytest.mark.parametrize("minimum", [{"guaranteed_mbps": 3}, {"min_share": 0.5}])
def test_contract_fair_gives_a_light_user_its_data_and_the_others_the_rest(minimum):
    light = {"users": 1, "traffic": {"model": "constant", "rate_mbps": 2.5, "deadline_s": 0.05}} | minimum
    settings = {"channel": NEAR, "frames": 800, "warmup_frames": 200, "groups": [light, {"users": 5}]}
    outcome = play("contract-fair", settings, runs=1)
    np.testing.assert_allclose(outcome.per_group["throughput_mbps"], [[2.5, 6.75 - 2.5]], rtol=0.02)
    assert outcome.metrics["contracts_kept"] == 1


@pytest.mark.parametrize("between", ["static", "nvs", "channel-aware"])
def test_slices_get_their_minimum_and_equal_parts_of_the_rest_up_to_their_maximum(between):
    contracts = {"group": [0, 1, 2], "min_share": [0.5, 0.1, 0.1], "max_share": [1, 1, 0.1]}
    shares = mean_shares(create("sliced", between=between), np.tile(RATES[:3, None], 3), 300, **contracts)
    np.testing.assert_allclose(shares.mean(axis=1), [0.65, 0.25, 0.1], atol=0.01)


@pytest.mark.parametrize(("between", "share"), [("static", 0.5), ("nvs", 0.8), ("channel-aware", 0.8)])
def test_only_a_static_slice_lends_nothing(between, share):
    contracts = {"group": [0, 1], "min_share": 0.5, "max_share": [1, 0.8], "backlog": [0, np.inf]}
    shares = mean_shares(create("sliced", between=between), np.ones((2, 4)), 150, **contracts)
    np.testing.assert_allclose(shares.mean(axis=1), [0, share], atol=0.01)


def test_each_upper_level_lays_its_slices_out_in_its_own_way():
    """Slice 0 would serve its second user, who is best on the upper half. Its first user is best on the lower."""
    quality = [[1, 1, 0.1, 0.1], [0.2, 0.2, 0.9, 0.9], [0.5] * 4]
    contracts = {"group": [0, 0, 1], "min_share": 0.5, "average_rate": [100, 1, 1]}

    def layout(between):
        return mean_shares(create("sliced", between=between), quality, 30, **contracts)[1:].tolist()

    assert layout("static") == [[1, 1, 0, 0], [0, 0, 1, 1]]
    assert layout("nvs") == [[0.5] * 4] * 2
    assert layout("channel-aware") == [[0, 0, 1, 1], [1, 1, 0, 0]]


def test_a_channel_aware_slice_with_little_data_leaves_the_rest_to_the_others():
    contracts = {"group": [0, 1], "min_share": [0.8, 0.2], "backlog": [150, np.inf]}
    shares = mean_shares(create("sliced"), np.ones((2, 10)), 30, **contracts)
    np.testing.assert_allclose(shares.sum(axis=1), [1.5, 8])


class Lottery(Allocator):
    def solve(self, problem):
        return problem.total * (np.arange(problem.users) == self.rng.integers(problem.users))


def test_each_group_has_its_own_allocator_and_each_run_its_own_luck():
    groups = [{"name": name, "users": 2} for name in ("best", "luck")]
    settings = {
        "frames": 60,
        "groups": groups,
        "channel": {"distances_m": [10, 900] * 2, "extra_loss_db": 30, "fading": "none"},
    }
    parameters = {"within": {"best": "max-rate", "luck": Lottery}}
    both, second = (play("sliced", settings, runs, parameters).per_user["resource_share"] for runs in (2, range(1, 2)))
    np.testing.assert_allclose(both[:, :2], [[0.5, 0]] * 2, atol=0.02)
    assert both[:, 2:].min() > 0.1
    np.testing.assert_array_equal(both[1:], second)


def test_a_rule_can_be_the_upper_level():
    @rule
    def last_slice(users):
        return users.group

    shares = mean_shares(create("sliced", between=last_slice), RATES, 3, group=[0, 0, 1, 1])
    assert shares[:, 0].tolist() == [0, 0, 0, 1]


def test_slices_divide_max_users():
    problem = Problem(np.ones(6), total=60, backlog=1, group=[0, 0, 0, 1, 1, 1], utility=Logarithmic(1))
    banded = Problem.from_subbands(np.ones((6, 2)), 30, backlog=1, group=problem.group, utility=Logarithmic(1))
    assert np.count_nonzero(create("sliced", max_users=3).allocate(banded).resource) == 3
    assert np.count_nonzero(create("sliced", between="nvs", max_users=3).allocate(problem).resource) == 3


@pytest.mark.parametrize("guarantee_first", [True, False])
def test_qos_is_the_product_of_its_weights(guarantee_first):
    rng, shape = np.random.default_rng(1), (300, 4)
    quality, average, weight = rng.uniform(0.1, 1, shape), rng.uniform(20, 200, shape), rng.uniform(0.5, 1, shape)
    guarantee, delay_ms = np.array([60, 60, 0, 0]), rng.integers(0, 20, shape)
    hints = {"head_delay_s": (delay_ms + 0.5) / 1e3, "deadline_s": [0.02, np.inf] * 2, "guaranteed_rate": guarantee}
    hints["priority_level"] = level = rng.choice([5, 20, 68, 90, 127], shape)
    problem = Problem(quality, total=1000, average_rate=average, utility=Logarithmic(1, weight=weight), **hints)
    product = 1000 * quality / average**2
    if guarantee_first:
        product[(average < guarantee) & (product < 1)] = 1
    product[:, :2] *= 60 / average[:, :2]
    product[:, ::2] *= np.where(delay_ms, delay_ms / 20, 1)[:, ::2]
    served = create("qos", guarantee_first=guarantee_first).allocate(problem).resource
    np.testing.assert_array_equal(served.argmax(axis=1), (product * weight * (128 - level)).argmax(axis=1))
