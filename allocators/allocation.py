"""An allocator's answer, and how good it is."""

from functools import cached_property
from typing import Any

import numpy as np

from allocators.custom import custom_callback
from allocators.kernels.frame import Floats
from allocators.kernels.optimal import solve_optimal
from allocators.kernels.subbands import Band, new_subband_memory, solve_subbands
from allocators.plumbing.feasibility import find_faults, spread
from allocators.problem import Problem


class Allocation:
    """An allocator's answer. For a batch, `utility`, `bound` and `feasible` have one value per problem.

    Args:
        problem: what was solved.
        resource: resource elements (REs) for each user, of shape `problem.shape`.
        grid: how they lie on the subbands. Without it, they are spread evenly over the band.
    """

    _is_proven_best: Any = False  # by the allocator, among allocations of its kind

    def __init__(self, problem: Problem, resource: Floats, grid: Floats | None = None) -> None:
        self.problem = problem
        """What was solved."""
        self.resource = resource
        """REs for each user, over all subbands. A partly filled last block counts whole."""
        self._grid = grid

    @property
    def grid(self) -> Floats:
        """REs by (users, subbands), or (problems, users, subbands). Its row sums are `resource`."""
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
        fluid = _fluid_optimum(self.problem).utility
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


def _fluid_optimum(problem: Problem) -> Allocation:
    """The optimum if the resource could be divided without limit, which bounds every allocation."""
    batch, memory = problem._as_batch(), new_subband_memory(problem.users, problem.subbands)
    callback, grids = custom_callback(batch.utility, memory.scratch), np.empty(batch.subband_quality.shape)
    if problem.subbands == 1:
        solve_optimal.call(batch._batch(), 0.0, id(callback), memory.scratch, grids.reshape(batch.shape))
    else:
        band, skipped = Band(batch.subband_quality, batch._limits().subband_size), np.zeros(len(grids), bool)
        solve_subbands(batch._batch(), band, id(callback), memory, skipped, grids)
    grid = grids.reshape(*problem.shape, -1)
    return Allocation(problem, grid.sum(axis=-1), grid)
