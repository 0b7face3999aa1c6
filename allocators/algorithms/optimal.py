"""The exact allocator. `kernels/optimal.py` has the method for a flat band, `kernels/forest.py` for subbands."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from allocators.algorithms.compiled import CompiledAllocator, Workspaces
from allocators.allocation import Allocation
from allocators.custom import custom_callback
from allocators.kernels.frame import Floats
from allocators.kernels.optimal import solve_optimal
from allocators.kernels.subbands import Band, SubbandMemory, find_flat_rows, new_subband_memory, solve_subbands
from allocators.plumbing.arrays import block_unit, require_blocks_fit
from allocators.plumbing.feasibility import Limits, spread
from allocators.problem import Problem


def equal_piece(limits: Limits) -> float | None:
    """The one size of all indivisible pieces: 0 for a fluid, and None if whole subbands differ in size."""
    if not limits.whole_subbands:
        return limits.unit
    size = limits.subband_size
    return float(size[0]) if (size == size[0]).all() else None


def flat_rows(problem: Problem, limits: Limits) -> NDArray[np.bool_]:
    """The problems of a batch that the flat method solves exactly: all their subbands are alike."""
    quality = problem._as_batch().subband_quality
    flat = np.zeros(len(quality), bool)
    if equal_piece(limits) is not None:
        find_flat_rows(quality, flat)
    return flat


def _side_by_side(resource: Floats, subband_size: Floats, unit: float) -> Floats:
    """Lay each user's blocks on the band, one user after the other."""
    held, room = np.rint(resource / unit)[..., None], np.rint(subband_size / unit)
    user_end, subband_end = held.cumsum(axis=1), room.cumsum()
    overlap = np.minimum(user_end, subband_end) - np.maximum(user_end - held, subband_end - room)
    return np.asarray(np.maximum(overlap, 0) * unit)


class Optimal(CompiledAllocator):
    """The exact optimum for any concave utility; with blocks or whole subbands that differ, the best found.

    In each frame (slot), it finds the resource units (REs) x(i, k) of user i on subband (RBG) k that

        maximise the sum over i of U(i)(min(backlog(i), sum over k of quality(i, k) x(i, k))),

    with x >= 0, and at most its size on each subband. On a flat band, that is the problem of Lee, Huang and Chen
    (DOI 10.1109/TVT.2012.2185719). The methods are our own. Indivisible pieces of subbands that differ make the
    problem NP-hard; `Allocation.bound` then says how much may be missing.

    Args:
        block_size: every share is a multiple of this many resource units. None allows any amount.
        whole_subbands: if True, each subband goes to one user.
    """

    _name, _kernel = "optimal", solve_optimal

    def __init__(self, block_size: float | None = None, *, whole_subbands: bool = False) -> None:
        super().__init__(block_size)
        self.whole_subbands = whole_subbands

    @cached_property
    def _subband_memories(self) -> Workspaces[SubbandMemory]:
        return Workspaces(new_subband_memory)

    def _check_block_size(self) -> None:
        """Every block size is allowed, and so are whole subbands."""

    def _limits(self, problem: Problem) -> Limits:
        limits = super()._limits(problem)
        require_blocks_fit(limits.subband_size, limits.unit)
        return limits

    def allocate(self, problem: Problem) -> Allocation:
        if not self._unchanged:
            return super().allocate(problem)
        answers = self._solve_rows(problem)
        answer = answers if problem._row is None else answers[0]
        is_grid = answers.ndim == 3
        allocation = (
            Allocation(problem, np.einsum("...k->...", answer), answer) if is_grid else Allocation(problem, answer)
        )
        allocation._is_proven_best = True
        if is_grid and (self.whole_subbands or self.block_size):
            allocation._is_proven_best = flat_rows(problem, self._limits(problem)).reshape(problem.shape[:-1])
        return allocation

    def _solve_rows(self, problem: Problem) -> Floats:
        if problem._storage.subband_size is None and not self.whole_subbands:
            return self._solve_flat(problem, block_unit(problem._storage.batch.total, self.block_size))
        limits, batch = self._limits(problem), problem._as_batch()
        if len(limits.subband_size) == 1:
            return self._solve_flat(batch, float(limits.subband_size[0]))
        flat, quality = flat_rows(batch, limits), batch.subband_quality
        out = np.empty(quality.shape)
        if not flat.all():
            memory = self._subband_memories.take(*out.shape[1:])
            callback = custom_callback(batch.utility, memory.scratch)
            band = Band(quality, limits.subband_size, limits.whole_subbands or limits.unit > 0, limits.unit)
            solve_subbands(batch._batch(), band, id(callback), memory, flat, out)
            self._subband_memories.give_back(memory, *out.shape[1:])
        if flat.any():
            unit = equal_piece(limits) or 0.0
            resource = self._solve_flat(batch, unit)[flat]
            size = limits.subband_size
            out[flat] = _side_by_side(resource, size, unit) if unit else spread(resource, size)
        return out
