"""Powers, linear and in decibels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.backend import Floats

Powers = NDArray[np.floating[Any]]
"""Linear power ratios, in single or double precision."""
Merge = Callable[[Powers], Powers]
"""Turns several samples of each subband's SINR, along the first axis, into one effective SINR."""


def from_db(level_db: ArrayLike) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(10 ** (np.array(level_db, dtype=float) / 10))


def to_db(ratio: ArrayLike) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(ratio))
