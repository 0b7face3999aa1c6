"""The rules that every allocation must keep.

Allocations are judged as grids of shape (rows, users, subbands). One value for each user is a grid
with the whole band as its only subband.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats
from allocators.kernels.inputs import is_plainly_feasible
from allocators.plumbing.arrays import first_true, has_mask

TOLERANCE = 1e-9  # relative; far above the rounding of a sum, far below anything that matters


class InvalidAllocation(ValueError):
    """An allocator's answer broke a rule. `row` is the problem's place in a batch, if known."""

    def __init__(self, fault: str, row: int | None = None) -> None:
        super().__init__(fault if row is None else f"problem {row}: {fault}")
        self.fault, self.row = fault, row

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.fault, self.row)


class Limits(NamedTuple):
    """The constraints on an allocation: each subband's resource units (REs), and the pieces that may be given out."""

    subband_size: Floats
    unit: float = 0.0
    """The block size; 0 for a fluid."""
    whole_subbands: bool = False


class Faults(NamedTuple):
    """Where each rule is broken, as masks of the grids' shape."""

    not_finite: NDArray[np.bool_]
    negative: NDArray[np.bool_]
    not_whole: NDArray[np.bool_]
    past_budget: NDArray[np.bool_]

    def feasible(self) -> NDArray[np.bool_]:
        return np.asarray(~(self.not_finite | self.negative | self.not_whole | self.past_budget).any(axis=(1, 2)))


def band_share(subband_size: Floats) -> Floats:
    """Each subband's share of the band."""
    total = subband_size.sum()
    return subband_size / total if total else np.full(len(subband_size), 1 / len(subband_size))


def spread(resource: Floats, subband_size: Floats) -> Floats:
    """One value for each user as a grid: evenly over the band."""
    return resource[..., None] * band_share(subband_size)


def _is_fraction(pieces: Floats, tolerance: float) -> NDArray[np.bool_]:
    return np.abs(pieces - np.rint(pieces)) > tolerance + 1e-15 * pieces


def find_faults(grids: Floats, limits: Limits, tolerance: float = TOLERANCE) -> Faults:
    """Check grids of shape (rows, users, subbands) against the limits. `tolerance` is relative."""
    size, unit = limits.subband_size, limits.unit
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        not_whole = np.zeros(grids.shape, bool)
        if limits.whole_subbands:
            not_whole = _is_fraction(grids / size, tolerance)
        elif unit:
            not_whole = _is_fraction(grids / unit, tolerance)
        if unit and len(size) > 1 and not limits.whole_subbands:  # a block may also be spread over the band
            resource = grids.sum(axis=2)
            is_spread = (np.abs(grids - spread(resource, size)) <= tolerance * size).all(axis=2)
            not_whole[is_spread & ~_is_fraction(resource / unit, tolerance)] = False
        slack = unit / 2 if unit and len(size) == 1 else tolerance * size
        return Faults(~np.isfinite(grids), grids < -tolerance * size, not_whole, grids.cumsum(axis=1) > size + slack)


def describe_fault(grids: Floats, limits: Limits, faults: Faults) -> tuple[int, str]:
    """The first infeasible problem, and what is wrong with it."""
    row = int(faults.feasible().argmin())
    rule, user, subband = first_true([mask[row] for mask in faults])
    size, used = limits.subband_size[subband], sum(grids[row, :, subband].tolist())
    wordings = (
        "which is not a finite number",
        "which is negative",
        f"which is not a whole subband ({size:g})"
        if limits.whole_subbands
        else f"which is off the block grid (not a multiple of {limits.unit:g})",
        f"which takes the sum over budget ({used:.12g} of {size:.12g})",
    )
    where = f" on subband {subband}" if grids.shape[2] > 1 else ""
    return row, f"user {user} gets {grids[row, user, subband]:.12g}{where}, {wordings[rule]}"


def as_answer(answer: object, shape: tuple[int, ...], subbands: int) -> Floats:
    """An allocator's answer as floats: one value for each user, or a grid. It may share the answer's memory."""
    if has_mask(answer):
        raise InvalidAllocation("the allocation has masked values; fill them in with .filled(0)")
    try:
        array = np.asarray(answer)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InvalidAllocation(f"expected an array of real numbers of shape {shape}, got {answer!r:.60}")
    if array.shape != shape and array.shape != (*shape, subbands):
        grid = f", or a grid of shape {(*shape, subbands)}" if subbands > 1 else ""
        raise InvalidAllocation(f"expected shape {shape}, one value per user{grid}, got shape {array.shape}")
    return array.astype(np.float64, copy=False)


def checked_grids(answers: Floats, limits: Limits) -> Floats:
    """Answers of shape (rows, users) or (rows, users, subbands) as new, feasible grids.

    Rounding noise below 0 is removed. Raises InvalidAllocation if an answer breaks a rule.
    """
    if answers.ndim == 3:
        return _require_feasible(answers.copy(), limits)
    size = limits.subband_size
    if len(size) == 1:
        return _require_feasible(answers[..., None].copy(), limits)
    if limits.whole_subbands:
        return _require_feasible(spread(np.ascontiguousarray(answers), size), limits)
    whole_band = limits._replace(subband_size=size.sum(keepdims=True))
    return spread(_require_feasible(answers[..., None].copy(), whole_band)[..., 0], size)


def _require_feasible(grids: Floats, limits: Limits) -> Floats:
    if is_plainly_feasible.call(grids, *limits):
        return grids
    faults = find_faults(grids, limits)
    if not faults.feasible().all():
        row, fault = describe_fault(grids, limits, faults)
        raise InvalidAllocation(fault, row)
    return np.maximum(grids, 0)
