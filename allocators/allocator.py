"""The interface of every allocator, built in or plugged in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from allocators.allocation import Allocation
from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import FLOAT, WINDOW, block_unit, checked_number
from allocators.plumbing.feasibility import InvalidAllocation, Limits, as_answer, checked_grids, spread
from allocators.plumbing.names import canonical, unknown
from allocators.problem import Problem

AVERAGE_COUNTS = ("delivered", "granted")
"""The bits that a user's average rate can count."""
Generators = Sequence[np.random.Generator]
# Set by the simulator while it makes an instance, so that `__init__` can draw from the run's stream too.
RNGS_OF_NEW_INSTANCE: ContextVar[Callable[[], Generators]] = ContextVar("rngs", default=tuple)


class Allocator(ABC):
    """A scheduler: it divides the resource elements (REs) of one slot among the users (UEs).

    Subclass this and write `solve`. Its parameters are the arguments of your `__init__`. The simulator makes a new
    instance for each run and cell, so attributes can carry state from slot to slot.

    Args:
        block_size: every share must be a multiple of this many REs.

    Examples:
        >>> from allocators import Logarithmic
        >>> class EqualShares(Allocator):
        ...     def solve(self, problem):
        ...         return problem.active * problem.total / max(problem.active.sum(), 1)
        >>> EqualShares().allocate(Problem(quality=[1, 0, 0.5], total=10, utility=Logarithmic(1))).resource
        array([5., 0., 5.])
    """

    block_size: float | None = None
    """Every share must be a multiple of this; None allows any amount."""

    whole_subbands: bool = False
    """If True, each subband (RBG) must go to one user, or to nobody."""

    batched: ClassVar[bool] = False
    """If True, `solve` always gets arrays of shape (rows, users), and one instance serves all rows.

    A row is one cell of one run. No row's answer may depend on another row; `check_allocator` tests that.
    """

    packets_shown: int = 0
    """How many packets of each queue the simulator lists in `problem.packet_size`. Listing them takes time."""

    _rngs: Generators = ()
    _window_frames: float | None = None  # of the average rate that it is shown, if not the scenario's
    _counts: str | None = None  # what that average counts, likewise
    _tuned_values: ClassVar[Mapping[str, Sequence[Any]]] = {}  # what `tune: true` tries

    def __init__(self, block_size: float | None = None) -> None:
        if block_size is not None:
            self.block_size = block_size

    @abstractmethod
    def solve(self, problem: Problem) -> ArrayLike:
        """The REs for each user: not negative, and at most `problem.total` in sum.

        Return an array of shape `problem.shape`, which is spread evenly over the band, or a grid of
        the shape of `problem.subband_quality`, with at most its size on each subband.
        """

    @property
    def rng(self) -> np.random.Generator:
        """This run's seeded generator."""
        if self.batched:
            raise AttributeError("a batched allocator draws from self.rngs[row], one generator a run")
        self._ensure_rngs(1)
        return self._rngs[0]

    @rng.setter
    def rng(self, generator: np.random.Generator) -> None:
        self._rngs = [generator]

    @property
    def rngs(self) -> Generators:
        """For a batched allocator: the seeded generator of each row."""
        self._ensure_rngs(0)
        return self._rngs

    def _ensure_rngs(self, count: int) -> None:
        self._rngs = self._rngs or RNGS_OF_NEW_INSTANCE.get()()
        if len(self._rngs) < count:  # outside the simulator
            self._rngs = [np.random.default_rng(row) for row in range(count)]

    def _use_window(self, window_frames: float | None) -> None:
        if window_frames is not None:
            self._window_frames = checked_number("window_frames", window_frames, WINDOW)

    def _use_counts(self, counts: str | None) -> None:
        if counts is not None:
            if canonical(str(counts)) not in AVERAGE_COUNTS:
                raise ValueError(unknown("value of counts", counts, AVERAGE_COUNTS))
            self._counts = canonical(counts)

    def _limits(self, problem: Problem) -> Limits:
        """The constraints on this allocator's answers; ValueError if it cannot work on such a problem."""
        return limits_of(problem, self.block_size, self.whole_subbands)

    def allocate(self, problem: Problem) -> Allocation:
        """Solve a problem or a batch. Raises ValueError if the answer is not feasible."""
        if self._window_frames and problem.window_frames not in (None, self._window_frames):
            raise ValueError(
                f"the allocator wants the average rate of {self._window_frames:g} frames, but the problem has that of "
                f"{problem.window_frames:g}; give Simulation the same window_frames"
            )
        limits, batch = self._limits(problem), problem._as_batch()
        try:
            if self.batched:
                self._ensure_rngs(batch.shape[0])
                answers = as_answer(self.solve(batch), batch.shape, batch.subbands).copy()
            else:
                answers = solve_rows([self.solve] * batch.shape[0], batch)
            grids = checked_grids(answers, limits)
        except InvalidAllocation as error:
            raise InvalidAllocation(error.fault, error.row if len(problem.shape) == 2 else None) from None
        if answers.ndim == 2:
            return Allocation(problem, np.maximum(answers, 0).reshape(problem.shape))
        return Allocation(problem, grids.sum(axis=2).reshape(problem.shape), grids.reshape(*problem.shape, -1))


def new_instance(factory: Callable[[], Allocator], rngs: Callable[[], Generators]) -> Allocator:
    """An instance whose `__init__` can already draw from these generators."""
    token = RNGS_OF_NEW_INSTANCE.set(rngs)
    try:
        return factory()
    finally:
        RNGS_OF_NEW_INSTANCE.reset(token)


def instances_for_rows(first: Allocator, factory: Callable[[], Allocator], rngs: Generators) -> list[Allocator]:
    """`first` alone if it is batched, or else an instance for each row. Each gets its generators."""
    streams = [rngs] if first.batched else [[rng] for rng in rngs]
    instances = [first, *(new_instance(factory, partial(list, own)) for own in streams[1:])]
    for instance, own in zip(instances, streams, strict=True):
        instance._rngs = own
    return instances


def limits_of(problem: Problem, block_size: float | None, whole_subbands: bool) -> Limits:
    """The constraints on an allocation for this problem; ValueError if the options contradict each other."""
    if whole_subbands and block_size is not None:
        raise ValueError("give block_size or whole_subbands, not both: a whole subband is the block")
    return problem._limits(block_unit(problem.total, block_size), bool(whole_subbands))


def solve_rows(solvers: Iterable[Callable[[Problem], ArrayLike]], batch: Problem) -> Floats:
    """One call for each problem of a batch. The answers are grids if any of them is."""
    storage, shape, subbands = batch._storage, (batch.users,), batch.subbands
    answers = np.empty(batch.shape)
    grids: dict[int, Floats] = {}
    for row, solve in enumerate(solvers):
        answer = solve(Problem._viewing(storage, row))
        if type(answer) is not np.ndarray or answer.shape != shape or answer.dtype is not FLOAT:
            try:
                answer = as_answer(answer, shape, subbands)
            except InvalidAllocation as error:
                raise InvalidAllocation(error.fault, row) from None
        if answer.ndim == 1:
            answers[row] = answer
        else:
            answers[row], grids[row] = 0, answer.copy()
    if grids:
        answers = spread(answers, batch.subband_size)
        for row, grid in grids.items():
            answers[row] = grid
    return answers
