"""Passes over a problem's arrays, compiled because NumPy's overhead would exceed a solve."""

import numpy as np

from allocators.kernels.frame import Floats, Seeds
from allocators.kernels.ranking import mix
from allocators.plumbing.jit import kernel


@kernel
def count_outside(values: Floats, low: float, high: float) -> int:
    """How many of a flat array's values are NaN or outside [low, high]."""
    inside = 0
    for i in range(len(values)):
        inside += (values[i] >= low) & (values[i] <= high)
    return len(values) - inside


@kernel
def hash_rows(quality: Floats, backlog: Floats, out: Seeds) -> None:
    """A tie seed from each problem's own numbers, so that batching changes no answer."""
    for row in range(len(out)):
        backlog_row, seed = row if len(backlog) > 1 else 0, np.uint64(0)
        for i in range(quality.shape[1]):
            bits = np.float64(quality[row, i]).view(np.uint64)
            seed += mix(bits + np.float64(backlog[backlog_row, i]).view(np.uint64) * np.uint64(3), i)
        out[row] = seed
