"""The rules that every allocation must keep."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import first_true

TOLERANCE = 1e-9  # relative; far above the rounding of a sum, far below anything that matters


class InvalidAllocation(ValueError):
    """An allocator's answer broke a rule. `row` is the problem's place in a batch, if known."""

    def __init__(self, fault: str, row: int | None = None) -> None:
        super().__init__(fault if row is None else f"problem {row}: {fault}")
        self.fault, self.row = fault, row


class Faults(NamedTuple):
    """Who breaks each rule, as (problems, users) masks."""

    not_finite: NDArray[np.bool_]
    negative: NDArray[np.bool_]
    off_grid: NDArray[np.bool_]
    past_budget: NDArray[np.bool_]

    def feasible(self) -> NDArray[np.bool_]:
        return np.asarray(~np.any(self, axis=(0, 2)))


def find_faults(rows: Floats, total: float, unit: float, tolerance: float = TOLERANCE) -> Faults:
    with np.errstate(invalid="ignore", over="ignore"):
        blocks = rows / unit if unit else np.zeros(rows.shape)
        return Faults(
            ~np.isfinite(rows),
            rows < -tolerance * total,
            np.abs(blocks - np.rint(blocks)) > tolerance + 1e-15 * blocks,
            np.cumsum(rows, axis=1) > total + (tolerance * total if not unit else unit / 2),
        )


def describe_fault(rows: Floats, total: float, unit: float, faults: Faults) -> tuple[int, str]:
    """The first infeasible problem, and what is wrong with it."""
    row = int(faults.feasible().argmin())
    wordings = (
        "which is not a finite number",
        "which is negative",
        f"which is off the block grid (not a multiple of {unit:g})",
        f"which takes the sum over budget ({sum(rows[row].tolist()):.12g} of {total:.12g})",
    )
    rule, user = first_true([mask[row] for mask in faults])
    return row, f"user {user} gets {rows[row, user]:.12g}, {wordings[rule]}"


def as_allocation(answer: object, shape: tuple[int, ...]) -> Floats:
    """A float copy of an allocator's answer, if it has one real number a user."""
    try:
        array = np.asarray(answer)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InvalidAllocation(f"expected an array of real numbers of shape {shape}, got {answer!r:.60}")
    if array.shape != shape:
        raise InvalidAllocation(f"expected shape {shape}, one value a user, got shape {array.shape}")
    return array.astype(np.float64, order="C")


def require_feasible(rows: Floats, total: float, unit: float) -> Floats:
    """The allocations with rounding noise below 0 removed; InvalidAllocation if one breaks a rule."""
    plainly_fine = (
        rows.min(initial=0) >= 0
        and rows.sum(axis=1).max(initial=0) <= total * (1 + 1e-13)
        and (not unit or bool((np.rint(rows / unit) * unit == rows).all()))
    )
    if plainly_fine:
        return rows
    faults = find_faults(rows, total, unit)
    if not faults.feasible().all():
        row, fault = describe_fault(rows, total, unit, faults)
        raise InvalidAllocation(fault, row)
    return np.maximum(rows, 0)
