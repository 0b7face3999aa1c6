"""Turning what a caller passes into checked, read-only arrays and numbers."""

import math
import numbers
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from allocators.kernels.frame import Floats
from allocators.kernels.inputs import count_outside

MAX_BLOCKS = 10**12  # counts stay exact, with room for rounding, in a double


class Range(NamedTuple):
    low: float
    high: float
    wording: str


FRACTION = Range(0.0, 1.0, "between 0 and 1")
NOT_NEGATIVE = Range(0.0, math.inf, "0 or more")
FINITE = Range(0.0, 1e150, "0 or more and finite (at most 1e150)")
POSITIVE = Range(1e-150, 1e150, "positive and finite (1e-150 to 1e150)")


def place(index: tuple[int, ...]) -> str:
    """An array index in words."""
    words = [f"{name} {i}" for name, i in zip(("user", "problem"), reversed(index), strict=False)]
    return ", ".join(reversed(words))


def first_true(mask: ArrayLike) -> tuple[int, ...]:
    return tuple(int(i) for i in np.argwhere(mask)[0])


def checked_array(name: str, values: ArrayLike, allowed: Range) -> Floats:
    """A private read-only copy, so that nothing can change it after the check."""
    try:
        given = np.asarray(values)
        if given.dtype.kind in "cmM":
            raise TypeError(given.dtype)
        array = given.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be real numbers in rows of one length, got {values!r:.80}") from None
    if array.ndim > 2:
        raise ValueError(f"{name} must have shape (users,) or (problems, users), got {array.shape}")
    if count_outside(array.ravel(), allowed.low, allowed.high):
        index = first_true(~((array >= allowed.low) & (array <= allowed.high)))
        where = f" for {place(index)}" if index else ""
        raise ValueError(f"{name} must be {allowed.wording}, got {array[index]}{where}")
    array.setflags(write=False)
    return array


def checked_number(name: str, value: object, allowed: Range) -> float:
    real = type(value) in (int, float) or (type(value) is not bool and isinstance(value, numbers.Real))
    if not real or not allowed.low <= value <= allowed.high:  # type: ignore[operator]
        raise ValueError(f"{name} must be one number, {allowed.wording}, got {value!r:.80}")
    return float(value)  # type: ignore[arg-type]


def as_rows(name: str, array: Floats, shape: tuple[int, ...]) -> Floats:
    """A scalar or per-user array as read-only rows for a kernel: one a problem, or one for all."""
    if array.ndim == 0:
        rows = np.empty((1, shape[-1]))
        rows.fill(array)
    elif array.shape in (shape, shape[-1:]):
        return array.reshape(-1, shape[-1])
    elif len(shape) == 2 and array.shape in ((shape[0], 1), (1, shape[1])):
        rows = np.broadcast_to(array, (len(array), shape[1])).copy()
    else:
        raise ValueError(f"{name} has shape {array.shape}, but quality has shape {shape}")
    rows.setflags(write=False)
    return rows


def block_unit(total: float, block_size: float | None) -> float:
    """The block size once it is known to divide the total; 0 for a fluid."""
    if block_size is None:
        return 0.0
    unit = checked_number("block_size", block_size, POSITIVE)
    blocks = total / unit
    if blocks > MAX_BLOCKS:
        raise ValueError(f"total {total:g} makes more than {MAX_BLOCKS:.0e} blocks of size {unit:g}")
    if abs(blocks - round(blocks)) > 1e-14 * blocks:
        raise ValueError(f"block_size {unit:.15g} does not divide the total {total:.15g}")
    return unit
