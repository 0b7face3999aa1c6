"""Estimates over independent runs, with confidence intervals: means, and percentiles pooled over the UEs."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers

CONFIDENCE = 0.95
POOLED = {
    "edge_throughput_mbps": ("throughput_mbps", 0.05),
    "edge_perceived_throughput_mbps": ("perceived_throughput_mbps", 0.05),
}
"""For each such metric, the users' value and the quantile of it."""
RESAMPLES, SEED = 1000, 0
MOST_BUNDLES = 200  # more runs than this are resampled in bundles, which bounds the time
VALUES_AT_ONCE = 2_000_000


class Interval(NamedTuple):
    """An estimate with its confidence interval, and the number of runs behind it. Fields are numbers or arrays."""

    mean: Any
    ci_low: Any
    ci_high: Any
    runs: Any

    def sign(self) -> int:
        """1 or -1 if the interval lies on that side of 0, else 0."""
        return int(self.ci_low > 1e-12) - int(self.ci_high < -1e-12)


def _t_quantile(runs: Any, confidence: float) -> Any:
    from scipy.special import stdtrit  # it takes a while to load, and workers never need it

    return stdtrit(runs - 1, (1 + confidence) / 2)


def joint_confidence(comparisons: int) -> float:
    """The confidence that each of several intervals needs, so that all hold together with 95% (Bonferroni)."""
    return 1 - (1 - CONFIDENCE) / max(comparisons, 1)


def around(mean: Any, standard_error: Any, runs: Any, confidence: float = CONFIDENCE) -> Interval:
    """The Student-t interval of an estimate from this many runs."""
    half_width = _t_quantile(runs, confidence) * standard_error
    return Interval(mean, mean - half_width, mean + half_width, runs)


def interval(values: NDArray[np.float64], confidence: float = CONFIDENCE) -> Interval:
    """The mean along the first axis, with its Student-t interval.

    Runs without a value (NaN) are left out. A single run has no interval.
    """
    known = ~np.isnan(values)
    runs = known.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(known, values, 0).sum(axis=0) / runs
        variance = (np.where(known, values - mean, 0) ** 2).sum(axis=0) / (runs - 1)
        return around(mean, np.sqrt(variance / runs), runs, confidence)


def ratio_interval(numerator: Interval, denominator: Interval, difference: Interval) -> Interval:
    """Fieller's interval for the ratio of two paired estimates that cannot be negative (Fieller, 1954).

    It holds every r for which the interval of numerator - r * denominator holds 0. So it holds 1 just if the interval
    of the paired `difference` holds 0. With a and b the estimates and A, B, D the three half-widths, its ends solve

        (b^2 - B^2) r^2 - 2 (a b - C) r + (a^2 - A^2) = 0,    C = (A^2 + B^2 - D^2) / 2.

    It has no upper end if the denominator's own interval reaches 0.
    """
    a, b = numerator.mean, denominator.mean
    var_a, var_b, var_difference = ((one.ci_high - one.mean) ** 2 for one in (numerator, denominator, difference))
    if not b > 0:
        return Interval(np.nan, np.nan, np.nan, difference.runs)
    if b**2 <= var_b:
        return Interval(a / b, 0.0, np.inf, difference.runs)
    middle = (a * b - (var_a + var_b - var_difference) / 2) / (b**2 - var_b)
    reach = np.sqrt(np.maximum(middle**2 - (a**2 - var_a) / (b**2 - var_b), 0))
    if not var_a + var_b + var_difference:  # or rounding would give it a width
        return Interval(a / b, a / b, a / b, difference.runs)
    return Interval(a / b, np.maximum(middle - reach, 0), middle + reach, difference.runs)


class Pooled(NamedTuple):
    """A percentile over the UEs of all runs, with its value in each bootstrap resample of the runs.

    All allocators get the same resamples, so their differences are paired.
    """

    value: float
    resampled: Floats
    runs: int

    def minus(self, other: "Pooled") -> "Pooled":
        """The paired difference of two percentiles."""
        return Pooled(self.value - other.value, self.resampled - other.resampled, min(self.runs, other.runs))

    def interval(self, confidence: float = CONFIDENCE) -> Interval:
        """The Student-t interval around the value, with the bootstrap's standard error."""
        bundles = min(self.runs, MOST_BUNDLES)
        if bundles < 2:
            return around(np.float64(self.value), np.nan, np.int64(self.runs))
        # With few runs, the resamples' own 2.5% and 97.5% points hold the truth too rarely. Student's t does not.
        variance = np.nanmean((self.resampled - self.value) ** 2) * bundles / (bundles - 1)
        return around(np.float64(self.value), np.sqrt(variance), np.int64(self.runs), confidence)


@cache
def _times_drawn(bundles: int) -> Integers:
    """How often each resample holds each bundle, by (resamples, bundles)."""
    return np.random.default_rng(SEED).multinomial(bundles, np.full(bundles, 1 / bundles), RESAMPLES)


def _quantiles(ascending: Floats, bundle_of: Integers, times_drawn: Integers, quantile: float) -> Floats:
    """What `np.quantile` gives for each resample, without building and sorting it. NaN for one without values."""

    def among_lowest(count: int) -> Integers:
        return times_drawn @ np.bincount(bundle_of[:count], minlength=times_drawn.shape[1])

    sizes = among_lowest(len(ascending))
    rank, needed = quantile * (sizes - 1), 2
    while (among_lowest(needed) <= np.minimum(np.ceil(rank), sizes - 1)).any():
        needed *= 2
    copies_so_far = times_drawn[:, bundle_of[:needed]].cumsum(axis=1)
    below = ascending[(copies_so_far > np.floor(rank)[:, None]).argmax(axis=1)]
    above = ascending[(copies_so_far > np.ceil(rank)[:, None]).argmax(axis=1)]
    return np.where(sizes > 0, below + rank % 1 * (above - below), np.nan)


def pool(values: Floats, quantile: float) -> Pooled:
    """A quantile over the UEs of all runs together, as 3GPP and ITU-R take it, with its bootstrap resamples.

    `values` is by (runs, UEs). UEs without a value (NaN) are left out.

    The mean of each run's own percentile is another number: among 10 UEs, the "5th" is the 11th to 15th.
    The UEs of one run share a cell and are not independent, so whole runs are resampled.
    """
    known = ~np.isnan(values)
    if not known.any():
        return Pooled(np.nan, np.full(RESAMPLES, np.nan), 0)
    bundles, order = min(len(values), MOST_BUNDLES), np.argsort(values[known])
    ascending, bundle_of = values[known][order], np.nonzero(known)[0][order] % bundles
    parts = min(RESAMPLES, math.ceil(RESAMPLES * quantile * len(ascending) / VALUES_AT_ONCE))
    resampled = [
        _quantiles(ascending, bundle_of, part, quantile) for part in np.array_split(_times_drawn(bundles), parts)
    ]
    return Pooled(float(np.quantile(ascending, quantile)), np.concatenate(resampled), int(known.any(axis=1).sum()))
