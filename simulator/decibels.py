"""Powers, linear and in decibels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.backend import Floats

Powers = NDArray[np.floating[Any]]
"""Linear power ratios, in single or double precision."""


def from_db(level_db: ArrayLike) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(10 ** (np.array(level_db, dtype=float) / 10))


def to_db(ratio: ArrayLike) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(ratio))
