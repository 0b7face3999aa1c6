"""The key `goal`, and who may win it."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from commands import write

from experiments import InputError
from experiments.campaign.neglect import Service
from experiments.config.campaign import load_campaign
from experiments.ranking import objection, ranked, tie_breakers

PACKETS = {"model": "poisson", "rate_mbps": 0.3}


@pytest.mark.parametrize(
    ("config", "goal"),
    [
        ({}, "fair_throughput_mbps"),
        ({"traffic": PACKETS}, "mean_delay_ms"),
        ({"traffic": {"model": "ftp3"}}, "perceived_throughput_mbps"),
        ({"traffic": PACKETS | {"deadline_s": 0.05}}, "late_rate"),
        ({"traffic": PACKETS | {"deadline_s": [0.05, None]}}, "mean_delay_ms"),
        ({"metrics": ["resource_share", "late_rate", "jain_index"]}, "jain_index"),
        ({"metrics": ["decision_time_ms"]}, "utility_sum"),
        ({"extends": "scenario2"}, "utility_sum"),
        ({"goal": "Jain-Index", "metrics": []}, "jain_index"),
    ],
)
def test_the_goal_suits_the_traffic_and_is_measured(config, goal):
    campaign = load_campaign(config)
    assert campaign.resolved["goal"] == goal
    assert goal in campaign.cases[0].settings["metrics"]


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ("late_rate", "not measured with this traffic"),
        ("resource_share", "cannot rank"),
        ("scheduler_loss", "cannot rank"),
        ("troughput_mbps", "Did you mean 'throughput_mbps'"),
    ],
)
def test_a_metric_that_cannot_be_the_goal_is_refused_with_its_line(here, goal, message):
    with pytest.raises(InputError, match=f"c.yaml:2: goal: .*{message}"):
        load_campaign(write("c.yaml", f"runs: 2\ngoal: {goal}\n"))


@dataclass(eq=False)
class Means:
    goal: str
    means: dict
    contracts_broken: float = 0
    service = Service({}, {})

    @property
    def per_run(self):
        return {metric: np.full(2, value) for metric, value in self.means.items()}

    def mean(self, metric):
        return self.means.get(metric, math.nan)


def test_a_perceived_throughput_is_not_won_by_delivering_less():
    goal = "perceived_throughput_mbps"
    cheat, honest = Means(goal, {goal: 3, "undelivered_rate": 0.1}), Means(goal, {goal: 2, "undelivered_rate": 0})
    assert ranked([cheat, honest], goal, 1) == [honest, cheat]
    assert objection(cheat, [cheat, honest], goal) == "delivers less than others"
    honest.means["undelivered_rate"] = 0.1  # if nobody avoids it, it is no argument
    assert ranked([honest, cheat], goal, 1) == [cheat, honest]


@pytest.mark.parametrize(
    ("broken", "broken_by_rival", "is_out"), [(0.001, 0, True), (0.5, 0.1, True), (0.1, 0.095, False), (0, 0, False)]
)
def test_breaking_contracts_wins_nothing(broken, broken_by_rival, is_out):
    goal = "fair_throughput_mbps"
    greedy, careful = Means(goal, {goal: 2}, broken), Means(goal, {goal: 1}, broken_by_rival)
    assert ranked([greedy, careful], goal, 1)[0] is (careful if is_out else greedy)


def test_without_late_packets_less_delay_breaks_the_tie():
    slow, quick = (Means("late_rate", {"late_rate": 0, "mean_delay_ms": delay_ms}) for delay_ms in (9, 1))
    assert ranked(sorted([slow, quick], key=tie_breakers), "late_rate", -1) == [quick, slow]


GOLD = {"groups": [{"name": "gold", "users": 1, "guaranteed_mbps": 1}, {"name": "bulk", "users": 2}]}


@pytest.mark.parametrize(
    ("config", "bounds"),
    [
        ({}, []),
        ({"allocators": ["strongest"]}, ["ceiling_share"]),
        ({"allocators": ["strongest"], "goal": "jain_index"}, []),
        ({"allocators": ["strongest"], "utility": ["logarithmic", "exponential"]}, []),
        (GOLD, ["ceiling_share", "guarantee_headroom"]),
        (GOLD | {"traffic": PACKETS}, ["guarantee_headroom"]),
    ],
)
def test_the_bounds_that_a_verdict_needs_are_measured_unasked_where_they_hold(config, bounds):
    measured = load_campaign(config).cases[0].settings["metrics"]
    assert [name for name in ("ceiling_share", "guarantee_headroom") if name in measured] == bounds
