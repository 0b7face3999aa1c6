"""Who may win by a metric. A good number does not count if it comes from leaving users or packets behind."""

import math
from collections.abc import Sequence
from typing import Protocol, TypeVar


class HasMeans(Protocol):
    def mean(self, metric: str) -> float:
        """NaN if it was not measured."""


Rival = TypeVar("Rival", bound=HasMeans)
DELAYS = ("mean_delay_ms", "p95_delay_ms")
"""They count delivered packets only."""
NOTABLE_SHARE = 0.01
MOSTLY = 0.5


def _notably_more(one: HasMeans, rivals: Sequence[HasMeans], share: str) -> bool:
    return any(one.mean(share) > rival.mean(share) + NOTABLE_SHARE for rival in rivals)


def objection(one: HasMeans, rivals: Sequence[HasMeans], metric: str) -> str:
    """Why `one` ranks below the rivals that there is nothing against, or "" if it does not."""
    if one.mean("late_rate") > MOSTLY and metric != "late_rate" and _notably_more(one, rivals, "late_rate"):
        return f"has {one.mean('late_rate'):.0%} of its packets late"
    if metric in DELAYS and one.mean("starved") > 0:
        return "starves users"
    if metric in DELAYS and _notably_more(one, rivals, "undelivered_rate"):
        return "delivers less than others"
    return ""


def contenders(rivals: Sequence[Rival], metric: str) -> list[Rival]:
    return [one for one in rivals if not math.isnan(one.mean(metric)) and not objection(one, rivals, metric)]


def leaders(rivals: Sequence[Rival], metric: str, better: int) -> list[Rival]:
    """The best contender, and those that tie with it. Nobody leads if all are alike."""
    scores = {one: better * one.mean(metric) for one in contenders(rivals, metric)}
    best = [one for one in scores if math.isclose(scores[one], max(scores.values()), abs_tol=1e-12)]
    return best if better and len(best) < sum(not math.isnan(one.mean(metric)) for one in rivals) else []


def ranked(rivals: Sequence[Rival], metric: str, better: int) -> list[Rival]:
    """The best first. `better` is 1 if more is better, and -1 if less is."""
    measured = [one for one in rivals if not math.isnan(one.mean(metric))]
    measured.sort(key=lambda one: (bool(objection(one, rivals, metric)), -better * one.mean(metric)))
    return measured + [one for one in rivals if one not in measured]
