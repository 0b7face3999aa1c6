"""Passes over a problem's arrays, compiled because NumPy's overhead would exceed a solve."""

import numpy as np

from allocators.kernels.frame import Floats, Seeds
from allocators.kernels.ranking import mix
from allocators.plumbing.jit import direct_kernel, kernel


@direct_kernel
def count_outside(values: Floats, low: float, high: float) -> int:
    """How many of a flat array's values are NaN or outside [low, high]."""
    inside = 0
    for i in range(len(values)):
        inside += (values[i] >= low) & (values[i] <= high)
    return len(values) - inside


@direct_kernel
def hash_rows(quality: Floats, backlog: Floats, out: Seeds) -> None:
    """A tie seed from each problem's own numbers, so that batching changes no answer."""
    for row in range(len(out)):
        backlog_row = row if len(backlog) > 1 else 0
        seed = np.uint64(0)
        for i in range(quality.shape[1]):
            bits = np.float64(quality[row, i]).view(np.uint64)
            seed += mix(bits + np.float64(backlog[backlog_row, i]).view(np.uint64) * np.uint64(3), i)
        out[row] = seed


@kernel
def mean_over_band(values: Floats, band_share: Floats, out: Floats) -> None:
    """The weighted mean over the last axis of (rows, users, subbands). Equal values give themselves, exactly."""
    for row in range(values.shape[0]):
        for user in range(values.shape[1]):
            mean = 0.0
            lowest = highest = values[row, user, 0]
            for subband in range(values.shape[2]):
                value = values[row, user, subband]
                mean += band_share[subband] * value
                lowest, highest = min(lowest, value), max(highest, value)
            out[row, user] = min(max(mean, lowest), highest)


@direct_kernel
def is_plainly_feasible(grids: Floats, subband_size: Floats, unit: float, whole_subbands: bool) -> bool:
    """A quick test that passes nearly every sound allocation of shape (rows, users, subbands), and no other."""
    fine = True
    for row in range(grids.shape[0]):
        for subband in range(grids.shape[2]):
            step = subband_size[subband] if whole_subbands else unit
            used = 0.0
            for user in range(grids.shape[1]):
                amount = grids[row, user, subband]
                used += amount
                if amount != 0:
                    fine &= amount > 0 and (step == 0 or np.rint(amount / step) * step == amount)
            fine &= used <= subband_size[subband] * (1 + 1e-13)
    return fine
