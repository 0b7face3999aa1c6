"""The goal, and who may win it. Tuning and the verdict both judge by this file, so they cannot disagree.

A scheduler ranks below its rivals if there is an *objection* to it: its good number comes from breaking QoS
requirements, or from leaving out UEs or packets. campaign/neglect.py says when UEs count as left out.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeVar

from allocators.backend import Floats
from experiments.campaign.neglect import DELAY, DELIVERED, ON_TIME, Neglect, Service, is_clearly_at_least, neglected
from simulator import Scenario


class Rankable(Protocol):
    """The results of one scheduler at one point of a sweep."""

    @property
    def goal(self) -> str:
        """The metric that ranks its campaign."""

    @property
    def contracts_broken(self) -> float:
        """The share of the contracts that are broken, in the runs in which they might all be kept."""

    @property
    def per_run(self) -> Mapping[str, Floats]:
        """Each metric, by (runs,)."""

    @property
    def service(self) -> Service:
        """What each UE got."""

    def mean(self, metric: str) -> float:
        """A metric's value, or NaN if it was not measured."""


Rival = TypeVar("Rival", bound=Rankable)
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
COUNT_EVERY_UE = (*OF_THE_CEILING, "satisfied_share", "edge_throughput_mbps", "utility_sum")
"""The goals that charge a scheduler in full for each UE that it leaves out, so that neglect cannot flatter them."""
NOTABLE_SHARE = 0.01  # of packets or of contracts: a smaller difference is no ground for an objection
MOSTLY = 0.5


def default_goal(scenarios: Sequence[Scenario]) -> str:
    """The goal that suits the traffic at every point of a sweep."""
    if all(scenario.has_deadlines for scenario in scenarios):
        return "late_rate"
    if all(any(traffic.is_files for traffic in scenario.queued_traffic()) for scenario in scenarios):
        return "perceived_throughput_mbps"
    if all(scenario.has_queues for scenario in scenarios):
        return "mean_delay_ms"
    return "fair_throughput_mbps"


def metrics_to_tune_by(goal: str) -> list[str]:
    """The metrics that training runs measure: the goal, and those that objections and ties need."""
    return [goal, "undelivered_rate", *TIE_BREAKERS]


def tie_breakers(one: Rankable) -> list[float]:
    """The sort key for equal values of the goal. Where no packet is late, shorter delays leave more margin."""
    return [math.inf if math.isnan(value) else value for value in map(one.mean, TIE_BREAKERS)]


def _notably_more(one: Rankable, rivals: Sequence[Rankable], share: str) -> bool:
    """Whether some rival has clearly less of this share, by at least a point."""
    others = [rival for rival in rivals if share in rival.per_run and share in one.per_run]
    return any(is_clearly_at_least(one.per_run[share] - rival.per_run[share], NOTABLE_SHARE) for rival in others)


def _breaks_contracts(one: Rankable, rivals: Sequence[Rankable], metric: str) -> str:
    """The objection to broken contracts.

    Where nobody keeps them all, those that break notably more than another rank below.
    """
    least = min(rival.contracts_broken for rival in rivals)
    allowed = least + NOTABLE_SHARE if least else 0
    return "breaks contracts" if one.contracts_broken > allowed else ""


def _is_mostly_late(one: Rankable, rivals: Sequence[Rankable], metric: str) -> str:
    if one.mean("late_rate") > MOSTLY and metric != "late_rate" and _notably_more(one, rivals, "late_rate"):
        return f"has {one.mean('late_rate'):.0%} of its packets late"
    return ""


def _flatters(neglect: Neglect, metric: str) -> bool:
    """Whether this neglect improves the metric without showing in it.

    Longer delays show in every metric of delay. UEs that a metric of packets ignores are best effort: they get what
    the packets leave. Late packets all count, but those of a group with few and large ones hardly show.
    """
    if neglect.measure == DELAY:
        return False
    if metric == "late_rate":
        return neglect.measure == ON_TIME and neglect.group is not None and neglect.share.mean > MOSTLY
    return neglect.measure in (ON_TIME, DELIVERED) or metric not in (*DELAYS, *FILE_RATES)


def flattering_neglect(one: Rankable, rival: Rankable, metric: str) -> Neglect | None:
    """The neglect that puts `one` below `rival`, if any. Where each neglects some UEs, the graver neglect counts."""
    if metric in COUNT_EVERY_UE or (metric != one.goal and metric not in DELAYS):
        return None

    def flattering(first: Rankable, second: Rankable) -> list[Neglect]:
        return [found for found in neglected(first.service, second.service) if _flatters(found, metric)]

    if not (own := flattering(one, rival)):
        return None
    gravest = min(found.ratio for found in own)
    return own[0] if all(gravest < found.ratio for found in flattering(rival, one)) else None


def _neglects(one: Rankable, rivals: Sequence[Rankable], metric: str) -> str:
    for rival in rivals:
        if found := flattering_neglect(one, rival, metric):
            whom = f"the group {found.group}" if found.group else f"{found.share.mean:.0%} of the {one.service.noun}s"
            return f"neglects {whom}"
    return ""


def _delivers_less(one: Rankable, rivals: Sequence[Rankable], metric: str) -> str:
    gains_by_it = metric in DELAYS or (metric == one.goal and metric in FILE_RATES)
    return "delivers less than others" if gains_by_it and _notably_more(one, rivals, "undelivered_rate") else ""


OBJECTIONS: list[Callable[[Rankable, Sequence[Rankable], str], str]] = [
    _breaks_contracts,
    _is_mostly_late,
    _neglects,
    _delivers_less,
]
"""The gravest first."""


def _objections(rivals: Sequence[Rival], metric: str) -> dict[Rival, list[str]]:
    """Each rival's objections, one for each of OBJECTIONS, with "" for none.

    A rival that is out sets no standard for the others: one that neglects UEs may well deliver the most.
    """
    found: dict[Rival, list[str]] = {one: [] for one in rivals}
    standard = list(rivals)
    for check in OBJECTIONS:
        for one in rivals:
            found[one].append(check(one, standard, metric))
        standard = [one for one in standard if not found[one][-1]] or standard
    return found


def objection(one: Rankable, rivals: Sequence[Rankable], metric: str) -> str:
    """Why `one` ranks below the rivals that there is nothing against, or "" if it does not."""
    return next(filter(None, _objections(list(dict.fromkeys([one, *rivals])), metric)[one]), "")


def contenders(rivals: Sequence[Rival], metric: str) -> list[Rival]:
    """The rivals that have a value, and no objection against them."""
    objections = _objections(rivals, metric)
    return [one for one in rivals if not math.isnan(one.mean(metric)) and not any(objections[one])]


def leaders(rivals: Sequence[Rival], metric: str, better: int) -> list[Rival]:
    """The best contender, and those that tie with it. Nobody leads if all are alike."""
    scores = {one: better * one.mean(metric) for one in contenders(rivals, metric)}
    best = [one for one in scores if math.isclose(scores[one], max(scores.values()), abs_tol=1e-12)]
    return best if better and len(best) < sum(not math.isnan(one.mean(metric)) for one in rivals) else []


def _in_order(objections: Mapping[Rival, list[str]], metric: str, better: int) -> list[Rival]:
    measured = [one for one in objections if not math.isnan(one.mean(metric))]
    measured.sort(key=lambda one: ([bool(reason) for reason in objections[one]], -better * one.mean(metric)))
    return measured + [one for one in objections if one not in measured]


def ranked(rivals: Sequence[Rival], metric: str, better: int) -> list[Rival]:
    """The rivals with the best first; a tie keeps the order given. `better` is 1 if more is better, and else -1."""
    return _in_order(_objections(rivals, metric), metric, better)


def passed_over(rivals: Sequence[Rival], metric: str, better: int) -> tuple[Rival, str] | None:
    """The rival with the best number and the objection to it, if that puts it behind a worse number."""
    objections = _objections(rivals, metric)
    first, *others = _in_order(objections, metric, better)
    ahead = [one for one in others if better * one.mean(metric) > better * first.mean(metric)]
    if not ahead:
        return None
    leader = max(ahead, key=lambda one: better * one.mean(metric))
    pairs = zip(objections[leader], objections[first], strict=True)
    return leader, next(reason for reason, against_first in pairs if reason and not against_first)
