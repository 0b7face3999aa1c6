"""The interface of every allocator, built in or plugged in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import block_unit
from allocators.plumbing.feasibility import InvalidAllocation, as_allocation, find_faults, require_feasible
from allocators.problem import Problem

Generators = Sequence[np.random.Generator]
# Set by the simulator while it makes an instance, so that `__init__` can draw from the run's stream too.
RNGS_OF_NEW_INSTANCE: ContextVar[Callable[[], Generators]] = ContextVar("rngs", default=tuple)


class Allocation:
    """An allocator's answer. For a batch, `utility` and `feasible` have one value a problem."""

    def __init__(self, problem: Problem, resource: Floats) -> None:
        self.problem = problem
        self.resource = resource
        """Resource units a user: whole blocks, also where the last one is partly filled."""

    @cached_property
    def served(self) -> Floats:
        """min(quality * resource, backlog)."""
        return self.problem.served(self.resource)

    @cached_property
    def utility(self) -> Any:
        """The sum over all users, those who got nothing included."""
        sums = self.problem.utility.value(self.served).sum(axis=-1)
        return sums if sums.ndim else float(sums)

    @cached_property
    def feasible(self) -> Any:
        """Whether the budget is kept. Only EA can break it."""
        kept = find_faults(np.atleast_2d(self.resource), self.problem.total, 0.0).feasible()
        return kept if self.resource.ndim == 2 else bool(kept[0])

    def __repr__(self) -> str:
        return f"Allocation(resource={self.resource!r}, utility={self.utility!r}, feasible={self.feasible!r})"


class Allocator(ABC):
    """Subclass this and write `solve`. Parameters are the arguments of your `__init__`.

    The simulator makes a new instance for each run, so attributes can carry state across frames.

    >>> from allocators import Logarithmic
    >>> class EqualShares(Allocator):
    ...     def solve(self, problem):
    ...         return problem.active * problem.total / max(problem.active.sum(), 1)
    >>> EqualShares().allocate(Problem(quality=[1, 0, 0.5], total=10, utility=Logarithmic(1))).resource
    array([5., 0., 5.])
    """

    block_size: float | None = None
    """Every share must be a multiple of this; None allows any amount."""

    batched: ClassVar[bool] = False
    """If True, `solve` always gets arrays of shape (runs, users), and one instance serves all rows."""

    _rngs: Generators = ()

    def __init__(self, block_size: float | None = None) -> None:
        if block_size is not None:
            self.block_size = block_size

    @abstractmethod
    def solve(self, problem: Problem) -> ArrayLike:
        """The resource for each user: shape `problem.shape`, not negative, at most `total` in sum."""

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

    def allocate(self, problem: Problem) -> Allocation:
        """Solve a problem or a batch. Raises ValueError if the answer breaks a rule."""
        unit = block_unit(problem.total, self.block_size)
        batch = problem._as_batch()
        if self.batched:
            self._ensure_rngs(batch.shape[0])
            rows = as_allocation(self.solve(batch), batch.shape)
        else:
            rows = np.empty(batch.shape)
            for row in range(len(rows)):
                rows[row] = as_allocation(self.solve(batch._row(row)), (problem.users,))
        try:
            return Allocation(problem, require_feasible(rows, problem.total, unit).reshape(problem.shape))
        except InvalidAllocation as error:
            raise InvalidAllocation(error.fault, error.row if len(problem.shape) == 2 else None) from None
