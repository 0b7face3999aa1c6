"""Checking any allocation by the paper's Theorems 4 and 5, without a solver.

An allocation is optimal exactly if it is feasible, leaves nothing unused that somebody could use,
and no user would gain more from a little more resource than another loses by giving it up.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import FRACTION, block_unit, checked_number
from allocators.plumbing.feasibility import TOLERANCE, as_allocation, describe_fault, find_faults
from allocators.problem import Problem


@dataclass(frozen=True)
class Certificate:
    """The verdict. For a batch the first four are arrays, with -1 for None."""

    feasible: Any
    optimal: Any
    giver: Any
    """The user who should give resource up; None if it is unused resource that should move."""
    receiver: Any
    """The user who should get it; None if the allocation is optimal or infeasible."""
    reason: str
    """The verdict in words; for a batch, that on the first problem that fails."""

    def __bool__(self) -> bool:
        return bool(np.all(self.optimal))


def _fluid_margins(problem: Problem, resource: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """ln of the marginal utility just below and just above each share; NaN where it cannot move."""
    utility, demand, step = problem.utility, problem.demand, tolerance * problem.total

    def log_marginal(at: Floats) -> Floats:
        served = problem.served(np.clip(at, 0, problem.total))
        return np.log(problem.quality) + utility._log_marginal(utility.offset + served)

    wasted = resource > demand + step
    holds = resource > tolerance * np.minimum(demand, problem.total)
    wants = problem.active & (resource < demand * (1 - tolerance))
    loss = np.where(wasted, -np.inf, np.where(holds & problem.active, log_marginal(resource - step), np.nan))
    return loss, np.where(wants, log_marginal(resource + step), np.nan)


def _block_margins(problem: Problem, resource: Floats, unit: float) -> tuple[Floats, Floats]:
    """ln of the increments of each user's last and next block; NaN where there is none."""
    utility, held, carried = problem.utility, np.rint(resource / unit), problem.quality * unit
    needed = np.ceil(problem.demand / unit * (1 - 1e-14))

    def log_increment(before: Floats) -> Floats:
        served = problem.served(np.clip(before * unit, 0, problem.total))
        extra = np.minimum(carried, np.minimum(problem.backlog, problem.quality * problem.total) - served)
        return utility._log_increment(utility.offset + served, np.maximum(extra, 5e-324))

    loss = np.where(held > needed, -np.inf, np.where(held > 0, log_increment(held - 1), np.nan))
    return loss, np.where((held < needed) & (held * unit < problem.total), log_increment(held), np.nan)


def certify(
    problem: Problem, resource: ArrayLike, block_size: float | None = None, *, tolerance: float = TOLERANCE
) -> Certificate:
    """Say whether an allocation is feasible and optimal and, if not, who should give to whom.

    Shares may be off by `tolerance` times the total, and marginals by that fraction. Raise it to
    judge an iterative solver.

    >>> from allocators import Logarithmic
    >>> certify(Problem(quality=[1, 1], total=10, utility=Logarithmic(1)), [7, 3]).reason
    'not optimal: user 0 should give resource to user 1'
    """
    unit, tolerance = block_unit(problem.total, block_size), checked_number("tolerance", tolerance, FRACTION)
    batch = problem._as_batch()
    given = as_allocation(resource, problem.shape).reshape(batch.shape)
    faults = find_faults(given, problem.total, unit, tolerance)
    feasible = faults.feasible()
    rows = np.where(feasible[:, None], given, 0)
    with np.errstate(all="ignore"):
        loss, gain = _block_margins(batch, rows, unit) if unit else _fluid_margins(batch, rows, tolerance)
        loss, gain = loss + np.log(batch.weight), gain + np.log(batch.weight)
        wanted = ~np.isnan(gain).all(axis=1)
        loss = np.nan_to_num(loss, nan=np.inf, neginf=-np.inf, posinf=np.inf)
        gain = np.nan_to_num(gain, nan=-np.inf, neginf=-1e300, posinf=np.inf)
        least, most = loss.min(axis=1), gain.max(axis=1)
        rounding = 1e-15 * np.minimum(np.abs(least), np.abs(most))
        unfair = feasible & wanted & (most - least > tolerance + rounding)
    idle = feasible & wanted & (problem.total - rows.sum(axis=1) > (unit / 2 or tolerance * problem.total))
    optimal = feasible & ~idle & ~unfair
    giver = np.where(unfair & ~idle, loss.argmin(axis=1), -1)
    receiver = np.where(unfair | idle, gain.argmax(axis=1), -1)

    row = int(optimal.argmin()) if len(optimal) else 0
    if optimal.all():
        reason = "optimal"
    elif not feasible[row]:
        reason = "infeasible: " + describe_fault(given, problem.total, unit, faults)[1]
    elif idle[row]:
        reason = f"not optimal: unused resource should go to user {receiver[row]}"
    else:
        amount = "a block" if unit else "resource"
        reason = f"not optimal: user {giver[row]} should give {amount} to user {receiver[row]}"
    if len(problem.shape) == 2:
        reason = reason if optimal.all() else f"problem {row}: {reason}"
        return Certificate(feasible, optimal, giver, receiver, reason)
    pair = [int(user[0]) if user[0] >= 0 else None for user in (giver, receiver)]
    return Certificate(bool(feasible[0]), bool(optimal[0]), pair[0], pair[1], reason)
