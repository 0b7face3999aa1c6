"""The step that most schedulers end with: from priorities to a feasible allocation."""

from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.allocator import limits_of
from allocators.kernels.frame import Floats, new_scratch
from allocators.kernels.priority import BY_LOG, NEVER, AssignmentRules, assign_subbands, solve_by_priority
from allocators.plumbing.arrays import (
    GRID_AXES,
    USER_AXES,
    as_floats,
    block_unit,
    first_true,
    place,
    require_blocks_fit,
)
from allocators.plumbing.feasibility import Limits
from allocators.problem import Problem


class Fall(NamedTuple):
    """How a priority falls while its user is served within a frame. `kernels/priority.py` has the rules."""

    rule: int = NEVER
    strength: Floats | float = 0.0
    history: Floats = np.ones((1, 1))


def _refuse_nan(unranked: NDArray[np.bool_], axes: tuple[str, ...]) -> NoReturn:
    raise ValueError(f"priority is NaN for {place(first_true(unranked), axes)}")


def serve_by_priority(problem: Problem, priority: ArrayLike, block_size: float | None = None) -> Floats:
    """Empty the queues from the highest priority down, until the resource runs out.

    Users in outage or without data get nothing, whatever their priority, and ties go at random.

    Args:
        problem: one problem or a batch. If it has subbands, the answer is spread over them.
        priority: of shape `problem.shape`.
        block_size: if given, every share is a multiple of this many resource units.

    Returns:
        The resource units for each user, of shape `problem.shape`.

    Examples:
        >>> from allocators import Logarithmic
        >>> problem = Problem(quality=[1, 0.5, 1], backlog=[80, 20, 80], total=100, utility=Logarithmic(1))
        >>> serve_by_priority(problem, [1, 3, 2], block_size=25)
        array([ 0., 50., 50.])
    """
    batch, row = problem._storage.batch, problem._row
    keys, shape = as_floats("priority", priority), batch.quality.shape
    if keys.shape != (shape if row is None else shape[1:]):
        hint = "; for a priority on each subband, use serve_by_subband" if keys.shape[:-1] == problem.shape else ""
        raise ValueError(f"priority has shape {keys.shape}, but the problem has shape {problem.shape}{hint}")
    if row is None:
        keys = keys.ravel()
    out, scratch, unit = np.empty(len(keys)), new_scratch(shape[1]), block_unit(batch.total, block_size)
    if not solve_by_priority.call(batch, unit, row or 0, keys, scratch, out):
        _refuse_nan(np.isnan(keys).reshape(problem.shape) & problem.active, USER_AXES)
    return out.reshape(shape) if row is None else out


def serve_by_subband(
    problem: Problem,
    priority: ArrayLike,
    block_size: float | None = None,
    *,
    whole_subbands: bool = False,
    max_users: int | None = None,
) -> Floats:
    """Give each subband to the users with the highest priority on it, until their queues are empty.

    The pair of user and subband with the highest priority goes first. A user gets nothing on a
    subband where it is in outage, and ties go at random.

    Args:
        problem: one problem or a batch, flat or with subbands.
        priority: of the shape of `problem.subband_quality`: (users, subbands).
        block_size: if given, every share is a multiple of this many resource units.
        whole_subbands: if True, a subband goes to one user, even if that needs only a part of it.
        max_users: if given, only this many users are served: those whose best priorities are highest.

    Returns:
        The grid of resource units, of the same shape as `priority`.

    Examples:
        >>> from allocators import Logarithmic
        >>> problem = Problem.from_subbands([[1, 0.5], [0.5, 1]], 10, backlog=[4, 100], utility=Logarithmic(1))
        >>> serve_by_subband(problem, problem.subband_quality)
        array([[ 4.,  0.],
               [ 6., 10.]])
    """
    limits = limits_of(problem, block_size, whole_subbands)
    require_blocks_fit(limits.subband_size, limits.unit)
    return assign(problem, as_floats("priority", priority), limits, max_users, None)


def check_max_users(max_users: int | None) -> None:
    if max_users is not None and not (isinstance(max_users, int | np.integer) and max_users >= 1):
        raise ValueError(f"max_users must be a whole number, 1 or more, got {max_users!r}")


def assign(problem: Problem, priority: Floats, limits: Limits, max_users: int | None, fall: Fall | None) -> Floats:
    """A grid. With a `fall`, a turn is one block. If `limits` has one subband, that is the whole band."""
    check_max_users(max_users)
    batch = problem._as_batch()._storage
    quality = batch.subband_quality if len(limits.subband_size) > 1 else None
    if quality is None:
        quality = batch.batch.quality[..., None]
    shape = quality.shape if problem._row is None else quality.shape[1:]
    if priority.shape != shape:
        raise ValueError(f"priority has shape {priority.shape}, but subband_quality has shape {shape}")
    most = min(int(max_users or quality.shape[1]), quality.shape[1])
    rule, strength, history = fall or Fall()
    if rule == BY_LOG:
        history = history.reshape(quality.shape[:2])
    strengths = np.empty(history.shape)
    strengths[...] = strength
    rules = AssignmentRules(limits.unit, limits.whole_subbands, fall is not None, most, rule, strengths, history)
    keys, out = np.ascontiguousarray(priority).reshape(quality.shape), np.empty(quality.shape)
    backlog, tie_seeds = batch.batch.backlog, batch.batch.tie_seeds
    if not assign_subbands(quality, backlog, limits.subband_size, tie_seeds, keys, rules, out):
        _refuse_nan((np.isnan(keys) & (quality > 0) & (backlog > 0)[..., None]).reshape(shape), GRID_AXES)
    return out.reshape(shape)
