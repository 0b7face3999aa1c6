"""The goal, and who may win it. Tuning and the verdict both judge by this file, so they cannot disagree.

A good number does not count if it comes from leaving users or packets behind.
"""

import math
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from simulator import Scenario


class HasMeans(Protocol):
    @property
    def goal(self) -> str:
        """The metric that ranks its campaign."""

    @property
    def contracts_broken(self) -> float:
        """Their share, in the runs in which they might all be kept."""

    def mean(self, metric: str) -> float:
        """NaN if it was not measured."""


Rival = TypeVar("Rival", bound=HasMeans)
NO_GOALS = ("decision_time_ms", "optimality_gap", "scheduler_loss")
"""They depend on the machine, on the frames that each scheduler makes for itself, and on a replay without the link."""
OF_THE_CEILING = ("fair_throughput_mbps", "ceiling_share")
"""The goals that the ceiling bounds. One may rank in place of the other."""
TRAINED_AS = {"ceiling_share": "fair_throughput_mbps"}
"""The ceiling is the same for every candidate, so training computes it only to judge contracts."""
DELAYS = ("mean_delay_ms", "p95_delay_ms")
"""They count delivered packets only."""
FILE_RATES = ("perceived_throughput_mbps", "edge_perceived_throughput_mbps")
TIE_BREAKERS = ("late_rate", "mean_delay_ms")
NOTABLE_SHARE = 0.01
MOSTLY = 0.5


def default_goal(scenarios: Sequence[Scenario]) -> str:
    """The one that suits the traffic at every point of a sweep."""
    if all(scenario.has_deadlines for scenario in scenarios):
        return "late_rate"
    if all(any(traffic.is_files for traffic in scenario.queued_traffic()) for scenario in scenarios):
        return "perceived_throughput_mbps"
    if all(scenario.has_queues for scenario in scenarios):
        return "mean_delay_ms"
    return "fair_throughput_mbps"


def metrics_to_tune_by(goal: str) -> list[str]:
    """The goal, and what the objections and ties need. Flags, such as `starved`, are always measured."""
    return [goal, "undelivered_rate", *TIE_BREAKERS]


def tie_breakers(one: HasMeans) -> list[float]:
    """The lowest goes first. Where no packet is late in training, the shortest delays have the most in reserve."""
    return [math.inf if math.isnan(value) else value for value in map(one.mean, TIE_BREAKERS)]


def _notably_more(one: HasMeans, rivals: Sequence[HasMeans], share: str) -> bool:
    return any(one.mean(share) > rival.mean(share) + NOTABLE_SHARE for rival in rivals)


def _breaks_contracts(one: HasMeans, rivals: Sequence[HasMeans], metric: str) -> str:
    """Where nobody keeps them all, those that break notably more than another rank below."""
    least = min(rival.contracts_broken for rival in rivals)
    allowed = least + NOTABLE_SHARE if least else 0
    return "breaks contracts" if one.contracts_broken > allowed else ""


def _is_mostly_late(one: HasMeans, rivals: Sequence[HasMeans], metric: str) -> str:
    if one.mean("late_rate") > MOSTLY and metric != "late_rate" and _notably_more(one, rivals, "late_rate"):
        return f"has {one.mean('late_rate'):.0%} of its packets late"
    return ""


def _starves(one: HasMeans, rivals: Sequence[HasMeans], metric: str) -> str:
    is_avoidable = any(rival.mean("starved") == 0 for rival in rivals) or _notably_more(one, rivals, "starved")
    is_goal = metric == one.goal or (metric in OF_THE_CEILING and one.goal in OF_THE_CEILING)
    if one.mean("starved") > 0 and (metric in DELAYS or (is_goal and is_avoidable)):
        return "starves users"
    return ""


def _delivers_less(one: HasMeans, rivals: Sequence[HasMeans], metric: str) -> str:
    gains_by_it = metric in DELAYS or (metric == one.goal and metric in FILE_RATES)
    return "delivers less than others" if gains_by_it and _notably_more(one, rivals, "undelivered_rate") else ""


OBJECTIONS: list[Callable[[HasMeans, Sequence[HasMeans], str], str]] = [
    _breaks_contracts,
    _is_mostly_late,
    _starves,
    _delivers_less,
]
"""The gravest first."""


def _objections(rivals: Sequence[Rival], metric: str) -> dict[Rival, list[str]]:
    """A rival that is out sets no standard for the others: one that starves users may well deliver the most."""
    found: dict[Rival, list[str]] = {one: [] for one in rivals}
    standard = list(rivals)
    for check in OBJECTIONS:
        for one in rivals:
            found[one].append(check(one, standard, metric))
        standard = [one for one in standard if not found[one][-1]] or standard
    return found


def objection(one: HasMeans, rivals: Sequence[HasMeans], metric: str) -> str:
    """Why `one` ranks below the rivals that there is nothing against, or "" if it does not."""
    return next(filter(None, _objections(list(dict.fromkeys([one, *rivals])), metric)[one]), "")


def contenders(rivals: Sequence[Rival], metric: str) -> list[Rival]:
    objections = _objections(rivals, metric)
    return [one for one in rivals if not math.isnan(one.mean(metric)) and not any(objections[one])]


def leaders(rivals: Sequence[Rival], metric: str, better: int) -> list[Rival]:
    """The best contender, and those that tie with it. Nobody leads if all are alike."""
    scores = {one: better * one.mean(metric) for one in contenders(rivals, metric)}
    best = [one for one in scores if math.isclose(scores[one], max(scores.values()), abs_tol=1e-12)]
    return best if better and len(best) < sum(not math.isnan(one.mean(metric)) for one in rivals) else []


def ranked(rivals: Sequence[Rival], metric: str, better: int) -> list[Rival]:
    """The best first; a tie keeps the order given. `better` is 1 if more is better, and -1 if less is."""
    objections = _objections(rivals, metric)
    measured = [one for one in rivals if not math.isnan(one.mean(metric))]
    measured.sort(key=lambda one: ([bool(reason) for reason in objections[one]], -better * one.mean(metric)))
    return measured + [one for one in rivals if one not in measured]
