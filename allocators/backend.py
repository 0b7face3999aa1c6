"""The private parts of this package that `simulator` and `experiments` may import.

It is not part of the public API. The slot loop needs three things from it: a `LiveProblem` that
is a view of the loop's own arrays, a `Binding` that gets checked allocations for it out of any
allocator, and the decorators that compile kernels. The rest are shared helpers.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from allocators import registry
from allocators.algorithms.compiled import CompiledAllocator
from allocators.algorithms.optimal import Optimal, equal_piece
from allocators.algorithms.paper import PfMux
from allocators.allocator import (
    AVERAGE_COUNTS,
    Allocator,
    Generators,
    instances_for_rows,
    limits_of,
    new_instance,
    solve_rows,
)
from allocators.baselines.base import Baseline
from allocators.bounds.dual import DualSolver, GroupShares
from allocators.bounds.objectives import CeilingSolver, DataLimits, HeadroomSolver, log_power_mean
from allocators.checks import examine, own_traceback, slow_rules
from allocators.contracts.sliced import Sliced, is_by_group
from allocators.custom import CustomUtility, custom_callback
from allocators.evaluation import SlowRuleWarning
from allocators.kernels.frame import CUSTOM, Floats, Integers, Seeds, new_scratch
from allocators.kernels.inputs import mean_over_band
from allocators.kernels.priority import solve_by_priority
from allocators.kernels.ranking import mix
from allocators.plumbing.arrays import NOT_NEGATIVE, POSITIVE, QUALITY, Range, as_floats, read_only
from allocators.plumbing.feasibility import InvalidAllocation, as_answer, checked_grids, find_faults, spread
from allocators.plumbing.jit import (
    COMPILATION,
    direct_kernel,
    inlined,
    kernel,
    reduction,
    source_digest,
)
from allocators.plumbing.names import canonical, nearest, unknown
from allocators.plumbing.storage import Deferred, Storage, make_batch
from allocators.priority import serve_by_priority
from allocators.problem import Problem
from allocators.registry import declared_values
from allocators.rules import Rule
from allocators.utilities import Logarithmic, Utility, check_solvable

__all__ = [
    "AVERAGE_COUNTS",
    "COMPILATION",
    "NOT_NEGATIVE",
    "POSITIVE",
    "QUALITY",
    "Baseline",
    "Binding",
    "CeilingSolver",
    "DataLimits",
    "Deferred",
    "DualSolver",
    "Factory",
    "Floats",
    "GroupShares",
    "HeadroomSolver",
    "Integers",
    "InvalidAllocation",
    "LiveProblem",
    "Optimal",
    "Range",
    "Rule",
    "Seeds",
    "SlowRuleWarning",
    "as_floats",
    "canonical",
    "check_fit",
    "declared_values",
    "direct_kernel",
    "examine",
    "frame_defaults",
    "inlined",
    "is_by_group",
    "is_heuristic_optimum",
    "kernel",
    "log_power_mean",
    "mean_over_band",
    "mix",
    "nearest",
    "own_traceback",
    "ranks_by_average",
    "read_only",
    "reduction",
    "registry",
    "rescaled",
    "slow_rules",
    "source_digest",
    "stacked",
    "unknown",
    "unweighted",
]

Factory = Callable[[], Allocator]
MOST_PACKETS_SHOWN = 10_000


class LiveProblem:
    """A batch of problems that is an unchecked view of the caller's arrays, so that the slot loop builds it once.

    Arrays are C-ordered floats of shape (rows, users), and `subband_quality` has a third axis.

    Args:
        offset: the utility's offsets, if they change from frame to frame.
        hints: the optional fields that change, by their names in `Fields`, such as `average_rate`.
        fixed_hints: the same, for those that never change.
        deferred: fields that are computed only if read. The caller replaces an entry when its field changes.
    """

    def __init__(
        self,
        *,
        quality: Floats,
        subband_quality: Floats,
        subband_size: Floats,
        backlog: Floats,
        tie_seeds: Seeds,
        utility: Utility,
        offset: Floats | None,
        window_frames: float,
        hints: dict[str, Floats],
        fixed_hints: dict[str, Floats],
        deferred: Deferred | None = None,
    ) -> None:
        utility = utility._frozen() if offset is None else utility._frozen(offset=read_only(offset))
        total = float(subband_size.sum())
        batch = make_batch(quality.shape, read_only(quality), read_only(backlog), tie_seeds, total, utility)
        # One row of weights for all would have to be broadcast at every read.
        batch = batch._replace(weight=read_only(np.broadcast_to(batch.weight, quality.shape).copy()))
        views = {name: read_only(rows) for name, rows in (hints | fixed_hints).items()}
        self._storage = Storage(batch, utility, views, window_frames)
        if deferred is not None:
            self._storage.deferred = deferred
        if len(subband_size) > 1:
            self._storage.subband_quality, self._storage.subband_size = read_only(subband_quality), subband_size
        self._changing_hints, self._offsets_change = tuple(hints), offset is not None
        self.view = Problem._viewing(self._storage)
        """The problem itself. Its arrays change in place, so only built-in allocators and rules get it."""

    def snapshot(self) -> Problem:
        """The batch as it is now, with arrays of its own."""
        return Problem._viewing(self._storage.snapshot(self._changing_hints, self._offsets_change))

    def checker(self, block_size: float | None, whole_subbands: bool) -> Callable[[object], Floats]:
        """A function from an answer to its grids, which raises InvalidAllocation if a rule is broken."""
        limits, shape, subbands = limits_of(self.view, block_size, whole_subbands), self.view.shape, self.view.subbands
        return lambda answer: checked_grids(as_answer(answer, shape, subbands), limits)


def stacked(frames: Sequence[Problem], rows: Integers) -> Problem:
    """One batch from these rows of each of the snapshots."""

    def stack(arrays: Sequence[ArrayLike]) -> Floats:
        return np.concatenate([np.asarray(array)[rows] for array in arrays])

    first, hints = frames[0]._storage, [frame._storage.all_hints() for frame in frames]
    return LiveProblem(
        quality=stack([frame.quality for frame in frames]),
        subband_quality=stack([frame.subband_quality for frame in frames]),
        subband_size=frames[0].subband_size.copy(),
        backlog=stack([frame.backlog for frame in frames]),
        tie_seeds=np.concatenate([frame._storage.batch.tie_seeds[rows] for frame in frames]),
        utility=first.utility,
        offset=stack([np.broadcast_to(frame.utility.offset, frame.shape) for frame in frames]),
        window_frames=first.window_frames or 0.0,
        hints={name: stack([frames[0]._shaped(of_frame[name]) for of_frame in hints]) for name in hints[0]},
        fixed_hints={},
    ).view


def _is_trusted(allocator: Allocator) -> bool:
    """Whether it is built in or a rule. Those keep no problem and break no limit, so they need no copy or check."""
    if isinstance(allocator, CompiledAllocator):
        return allocator._unchanged
    return type(allocator) in registry.BUILT_IN.values() or type(allocator).__base__ is Rule


def _reads_reports(allocator: Allocator) -> bool:
    """Whether it may read the reported SINR or CQI. Of the built-in allocators, only a rule could."""
    if not _is_trusted(allocator):
        return True
    if isinstance(allocator, Sliced):
        return any(map(_reads_reports, allocator._levels))
    return isinstance(allocator, Rule) and "reports" in allocator._sources


def _any_problem(subband_size: Floats) -> Problem:
    return Problem.from_subbands(np.ones((1, len(subband_size))), subband_size, utility=Logarithmic(1))


def check_fit(allocator: Allocator, subband_size: Floats, full_buffers: bool, custom_utility: bool) -> None:
    """Raise ValueError if the allocator cannot work on frames like these."""
    if isinstance(allocator, CompiledAllocator) and allocator._unchanged:
        allocator._check_block_size()
        allocator._check_applies(full_buffers, custom_utility)
    allocator._limits(_any_problem(subband_size))


def frame_defaults(cls: type[Allocator], subcarriers: int, slots: int) -> dict[str, int]:
    """The parameters that follow the frame unless they are given. PF-MUX allocates one subchannel at a time."""
    return {"block_size": subcarriers, "slots": slots} if cls is PfMux else {}


def is_heuristic_optimum(allocator: Allocator, subband_size: Floats, selective: bool) -> bool:
    """Whether this is `optimal` where it returns the best that it finds, without a proof."""
    if not isinstance(allocator, Optimal) or len(subband_size) == 1:
        return False
    piece = equal_piece(allocator._limits(_any_problem(subband_size)))
    return piece is None or (piece > 0 and selective)


def _mixed_traffic(average_rate: float) -> Problem:
    """Two UEs with packets and this average rate, of which one has a deadline, beside one with a full buffer."""
    return Problem(
        [[0.5, 0.6, 0.8]],
        total=1000,
        utility=Logarithmic(1),
        backlog=[[100, 200, np.inf]],
        head_delay_s=[[0.01, 0.02, 0.005]],
        head_time_left_s=[[0.04, np.inf, np.inf]],
        deadline_s=[[0.05, np.inf, np.inf]],
        average_rate=[[average_rate, average_rate, 100]],
    )


def ranks_by_average(factory: Factory) -> bool:
    """Whether a scheduler's priorities depend on the average rates of UEs with packets. It is tried on two frames."""
    allocator = factory()
    if isinstance(allocator, Sliced):
        levels = allocator.within.values() if is_by_group(allocator.within) else [allocator.within]
        return any(ranks_by_average(partial(allocator._within, level, None)) for level in levels)
    if not isinstance(allocator, Baseline):
        return False
    frames = _mixed_traffic(average_rate=10), _mixed_traffic(average_rate=300)
    try:
        with warnings.catch_warnings(action="ignore"):  # what they say of a rule, the run says once
            before, after = (cast(Baseline, factory())._ranking(frame, frame.quality) for frame in frames)
    except Exception:
        # A fault of the user's rule comes again in the run, which names its place. The schedulers for contracts
        # rank only within `solve`, and by prices of their own.
        return False
    pairs = zip((*before.leading, before.priority), (*after.leading, after.priority), strict=False)
    return not all(np.array_equal(first, second, equal_nan=True) for first, second in pairs)


class Binding:
    """The instances of one allocator for the rows of a batch. `bind` gives the function to call in each frame.

    Args:
        factory: makes an instance.
        rngs: gives the generator of each row. It is only called for a plug-in.
    """

    def __init__(self, factory: Factory, rngs: Callable[[], Generators]) -> None:
        self.first = new_instance(factory, rngs)
        self.is_trusted = _is_trusted(self.first)
        self.is_compiled = self.is_trusted and isinstance(self.first, CompiledAllocator)
        self.window_frames, self.packets_shown = self.first._window_frames, self.first.packets_shown
        self.counts = self.first._counts
        if not (isinstance(self.packets_shown, int) and 0 <= self.packets_shown <= MOST_PACKETS_SHOWN):
            raise ValueError(f"packets_shown must be a whole number from 0 to {MOST_PACKETS_SHOWN}")
        self.may_overspend = self.is_trusted and getattr(self.first, "_may_overspend", False)
        self.reads_packets = (
            not self.is_trusted or self.packets_shown > 0 or getattr(self.first, "_reads_packets", False)
        )
        self.reads_reports = _reads_reports(self.first)
        self._instances = [self.first] if self.is_trusted else instances_for_rows(self.first, factory, rngs())
        self.row: int | None = None
        """The row whose own instance is deciding, if each row has one."""

    def bind(self, problem: Problem, snapshot: Callable[[], Problem]) -> Callable[[], Floats]:
        """A function that returns feasible grids, (rows, users, subbands), for the problem as it then stands.

        It raises InvalidAllocation, and passes on whatever the allocator raises; `row` tells from
        which row. Only EA may overspend.
        """
        allocator = self.first
        limits = allocator._limits(problem)
        if not self.is_trusted:
            if allocator.batched:
                shape, subbands = problem.shape, problem.subbands
                return lambda: checked_grids(as_answer(allocator.solve(snapshot()), shape, subbands), limits)
            return lambda: checked_grids(solve_rows(self._solvers(), snapshot()), limits)
        if isinstance(allocator, CompiledAllocator) and problem.subbands == 1 and not limits.whole_subbands:
            return _bind_kernel(allocator, problem, limits.unit)

        if isinstance(allocator, Baseline) and problem.subbands == 1 and allocator._serves_whole_queues(problem):
            return _bind_priority(allocator, problem, limits.unit)
        if isinstance(allocator, Rule) and not allocator._spreads(problem):
            return allocator._bound_solve(problem)

        def decide() -> Floats:
            answers = np.asarray(allocator.solve(problem))
            if answers.ndim == 3:
                return answers
            return answers[:, :, None] if len(limits.subband_size) == 1 else spread(answers, limits.subband_size)

        return decide

    def _solvers(self) -> Iterator[Callable[[Problem], ArrayLike]]:
        for row, instance in enumerate(self._instances):
            self.row = row
            yield instance.solve
        self.row = None

    def overspent(self, problem: Problem, grids: Floats) -> np.typing.NDArray[np.bool_]:
        """For each row, whether its grid takes more REs than the slot has."""
        return ~find_faults(grids, problem._limits()).feasible()


def _bind_kernel(allocator: CompiledAllocator, problem: Problem, unit: float) -> Callable[[], Floats]:
    """The function that runs a compiled allocator. All is looked up once, so that a slot costs one call."""
    batch, scratch, out = problem._batch(), new_scratch(problem.users), np.zeros(problem.shape)
    callback = custom_callback(problem.utility, scratch) if batch.form == CUSTOM else None
    solve, options, grids = type(allocator)._kernel, allocator._kernel_options, out[:, :, None]

    def decide() -> Floats:
        solve.call(batch, unit, id(callback), scratch, out, *options)
        return grids

    return decide


def _bind_priority(baseline: Baseline, problem: Problem, unit: float) -> Callable[[], Floats]:
    """`Baseline.solve` for a flat cell, with its arrays made once and without the checks of `serve_by_priority`."""
    batch, scratch, out = problem._batch(), new_scratch(problem.users), np.zeros(problem.shape)
    priority, grids = np.empty(problem.shape), out[:, :, None]
    flat_priority, flat_out, find_priority = priority.ravel(), out.ravel(), baseline._bound_priority(problem)

    def decide() -> Floats:
        if (found := find_priority()) is None:
            return baseline.solve(problem)[:, :, None]
        priority[...] = found
        if not solve_by_priority.call(batch, unit, 0, flat_priority, scratch, flat_out):
            serve_by_priority(problem, priority)  # raises, and names the user whose priority is NaN
        baseline._remember(problem, out)
        return grids

    return decide


def unweighted(utility: Utility) -> Callable[[Floats], Floats]:
    """U without weight, offset or checks."""
    return utility._value


def rescaled(custom: CustomUtility, scale: float, largest: float, weight: Floats) -> CustomUtility:
    """A custom utility of x as one of y = x / scale, checked for x up to `largest`. Its offset must be a scalar."""
    check_solvable(custom)
    shift, inverse = float(custom.offset), custom._given_inverse
    custom._cover(shift, shift + largest)  # first, so that a refusal is in the user's own units
    other = CustomUtility(
        lambda y: custom._value(shift + scale * y),
        lambda y: scale * custom._marginal(shift + scale * y),
        inverse and (lambda marginal: (np.asarray(inverse(marginal / scale)) - shift) / scale),
        weight=weight,
    )
    other._cover(0.0, largest / scale)
    return other
