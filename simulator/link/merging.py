"""One effective SINR for a subband, from several samples across its width.

A subband is sent in one mode or scheme, so its samples are merged as the link's decoder would merge them. This is
done once, when the channel is drawn. Links, schedulers and bounds then all see the same SINR for each subband.
"""

from functools import partial

import numpy as np

from simulator.decibels import Merge, Powers
from simulator.link.mcs import mcs_table
from simulator.settings.amc import SHANNON_GAP
from simulator.settings.link import Link

# The result lies between the weakest sample and the mean. benchmarks/sampling.py measures what this guess costs.
GUESS_TOWARDS_MEAN = 0.75
LEVELS_DB = np.arange(-10, 30, 0.25)  # beta is tabulated here, and constant beyond
_FIRST_DB, _STEPS_PER_DB = float(LEVELS_DB[0]), 4


def _by_capacity(samples: Powers) -> Powers:
    """The SINR whose capacity, log(1 + SINR / gap), is the mean of the samples' capacities."""
    capacity = samples / SHANNON_GAP
    np.log1p(capacity, out=capacity)  # fresh memory for a second array would cost more than the logarithms
    return np.asarray(SHANNON_GAP * np.expm1(capacity.mean(axis=0)))


def _by_eesm(beta_by_level: Powers, samples: Powers) -> Powers:
    """EESM, with the beta of the scheme that the subband supports. A first guess of the result picks that scheme."""
    weakest = samples.min(axis=0)
    shortfall = weakest - samples  # counted from the weakest sample, so that the sum never underflows
    guess = weakest - GUESS_TOWARDS_MEAN * shortfall.mean(axis=0)
    step = (10 * np.log10(guess + 1e-30) - _FIRST_DB) * _STEPS_PER_DB
    beta = beta_by_level.take(step.astype(np.int32), mode="clip")
    shortfall /= beta
    np.maximum(shortfall, -50, out=shortfall)  # exp is slow where it underflows
    return np.asarray(weakest - beta * np.log(np.exp(shortfall, out=shortfall).mean(axis=0)))


def merge_for(link: Link) -> Merge:
    if not link.uses_mcs_table:
        return _by_capacity
    table = mcs_table(link.mcs_table)
    return partial(_by_eesm, np.interp(LEVELS_DB, table.threshold_db, table.beta).astype(np.float32))
