"""Means with 95% Student-t intervals over independent runs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Interval(NamedTuple):
    mean: Any
    ci_low: Any
    ci_high: Any
    runs: Any

    def sign(self) -> int:
        """1 or -1 if the interval lies on that side of 0, else 0."""
        return int(self.ci_low > 1e-12) - int(self.ci_high < -1e-12)


def around(mean: Any, standard_error: Any, runs: Any, confidence: float = 0.95) -> Interval:
    from scipy.special import stdtrit  # it takes a while to load, and workers never need it

    half_width = stdtrit(runs - 1, (1 + confidence) / 2) * standard_error
    return Interval(mean, mean - half_width, mean + half_width, runs)


def interval(values: NDArray[np.float64], confidence: float = 0.95) -> Interval:
    """Along the first axis. Runs without a value (NaN) are left out; a single run has no interval."""
    known = ~np.isnan(values)
    runs = known.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(known, values, 0).sum(axis=0) / runs
        variance = (np.where(known, values - mean, 0) ** 2).sum(axis=0) / (runs - 1)
        return around(mean, np.sqrt(variance / runs), runs, confidence)
