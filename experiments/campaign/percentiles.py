"""Percentiles over the users of all runs together, as 3GPP and ITU-R take them.

The mean of each run's own percentile is another number: among 10 users, the "5th" is the 11th to 15th.
The users of one run share a cell and are not independent, so intervals come from resampling whole runs.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, Integers
from experiments.campaign.statistics import Interval, around

POOLED = {
    "edge_throughput_mbps": ("throughput_mbps", 0.05),
    "edge_perceived_throughput_mbps": ("perceived_throughput_mbps", 0.05),
}
"""For each such metric, the users' value and the quantile of it."""
RESAMPLES, SEED = 1000, 0
MOST_BUNDLES = 200  # more runs than this are resampled in bundles, which bounds the time
VALUES_AT_ONCE = 2_000_000


class Pooled(NamedTuple):
    """All allocators get the same resamples, so their differences are paired."""

    value: float
    resampled: Floats
    runs: int

    def minus(self, other: "Pooled") -> "Pooled":
        return Pooled(self.value - other.value, self.resampled - other.resampled, min(self.runs, other.runs))

    def interval(self) -> Interval:
        bundles = min(self.runs, MOST_BUNDLES)
        if bundles < 2:
            return around(np.float64(self.value), np.nan, np.int64(self.runs))
        # With few runs, the resamples' own 2.5% and 97.5% points hold the truth too rarely. Student's t does not.
        variance = np.nanmean((self.resampled - self.value) ** 2) * bundles / (bundles - 1)
        return around(np.float64(self.value), np.sqrt(variance), np.int64(self.runs))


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
    """`values` is by (runs, users). Users without a value (NaN) are left out."""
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
