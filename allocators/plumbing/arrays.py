"""Turning what a caller passes into checked, read-only arrays and numbers."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.kernels.frame import Floats
from allocators.kernels.inputs import count_outside

FLOAT = np.dtype(np.float64)
MAX_BLOCKS = 10**12  # counts stay exact, with room for rounding, in a double


class Range(NamedTuple):
    """The closed interval of an argument's allowed values, with its wording for an error message."""

    low: float
    high: float
    wording: str
    advice_if_above: str = ""


FRACTION = Range(0.0, 1.0, "between 0 and 1")
WINDOW = Range(1 + 1e-15, 1e150, "above 1 and finite")
QUALITY = Range(
    0.0,
    1.0,
    "between 0 and 1",
    "A quality is a share of the top rate: divide gains by the largest, and offsets, scales and backlogs by it too",
)
NOT_NEGATIVE = Range(0.0, math.inf, "0 or more")
NOT_NAN = Range(-math.inf, math.inf, "a number")
FINITE = Range(0.0, 1e150, "0 or more and finite (at most 1e150)")
POSITIVE = Range(1e-150, 1e150, "positive and finite (1e-150 to 1e150)")
USER_AXES, GRID_AXES = ("problem", "user"), ("problem", "user", "subband")


def place(index: tuple[int, ...], axes: tuple[str, ...] = USER_AXES) -> str:
    """An array index in words. A short index has the last of the axes."""
    return ", ".join(f"{axis} {i}" for axis, i in zip(axes[len(axes) - len(index) :], index, strict=True))


def first_true(mask: ArrayLike) -> tuple[int, ...]:
    """The index of a mask's first true value."""
    return tuple(int(i) for i in np.argwhere(mask)[0])


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written to."""
    view = array.view()
    view.setflags(write=False)
    return view


def has_mask(values: object) -> bool:
    """Whether NumPy would drop a mask in turning these values into a plain array."""
    if type(values) is np.ndarray:
        return False
    if isinstance(values, list | tuple):
        return any(has_mask(item) for item in values if type(item) not in (int, float))
    return isinstance(values, np.ma.MaskedArray) and bool(np.ma.is_masked(values))


def as_floats(name: str, values: ArrayLike) -> Floats:
    """A plain C-ordered copy."""
    if type(values) is np.ndarray and values.dtype is FLOAT:
        return values.copy()
    if has_mask(values):
        raise ValueError(f"{name} has masked values; say what they stand for with .filled(value)")
    try:
        given = np.asarray(values)
        if given.dtype.kind in "cmM":
            raise TypeError(given.dtype)
        return given.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be real numbers in rows of one length, got {values!r:.80}") from None


def checked_array(name: str, values: ArrayLike, allowed: Range, axes: tuple[str, ...] = USER_AXES) -> Floats:
    """A private read-only copy, so that nothing can change it after the check."""
    array = as_floats(name, values)
    if array.ndim > len(axes):
        raise ValueError(
            f"{name} must have shape ({', '.join(f'{axis}s' for axis in axes)}) at most, got {array.shape}"
        )
    if count_outside.call(array.ravel(), allowed.low, allowed.high):
        index = first_true(~((array >= allowed.low) & (array <= allowed.high)))
        where = f" for {place(index, axes)}" if index else ""
        advice = f". {allowed.advice_if_above}" if allowed.advice_if_above and array[index] > allowed.high else ""
        raise ValueError(f"{name} must be {allowed.wording}, got {array[index]}{where}{advice}")
    array.setflags(write=False)
    return array


def checked_number(name: str, value: object, allowed: Range) -> float:
    """The value as a float; ValueError unless it is one real number in the range."""
    real = type(value) in (int, float) or (type(value) is not bool and isinstance(value, numbers.Real))
    if not real or not allowed.low <= value <= allowed.high:  # type: ignore[operator]
        raise ValueError(f"{name} must be one number, {allowed.wording}, got {value!r:.80}")
    return float(value)  # type: ignore[arg-type]


def constant_rows(value: float, users: int) -> Floats:
    rows = np.empty((1, users))
    rows.fill(value)
    rows.setflags(write=False)
    return rows


def as_rows(name: str, array: Floats, shape: tuple[int, ...]) -> Floats:
    """A scalar or per-user array as read-only rows for a kernel: one a problem, or one for all."""
    if type(array) is not np.ndarray or array.dtype != FLOAT or not array.flags.c_contiguous:
        raise ValueError(f"{name} was changed behind the utility's back; assign it as an attribute")
    if array.ndim == 0:
        return constant_rows(float(array), shape[-1])
    if array.shape in (shape, shape[-1:]):
        return array.reshape(-1, shape[-1])
    if len(shape) == 2 and array.shape in ((shape[0], 1), (1, shape[1])):
        return read_only(np.broadcast_to(array, (len(array), shape[1])).copy())
    raise ValueError(f"{name} has shape {array.shape}, but quality has shape {shape}")


def block_unit(total: float, block_size: float | None) -> float:
    """The block size once it is known to divide the total; 0 for a fluid."""
    if block_size is None:
        return 0.0
    if type(block_size) is int and 0 < block_size <= total <= MAX_BLOCKS and total % block_size == 0:
        return float(block_size)  # the usual case, which a plug-in meets in every call
    unit = checked_number("block_size", block_size, POSITIVE)
    blocks = total / unit
    if blocks > MAX_BLOCKS:
        raise ValueError(f"total {total:g} makes more than {MAX_BLOCKS:.0e} blocks of size {unit:g}")
    if not divides(unit, total):
        raise ValueError(
            f"block_size {unit:.15g} does not divide the total {total:.15g}. {_sizes_that_divide(total, unit)}"
            "For groups with a shorter last one, use subbands (frame.subband_subchannels, or Problem.from_subbands) "
            "and whole_subbands: true in place of block_size"
        )
    return unit


def divides(unit: float, amount: float) -> bool:
    """Whether `amount` is a whole number of units, but for rounding."""
    blocks = amount / unit
    return abs(blocks - round(blocks)) <= 1e-14 * blocks


def _sizes_that_divide(total: float, near: float) -> str:
    if total != round(total) or not 1 <= total <= 1e12:
        return f"The nearest size that does is {total / max(round(total / near), 1):.17g}. "
    small = np.arange(1, math.isqrt(int(total)) + 1)
    small = small[int(total) % small == 0]
    divisors = np.union1d(small, int(total) // small)
    above = int(np.searchsorted(divisors, near))
    return f"Sizes that do include {', '.join(map(str, divisors[max(above - 2, 0) : above + 2]))}. "


def require_blocks_fit(subband_size: Floats, unit: float) -> None:
    """Raise ValueError unless blocks of `unit` fill every subband exactly."""
    for size in set(subband_size.tolist()):
        if unit and not divides(unit, size):
            advice = f"{_sizes_that_divide(size, unit)}Or use whole_subbands: true in place of block_size"
            raise ValueError(f"block_size {unit:.15g} does not divide a subband of {size:.15g} units. {advice}")
