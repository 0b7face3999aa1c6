"""What a figure or a sentence shows of a case: a metric, or its paired gain over another case."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, unknown
from experiments.campaign.statistics import CONFIDENCE, Interval
from experiments.campaign.stored import Measured, StoredCampaign, StoredCase

POINTS, PERCENT, OWN_UNIT = "points", "%", ""
SHARES = {"ceiling_share", "late_rate", "satisfied_share", "undelivered_rate", "drop_rate", "scheduler_loss"}
SHARES |= {"residual_loss"}
"""Written in percent, so their differences are in points."""
_MAY_PASS_ONE = ("ceiling_share", "scheduler_loss")  # for a scheduler that breaks contracts
FLOOR = "the floor: no scheduler has fewer"
ROUNDING = 1e-10  # a relative difference this small comes from the order of floating-point sums
_HAVE_A_TRUE_ZERO = ("_mbps", "_ms", "spectral_efficiency")  # a utility has none, so a percentage of it means nothing


def _may_be_zero(case: StoredCase, metric: str) -> bool:
    return metric in case.intervals and (case.mean(metric) <= 0 or case.intervals[metric].ci_low <= 0)


def unit_of(campaign: StoredCampaign, metric: str) -> str:
    """The unit of a metric's gains: one for the whole campaign, so that a figure can show all its points.

    A percentage needs a baseline that is clearly above 0 at every point. Otherwise it has no bounded interval.
    """
    if metric in SHARES:
        return POINTS
    references = [reference for case in campaign.cases if (reference := campaign.reference(case))]
    if metric.endswith(_HAVE_A_TRUE_ZERO) and not any(_may_be_zero(case, metric) for case in references):
        return PERCENT
    return OWN_UNIT


def gain(
    case: Measured, other: Measured, metric: str, unit: str = OWN_UNIT, confidence: float = CONFIDENCE
) -> Interval:
    """The paired difference `case` - `other` in this unit, with an interval that holds possible values only.

    A percentage is of the other's mean, and has a 95% interval that need not be symmetric.
    """
    mean, low, high, runs = case.minus(other, metric, confidence)
    if np.nan_to_num([abs(low), abs(high)], nan=abs(mean)).max() <= ROUNDING * abs(other.mean(metric)):
        return Interval(0.0, 0.0, 0.0, runs)
    if unit == POINTS:
        reach = np.inf if metric in _MAY_PASS_ONE else 1
        return Interval(100 * mean, 100 * np.maximum(low, -reach), 100 * np.minimum(high, reach), runs)
    if unit == PERCENT:
        ratio, low, high, _ = case.over(other, metric)
        return Interval(100 * (ratio - 1), 100 * (low - 1), 100 * (high - 1), runs)
    return Interval(mean, low, high, runs)


def in_a_sentence(label: str) -> str:
    """A metric's label, to stand within a sentence."""
    return label if label.startswith("Jain") or label[:2].isupper() else label[:1].lower() + label[1:]


def without_unit(label: str) -> str:
    """A metric's label without the unit in brackets at its end."""
    return re.sub(r" \([^()]*\)$", "", label)


class Values(NamedTuple):
    """A quantity at several cases, with its interval."""

    mean: Floats
    ci_low: Floats
    ci_high: Floats


class Quantity(NamedTuple):
    """What a figure has on its value axis: a label, and a function that gives each case's value."""

    label: str
    of: Callable[[StoredCase], Interval | None]
    levels: tuple["Quantity", ...] = ()
    """What to draw as plain lines beside the allocators. Each is the same for all cases at a point."""
    hidden: frozenset[str] = frozenset()
    """The allocators to leave out."""

    def values(self, cases: list[StoredCase]) -> Values:
        """Its values for these cases, with NaN where one lacks it."""
        found = [self.of(case) or Interval(np.nan, np.nan, np.nan, 0) for case in cases]
        return Values(*np.array([one[:3] for one in found], dtype=float).T)


def measured(campaign: StoredCampaign, metric: str, group: str | None = None) -> Quantity:
    """A metric as a quantity, of all UEs or of one group. Raises ValueError if it was not measured."""
    metrics = dict.fromkeys(name for case in campaign.cases for name in case.intervals)
    if metric not in metrics:
        raise ValueError("not measured: " + unknown("metric", metric, metrics))
    groups = dict.fromkeys(found.name for case in campaign.cases for found in case.groups)
    if group is not None and group not in groups:
        raise ValueError(unknown("group", group, groups))

    def of(case: StoredCase) -> Interval | None:
        users = case if group is None else next((found for found in case.groups if found.name == group), None)
        return users.intervals.get(metric) if users else None

    levels: tuple[Quantity, ...] = ()
    if metric == "late_rate" and group is None and "late_rate_floor" in metrics:
        levels = (Quantity(FLOOR, lambda case: case.intervals.get("late_rate_floor")),)
    return Quantity(campaign.metrics[metric].label, of, levels)


def over_baseline(campaign: StoredCampaign, metric: str) -> Quantity:
    """A metric's paired gain over the baseline, as a quantity. The baseline itself is a line at 0."""
    label, unit = measured(campaign, metric).label, unit_of(campaign, metric)
    if not campaign.differences:
        raise ValueError("there is no baseline to pair with; set `baseline` in the config")
    if metric not in campaign.differences[0].intervals:
        raise ValueError(f"{metric} is not paired run by run")

    def of(case: StoredCase) -> Interval | None:
        baseline = campaign.reference(case)
        return gain(case, baseline, metric, unit) if baseline else None

    def floor(case: StoredCase) -> Interval | None:
        baseline = campaign.reference(case)
        points = 100 * (case.mean("late_rate_floor") - baseline.mean(metric)) if baseline else np.nan
        return Interval(points, points, points, campaign.runs)

    name = campaign.differences[0].baseline.name
    levels = [Quantity(name, lambda case: Interval(0, 0, 0, campaign.runs))]
    if metric == "late_rate" and "late_rate_floor" in campaign.cases[0].intervals:
        levels.append(Quantity(FLOOR, floor))
    label = f"{without_unit(label)}, minus the baseline's ({unit})" if unit else f"{label}, minus the baseline's"
    return Quantity(label, of, tuple(levels), frozenset([name]))
