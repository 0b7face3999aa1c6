"""Checking any allocation by the paper's Theorems 4 and 5, without a solver.

An allocation is optimal exactly if it is feasible, leaves nothing unused that somebody could use,
and no user would gain more from a little more resource than another loses by giving it up.
With subbands, `judge_by_prices` has the test.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.algorithms.optimal import equal_piece
from allocators.allocator import limits_of
from allocators.kernels.frame import Floats, Integers
from allocators.plumbing.arrays import FRACTION, checked_number
from allocators.plumbing.feasibility import TOLERANCE, Limits, as_answer, describe_fault, find_faults, spread
from allocators.problem import Problem


@dataclass(frozen=True)
class Certificate:
    """The verdict of `certify`. It is true if all is optimal.

    For a batch, all but `reason` are arrays with a value for each problem, and -1 stands for None.
    """

    feasible: Any
    """Whether the allocation keeps every rule."""
    optimal: Any
    """Whether it is proven optimal. With blocks or whole subbands that differ, an optimum may lack a proof."""
    giver: Any
    """The user who should give resource up; None if it is unused resource that should move."""
    receiver: Any
    """The user who should get it; None if the allocation is optimal or infeasible."""
    reason: str
    """The verdict in words; for a batch, that on the first problem that fails."""

    def __bool__(self) -> bool:
        return bool(np.all(self.optimal))


class Verdicts(NamedTuple):
    """For each problem of a batch, a transfer of resource that would gain; -1 where there is no such user."""

    giver: Integers
    receiver: Integers


def judge_by_prices(batch: Problem, grids: Floats, tolerance: float) -> Verdicts:
    """Check the KKT conditions of grids of shape (rows, users, subbands).

    A fluid allocation is optimal exactly if each user has a multiplier, or price, such that

    1. the price is at most the user's marginal utility, and no less if the user could take more;
    2. whoever has resource on a subband has the largest price x quality there;
    3. a subband where that is positive is used up, and a user with a positive price wastes nothing.

    The least prices that satisfy 2 and the second half of 1 follow from raising each holder's price to match the
    largest price x quality, again and again. If they break a condition, so do all higher ones. Prices are kept as
    logarithms, so -inf is a price of 0.
    """
    utility, quality, size = batch.utility, batch.subband_quality, batch.subband_size
    carried, reach = (quality * grids).sum(axis=2), batch.quality * batch.total
    served, slack = np.minimum(carried, batch.backlog), tolerance * reach

    def log_marginal(at: Floats) -> Floats:
        at = np.clip(at, 0, np.minimum(batch.backlog, reach))
        return np.clip(np.log(batch.weight) + utility._log_marginal(utility.offset + at), -1e300, 1e300)

    wants = batch.active & (carried < batch.backlog * (1 - tolerance))
    price = np.where(wants, log_marginal(served + slack), -np.inf)
    highest_price = np.where(carried > batch.backlog + slack, -np.inf, log_marginal(served - slack))
    holds = grids > tolerance * np.minimum(size, (batch.backlog[..., None] + 1e-300) / quality)
    carries_nothing = (quality == 0) | (batch.backlog == 0)[..., None]
    useless = carries_nothing & (grids > tolerance * size)
    holds &= ~carries_nothing

    log_quality, rows = np.log(quality), np.arange(len(grids))
    origin = np.broadcast_to(np.arange(batch.users), batch.shape)  # whose marginal a price goes back to
    for _ in range(batch.users + 1):  # prices that still rise after this go round in a circle
        metrics = price[..., None] + log_quality
        best_metric, best_origin = metrics.max(axis=1), np.take_along_axis(origin, metrics.argmax(axis=1), axis=1)
        matching = np.where(holds, best_metric[:, None] - log_quality, -np.inf)
        needed = matching.max(axis=2)
        rises = needed - tolerance - 1e-15 * np.abs(needed) > price
        if not rises.any():
            break
        price = np.where(rises, needed - tolerance / 2, price)
        origin = np.where(rises, np.take_along_axis(best_origin, matching.argmax(axis=2), axis=1), origin)

    is_wanted = best_metric > -np.inf
    idle = is_wanted & (size - grids.sum(axis=1) > tolerance * batch.total)
    is_too_high = holds.any(axis=2) & (price - tolerance - 1e-15 * np.abs(price) > highest_price)
    giver, receiver = np.full((2, len(grids)), -1)
    for at_fault, gains in (
        (rises, np.broadcast_to(np.arange(batch.users), batch.shape)),
        (is_too_high, origin),
        (
            (useless & is_wanted[:, None]).any(axis=2),
            np.take_along_axis(best_origin, (useless & is_wanted[:, None]).argmax(axis=2), axis=1),
        ),
    ):
        user, found = at_fault.argmax(axis=1), at_fault.any(axis=1)
        giver, receiver = np.where(found, user, giver), np.where(found, gains[rows, user], receiver)
    has_idle = idle.any(axis=1)
    return Verdicts(np.where(has_idle, -1, giver), np.where(has_idle, best_origin[rows, idle.argmax(axis=1)], receiver))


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


def _judge_flat(batch: Problem, rows: Floats, unit: float, tolerance: float) -> Verdicts:
    """On a flat band: whether one user's next unit would gain more than another's last, or resource lies idle."""
    loss, gain = _block_margins(batch, rows, unit) if unit else _fluid_margins(batch, rows, tolerance)
    loss, gain = loss + np.log(batch.weight), gain + np.log(batch.weight)
    wanted = ~np.isnan(gain).all(axis=1)
    loss = np.nan_to_num(loss, nan=np.inf, neginf=-np.inf, posinf=np.inf)
    gain = np.nan_to_num(gain, nan=-np.inf, neginf=-1e300, posinf=np.inf)
    least, most = loss.min(axis=1), gain.max(axis=1)
    rounding = 1e-15 * np.minimum(np.abs(least), np.abs(most))
    unfair = wanted & (most - least > tolerance + rounding)
    idle = wanted & (batch.total - rows.sum(axis=1) > (unit / 2 or tolerance * batch.total))
    giver = np.where(unfair & ~idle, loss.argmin(axis=1), -1)
    return Verdicts(giver, np.where(unfair | idle, gain.argmax(axis=1), -1))


def _judge(batch: Problem, grids: Floats, limits: Limits, tolerance: float) -> tuple[Verdicts, NDArray[np.bool_]]:
    """The verdicts, and where a fault that they show proves that a better allocation exists."""
    piece, everywhere = equal_piece(limits), np.ones(len(grids), bool)
    if batch.subbands == 1:
        return _judge_flat(batch, grids[..., 0], piece or 0.0, tolerance), everywhere
    by_prices = judge_by_prices(batch, grids, tolerance)
    if piece == 0:
        return by_prices, everywhere
    if piece is None:
        return by_prices, ~everywhere
    alike = (batch.subband_quality == batch.subband_quality[..., :1]).all(axis=(1, 2))
    as_flat = _judge_flat(batch, grids.sum(axis=2), piece, tolerance)
    giver = np.where(alike, as_flat.giver, by_prices.giver)
    return Verdicts(giver, np.where(alike, as_flat.receiver, by_prices.receiver)), alike


def certify(
    problem: Problem,
    resource: ArrayLike,
    block_size: float | None = None,
    *,
    tolerance: float = TOLERANCE,
    whole_subbands: bool = False,
) -> Certificate:
    """Say whether an allocation is feasible and optimal and, if not, who should give to whom.

    Args:
        problem: one problem or a batch.
        resource: resource units of shape `problem.shape`, which count as spread over the band, or a
            grid of the shape of `problem.subband_quality`.
        block_size: judge it among allocations in blocks of this size.
        tolerance: shares may be off by this fraction of the total, and marginals by this fraction
            of themselves. Raise it to judge an iterative solver.
        whole_subbands: judge it among allocations that give each subband to one user.

    Examples:
        >>> from allocators import Logarithmic
        >>> certify(Problem(quality=[1, 1], total=10, utility=Logarithmic(1)), [7, 3]).reason
        'not optimal: user 0 should give resource to user 1'
    """
    limits, tolerance = limits_of(problem, block_size, whole_subbands), checked_number("tolerance", tolerance, FRACTION)
    batch, is_batch = problem._as_batch(), len(problem.shape) == 2
    given = as_answer(resource, problem.shape, problem.subbands)
    with np.errstate(all="ignore"):
        given = spread(given, limits.subband_size) if given.shape == problem.shape else given
        given = given.reshape(batch.subband_quality.shape)
        faults = find_faults(given, limits, tolerance)
        feasible = faults.feasible()
        verdicts, conclusive = _judge(batch, np.where(feasible[:, None, None], given, 0), limits, tolerance)
    optimal = feasible & (verdicts.receiver < 0)
    giver, receiver = (np.where(feasible & conclusive, users, -1) for users in verdicts)

    row = int(optimal.argmin()) if len(optimal) else 0
    if optimal.all():
        reason = "optimal"
    elif not feasible[row]:
        reason = "infeasible: " + describe_fault(given, limits, faults)[1]
    elif not conclusive[row]:
        reason = (
            "feasible, but not proven best: a fluid allocation does better, and no test is known among whole pieces"
        )
    elif giver[row] < 0:
        reason = f"not optimal: unused resource should go to user {receiver[row]}"
    elif giver[row] == receiver[row]:
        reason = f"not optimal: user {giver[row]} and others should exchange subbands"
    else:
        amount = "a subband" if whole_subbands else "a block" if limits.unit else "resource"
        reason = f"not optimal: user {giver[row]} should give {amount} to user {receiver[row]}"
    if is_batch:
        return Certificate(feasible, optimal, giver, receiver, reason if optimal.all() else f"problem {row}: {reason}")
    who_gives, who_receives = (int(users[0]) if users[0] >= 0 else None for users in (giver, receiver))
    return Certificate(bool(feasible[0]), bool(optimal[0]), who_gives, who_receives, reason)
