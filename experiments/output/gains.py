"""How much more of a metric one allocator has than another: in points, in percent, or in the metric's own unit."""

import re

from experiments.campaign.measured import Measured
from experiments.campaign.statistics import Interval
from experiments.campaign.stored import StoredCampaign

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
