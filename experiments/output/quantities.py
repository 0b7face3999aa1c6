"""What a figure or a sentence shows of a case: a metric, or its paired gain over another case."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, unknown
from experiments.campaign.statistics import Interval
from experiments.campaign.stored import Measured, StoredCampaign, StoredCase

POINTS, PERCENT, OWN_UNIT = "points", "%", ""
SHARES = {"ceiling_share", "late_rate", "satisfied_share", "undelivered_rate", "drop_rate", "scheduler_loss"}
"""Written in percent, so their differences are in points."""
_HAVE_A_TRUE_ZERO = ("_mbps", "_ms", "spectral_efficiency")  # a utility has none, so a percentage of it means nothing


def unit_of(campaign: StoredCampaign, metric: str) -> str:
    """One unit for the whole campaign, so that a figure can show all its points."""
    if metric in SHARES:
        return POINTS
    references = [reference for case in campaign.cases if (reference := campaign.reference(case))]
    if metric.endswith(_HAVE_A_TRUE_ZERO) and not any(case.mean(metric) <= 0 for case in references):
        return PERCENT
    return OWN_UNIT


def gain(case: Measured, other: Measured, metric: str, unit: str) -> Interval:
    """The paired difference and its interval. A percentage is of the other's mean."""
    scale = 1.0
    if unit == POINTS:
        scale = 100
    elif unit == PERCENT:
        scale = 100 / other.mean(metric)
    mean, low, high, runs = case.minus(other, metric)
    return Interval(scale * mean, scale * low, scale * high, runs)


def without_unit(label: str) -> str:
    return re.sub(r" \([^()]*\)$", "", label)


FLOOR = "the floor: no scheduler has fewer"


class Values(NamedTuple):
    mean: Floats
    ci_high: Floats


class Quantity(NamedTuple):
    label: str
    of: Callable[[StoredCase], Interval | None]
    levels: tuple["Quantity", ...] = ()
    """What to draw as plain lines beside the allocators. Each is the same for all cases at a point."""
    hidden: frozenset[str] = frozenset()
    """The allocators to leave out."""

    def values(self, cases: list[StoredCase]) -> Values:
        """NaN where a case lacks it."""
        found = [self.of(case) or Interval(np.nan, np.nan, np.nan, 0) for case in cases]
        return Values(np.array([one.mean for one in found]), np.array([one.ci_high for one in found]))


def measured(campaign: StoredCampaign, metric: str, group: str | None = None) -> Quantity:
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
    """The baseline itself is a line at 0."""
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
