"""The step that most schedulers end with: from priorities to a feasible allocation."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.allocator import limits_of
from allocators.kernels.curves import HUGE
from allocators.kernels.frame import Floats, new_scratch
from allocators.kernels.priority import (
    BY_LOG,
    NEVER,
    AssignmentRules,
    LeadingKeys,
    assign_subbands,
    solve_by_priority,
)
from allocators.plumbing.arrays import (
    GRID_AXES,
    NOT_NEGATIVE,
    USER_AXES,
    as_floats,
    as_rows,
    block_unit,
    checked_array,
    first_true,
    place,
    read_only,
    require_blocks_fit,
)
from allocators.plumbing.feasibility import Limits
from allocators.problem import Problem

Mask = NDArray[np.bool_]
Priority = ArrayLike | tuple[ArrayLike, ...]


class Ranking(NamedTuple):
    """The order in which a scheduler wants to serve. Its arrays have a value for each user, or user and subband."""

    priority: Floats
    leading: tuple[Floats, ...] = ()
    """If the priority is a tuple, the entries before its last. They are compared first."""
    skipped: Mask | None = None
    """Who is not to be served."""

    def mapped(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "Ranking":
        """The same with each array changed, as in its shape."""
        skipped = None if self.skipped is None else change(self.skipped)
        return Ranking(change(self.priority), self.leading and tuple(map(change, self.leading)), skipped)

    def positions(self, axes: int) -> Floats:
        """One number for each tuple, which orders those along the last `axes` axes. It is NaN if any entry is."""
        shape = self.priority.shape
        keys = np.stack([self.priority, *self.leading[::-1]]).reshape(len(self.leading) + 1, *shape[:-axes], -1)
        order = np.lexsort(keys)
        in_order = np.take_along_axis(keys, order[None], axis=-1)
        is_higher, positions = np.zeros(order.shape), np.empty(order.shape)
        is_higher[..., 1:] = (in_order[..., 1:] != in_order[..., :-1]).any(axis=0)
        np.put_along_axis(positions, order, is_higher.cumsum(axis=-1), axis=-1)
        return np.where(np.isnan(keys).any(axis=0), np.nan, positions).reshape(shape)


class Fall(NamedTuple):
    """How a priority falls while its user is served within a slot. `kernels/priority.py` has the rules."""

    rule: int = NEVER
    strength: Floats | float = 0.0
    history: Floats = np.ones((1, 1))
    leading_strength: tuple[Floats | float, ...] = ()
    """The strength for each of the ranking's leading entries, which fall by BY_LOG."""


class Caps(NamedTuple):
    """The most that each user may get, by (rows, users) or (1, users); None for no limit."""

    resource: Floats | None = None
    data: Floats | None = None


_NO_CAPS, _NO_FALL = Caps(), Fall()
OBSERVER: ContextVar[Callable[[Ranking, Caps, Floats], None] | None] = ContextVar("observer", default=None)
"""Set by `check`, which is then shown each ranking, with its caps and the allocation that was made of it."""


def checked_mask(name: str, mask: ArrayLike, shapes: tuple[tuple[int, ...], ...]) -> Mask:
    """A mask with one of these shapes. Numbers are refused, since they could be meant as indices."""
    array = np.asarray(mask)
    if array.dtype != bool or array.shape not in shapes:
        raise ValueError(
            f"{name} needs True or False for each user, such as cqi < 3; got {array.dtype} of shape {array.shape}"
        )
    return array


def _ranking(problem: Problem, priority: Priority, skip: ArrayLike | None, shape: tuple[int, ...]) -> Ranking:
    """The helpers' arguments as arrays of this shape. A tuple is a tuple of priorities if one of them has it."""

    def filled(values: NDArray[Any]) -> NDArray[Any]:
        if values.shape not in (shape, problem.shape, (problem.users,), ()):
            raise ValueError(f"an entry of the priority has shape {values.shape}, but the others have shape {shape}")
        is_by_user = len(shape) > len(problem.shape) and values.shape != shape
        return np.broadcast_to(values[..., None] if is_by_user else values, shape)

    skipped = None if skip is None else filled(checked_mask("skip", skip, (shape, problem.shape, (problem.users,), ())))
    if type(priority) is tuple and any(np.shape(entry) == shape for entry in priority):
        *leading, last = (filled(as_floats("priority", entry)) for entry in priority)
        return Ranking(last.copy(), tuple(leading), skipped)
    return Ranking(as_floats("priority", priority), (), skipped)  # type: ignore[arg-type]


def _caps(problem: Problem, cap: ArrayLike | None, cap_bits: ArrayLike | None) -> Caps:
    def rows(name: str, values: ArrayLike) -> Floats:
        return as_rows(name, checked_array(name, values, NOT_NEGATIVE), problem.shape)

    return Caps(
        None if cap is None else rows("cap", cap),
        None if cap_bits is None else rows("cap_bits", cap_bits) / problem.top_efficiency,
    )


def _in_whole_blocks(resource: Floats, unit: float) -> Floats:
    return np.floor(resource / unit + 1e-9) * unit if unit else resource


def _refuse_nan(unranked: Mask, axes: tuple[str, ...]) -> NoReturn:
    raise ValueError(f"priority is NaN for {place(first_true(unranked), axes)}")


def serve_by_priority(
    problem: Problem,
    priority: Priority,
    block_size: float | None = None,
    *,
    skip: ArrayLike | None = None,
    cap: ArrayLike | None = None,
    cap_bits: ArrayLike | None = None,
) -> Floats:
    """Empty the queues from the highest priority down, until the resource elements (REs) run out.

    Users in outage or without data get nothing, whatever their priority, and ties go at random.
    A priority of -inf is the last, but is still served.

    Args:
        problem: one problem or a batch. If it has subbands, the answer is spread over them.
        priority: of shape `problem.shape`. A tuple of such arrays is compared from the left.
        block_size: if given, every share is a multiple of this many REs.
        skip: True for each user who gets nothing, even if REs are left.
        cap: the most REs for each user, or one number for all.
        cap_bits: a user is served as if its queue held at most this many bits. So its last block may carry more.

    Returns:
        The REs for each user, of shape `problem.shape`.

    Examples:
        >>> from allocators import Logarithmic
        >>> problem = Problem(quality=[1, 0.5, 1], backlog=[80, 20, 80], total=100, utility=Logarithmic(1))
        >>> serve_by_priority(problem, [1, 3, 2], block_size=25)
        array([ 0., 50., 50.])
        >>> serve_by_priority(problem, [1, 3, 2], skip=[False, True, False], cap=30)
        array([30.,  0., 30.])
    """
    batch, row = problem._storage.batch, problem._row
    shape, unit = batch.quality.shape, block_unit(batch.total, block_size)
    own_shape, caps, ranking = shape if row is None else shape[1:], _NO_CAPS, None
    if skip is None and type(priority) is not tuple:  # the usual case, which a class meets for each cell in each slot
        keys = as_floats("priority", priority)  # type: ignore[arg-type]
    else:
        ranking = _ranking(problem, priority, skip, own_shape)
        keys = ranking.positions(1) if ranking.leading else ranking.priority
    if keys.shape != own_shape:
        hint = "; for a priority on each subband, use serve_by_subband" if keys.shape[:-1] == own_shape else ""
        raise ValueError(f"priority has shape {keys.shape}, but the problem has shape {own_shape}{hint}")
    if skip is not None or cap is not None or cap_bits is not None:
        caps, batch, row = _caps(problem, cap, cap_bits), problem._batch(), 0
        skipped = ranking.skipped if ranking else None
        batch = batch._replace(backlog=_backlog_to_serve(batch.quality, batch.backlog, skipped, caps, unit))
    resource = np.empty(own_shape)
    if not solve_by_priority.call(batch, unit, row or 0, keys.ravel(), new_scratch(shape[1]), resource.ravel()):
        can_be_served = problem.active if caps is _NO_CAPS else problem.active & (batch.backlog > 0).reshape(own_shape)
        _refuse_nan(np.isnan(keys) & can_be_served, USER_AXES)
    if caps.resource is not None and not unit:  # the way through the backlog has a rounding error
        resource = np.minimum(resource, caps.resource).reshape(own_shape)
    if observe := OBSERVER.get():
        observe(ranking or Ranking(keys), caps, resource)
    return resource


def _backlog_to_serve(quality: Floats, backlog: Floats, skipped: Mask | None, caps: Caps, unit: float) -> Floats:
    """A backlog by (rows, users) with which `solve_by_priority` keeps the mask and the caps."""
    backlog = np.broadcast_to(backlog, quality.shape)
    if skipped is not None:
        backlog = np.where(skipped, 0, backlog)
    if caps.data is not None:
        backlog = np.minimum(backlog, caps.data)
    if caps.resource is not None:
        # The kernel rounds up to whole blocks, so half a block less is safe from rounding errors.
        resource = np.clip(_in_whole_blocks(caps.resource, unit) - unit / 2, 0, HUGE)
        backlog = np.minimum(backlog, quality * resource)
    return read_only(np.ascontiguousarray(backlog))


def serve_by_subband(
    problem: Problem,
    priority: Priority,
    block_size: float | None = None,
    *,
    whole_subbands: bool = False,
    max_users: int | None = None,
    skip: ArrayLike | None = None,
    cap: ArrayLike | None = None,
    cap_bits: ArrayLike | None = None,
) -> Floats:
    """Give each subband (RBG) to the users with the highest priority on it, until their queues are empty.

    The pair of user and subband with the highest priority goes first. A user gets nothing on a
    subband where it is in outage, and ties go at random. A priority of -inf is the last, but is still served.

    Args:
        problem: one problem or a batch, flat or with subbands.
        priority: of the shape of `problem.subband_quality`: (users, subbands). A tuple is compared from the
            left, and all but one of its entries may have the shape `problem.shape`.
        block_size: if given, every share is a multiple of this many resource elements (REs).
        whole_subbands: if True, a subband goes to one user, even if that needs only a part of it.
        max_users: if given, only this many UEs (`problem.ue`) are served: those whose best priorities are highest.
        skip: True for each user, or each user and subband, that gets nothing, even if REs are left.
        cap: the most REs for each user on the whole band, or one number for all.
        cap_bits: a user is served as if its queue held at most this many bits. So its last block or whole
            subband may carry more.

    Returns:
        The grid of REs, of the shape of `problem.subband_quality`.

    Examples:
        >>> from allocators import Logarithmic
        >>> problem = Problem.from_subbands([[1, 0.5], [0.5, 1]], 10, backlog=[4, 100], utility=Logarithmic(1))
        >>> serve_by_subband(problem, problem.subband_quality)
        array([[ 4.,  0.],
               [ 6., 10.]])
    """
    check_max_users(max_users)
    limits = limits_of(problem, block_size, whole_subbands)
    require_blocks_fit(limits.subband_size, limits.unit)
    if skip is None and type(priority) is not tuple:
        ranking = Ranking(as_floats("priority", priority))  # type: ignore[arg-type]
    else:
        ranking = _ranking(problem, priority, skip, (*problem.shape, problem.subbands))
    caps = _NO_CAPS if cap is None and cap_bits is None else _caps(problem, cap, cap_bits)
    return assign(problem, ranking, limits, max_users, None, caps)


def check_max_users(max_users: int | None) -> None:
    if max_users is not None and not (isinstance(max_users, int | np.integer) and max_users >= 1):
        raise ValueError(f"max_users must be a whole number, 1 or more, got {max_users!r}")


def _leading_keys(ranking: Ranking, fall: Fall | None, shape: tuple[int, ...], admits_all: bool) -> LeadingKeys:
    """For the kernel, whose arrays are (rows, users, subbands)."""
    keys = np.clip(np.stack(ranking.leading), -HUGE, HUGE).reshape(-1, *shape)
    strength = np.zeros(keys.shape[:-1])
    for of_entry, given in zip(strength, fall.leading_strength if fall else (), strict=False):
        of_entry[...] = given
    return LeadingKeys(keys, strength, keys[0] if admits_all else ranking.positions(2).reshape(shape))


def assign(
    problem: Problem, ranking: Ranking, limits: Limits, max_users: int | None, fall: Fall | None, caps: Caps = _NO_CAPS
) -> Floats:
    """The grid for a ranking by (users, subbands).

    With a `fall`, a turn is one block. If `limits` has one subband, that is the whole band.
    """
    batch = problem._storage if problem._row is None else problem._as_batch()._storage
    quality = batch.subband_quality if len(limits.subband_size) > 1 else None
    if quality is None:
        quality = batch.batch.quality[..., None]
    shape = quality.shape if problem._row is None else quality.shape[1:]
    if ranking.priority.shape != shape:
        raise ValueError(f"priority has shape {ranking.priority.shape}, but subband_quality has shape {shape}")
    most = min(int(max_users or quality.shape[1]), quality.shape[1])
    rule, strength, history, _ = fall or _NO_FALL
    strengths = history  # a stand-in, since only BY_LOG reads them
    if rule == BY_LOG:
        history, strengths = history.reshape(quality.shape[:2]), np.empty(quality.shape[:2])
        strengths[...] = strength
    has_flows = max_users is not None and "ue" in batch.hints
    ue = np.empty((len(quality), quality.shape[1] if has_flows else 0))
    if has_flows:
        ue[...] = batch.hints["ue"]
    rules = AssignmentRules(limits.unit, limits.whole_subbands, fall is not None, most, ue, rule, strengths, history)
    keys, out = np.ascontiguousarray(ranking.priority).reshape(quality.shape), np.empty(quality.shape)

    backlog, leading, resource_left = batch.batch.backlog, None, None
    if ranking.skipped is not None:  # as if in outage there
        quality = read_only(np.ascontiguousarray(np.where(ranking.skipped, 0, quality)))
    if caps.data is not None:
        backlog = read_only(np.minimum(backlog, caps.data))
    if caps.resource is not None:
        resource_left = np.broadcast_to(_in_whole_blocks(caps.resource, limits.unit), quality.shape[:2]).copy()
    if ranking.leading:
        leading = _leading_keys(ranking, fall, quality.shape, most == quality.shape[1])
        keys = np.where(np.isnan(leading.keys).any(axis=0), np.nan, keys)

    tie_seeds = batch.batch.tie_seeds
    if not assign_subbands(quality, backlog, limits.subband_size, tie_seeds, keys, rules, out, leading, resource_left):
        _refuse_nan((np.isnan(keys) & (quality > 0) & (backlog > 0)[..., None]).reshape(shape), GRID_AXES)
    if observe := OBSERVER.get():
        observe(ranking, caps, out.reshape(shape))
    return out.reshape(shape)
