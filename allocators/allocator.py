"""The interface of every allocator, built in or plugged in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import FLOAT, block_unit
from allocators.plumbing.feasibility import InvalidAllocation, Limits, as_answer, checked_grids, find_faults, spread
from allocators.problem import Problem

Generators = Sequence[np.random.Generator]
# Set by the simulator while it makes an instance, so that `__init__` can draw from the run's stream too.
RNGS_OF_NEW_INSTANCE: ContextVar[Callable[[], Generators]] = ContextVar("rngs", default=tuple)


class Allocation:
    """An allocator's answer. For a batch, `utility`, `bound` and `feasible` have one value per problem.

    Args:
        problem: what was solved.
        resource: resource units for each user, of shape `problem.shape`.
        grid: how they lie on the subbands. Without it, they are spread evenly over the band.
    """

    _is_proven_best: Any = False  # by the allocator, among allocations of its kind

    def __init__(self, problem: Problem, resource: Floats, grid: Floats | None = None) -> None:
        self.problem = problem
        """What was solved."""
        self.resource = resource
        """Resource units for each user, over all subbands. A partly filled last block counts whole."""
        self._grid = grid

    @property
    def grid(self) -> Floats:
        """Resource units by (users, subbands), or (problems, users, subbands). Its row sums are `resource`."""
        return spread(self.resource, self.problem.subband_size) if self._grid is None else self._grid

    @cached_property
    def served(self) -> Floats:
        """The data that each user is sent: what its resource carries, at most its backlog."""
        return self.problem.served(self.resource) if self._grid is None else self.problem.served_by_grid(self._grid)

    @cached_property
    def utility(self) -> Any:
        """The sum over all users, those who got nothing included."""
        sums = self.problem.utility.value(self.served).sum(axis=-1)
        return sums if sums.ndim else float(sums)

    @cached_property
    def bound(self) -> Any:
        """No allocation with the same block size, or of whole subbands, has a higher utility.

        It equals `utility` where `optimal` is exact. Elsewhere it is the utility of the fluid
        optimum, which blocks may be unable to reach.
        """
        if np.all(self._is_proven_best):
            return self.utility
        from allocators.algorithms.optimal import Optimal  # which builds on this module

        fluid = Optimal().allocate(self.problem).utility
        own = np.where(self.feasible, self.utility, -np.inf)  # rounding can put it above the fluid's
        bound = np.where(self._is_proven_best, own, np.maximum(fluid, own))
        return bound if bound.ndim else float(bound)

    @cached_property
    def feasible(self) -> Any:
        """Whether the budget is kept. Only EA can break it."""
        grids = self.grid.reshape(-1, self.problem.users, self.problem.subbands)
        kept = find_faults(grids, self.problem._limits()).feasible()
        return kept if self.resource.ndim == 2 else bool(kept[0])

    def __repr__(self) -> str:
        return f"Allocation(resource={self.resource!r}, utility={self.utility!r}, feasible={self.feasible!r})"


class Allocator(ABC):
    """Subclass this and write `solve`. Parameters are the arguments of your `__init__`.

    The simulator makes a new instance for each run and cell, so attributes can carry state across frames.

    Args:
        block_size: every share must be a multiple of this many resource units.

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
    """If True, each subband must go to one user, or to nobody."""

    batched: ClassVar[bool] = False
    """If True, `solve` always gets arrays of shape (rows, users), and one instance serves all rows."""

    _rngs: Generators = ()

    def __init__(self, block_size: float | None = None) -> None:
        if block_size is not None:
            self.block_size = block_size

    @abstractmethod
    def solve(self, problem: Problem) -> ArrayLike:
        """The resource units for each user: not negative, and at most `problem.total` in sum.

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

    def _limits(self, problem: Problem) -> Limits:
        """The rules for this allocator's answers; ValueError if it cannot work on such a problem."""
        return limits_of(problem, self.block_size, self.whole_subbands)

    def allocate(self, problem: Problem) -> Allocation:
        """Solve a problem or a batch. Raises ValueError if the answer breaks a rule."""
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


def limits_of(problem: Problem, block_size: float | None, whole_subbands: bool) -> Limits:
    if whole_subbands and block_size is not None:
        raise ValueError("give block_size or whole_subbands, not both: a whole subband is the block")
    return problem._limits(block_unit(problem.total, block_size), bool(whole_subbands))


def solve_rows(solvers: Sequence[Callable[[Problem], ArrayLike]], batch: Problem) -> Floats:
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
