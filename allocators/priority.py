"""The step that most schedulers end with."""

import numpy as np
from numpy.typing import ArrayLike

from allocators.kernels.frame import EVEN_LOG, Floats, new_scratch
from allocators.kernels.priority import solve_by_priority
from allocators.plumbing.arrays import block_unit, first_true, place
from allocators.problem import Problem


def serve_by_priority(problem: Problem, priority: ArrayLike, block_size: float | None = None) -> Floats:
    """Empty the queues from the highest priority down, until the resource runs out.

    Users in outage or without data get nothing, whatever their priority, and ties go at random.

    >>> from allocators import Logarithmic
    >>> problem = Problem(quality=[1, 0.5, 1], backlog=[80, 20, 80], total=100, utility=Logarithmic(1))
    >>> serve_by_priority(problem, [1, 3, 2], block_size=25)
    array([ 0., 50., 50.])
    """
    keys = np.array(priority, dtype=np.float64, order="C")
    if keys.shape != problem.shape:
        raise ValueError(f"priority has shape {keys.shape}, but the problem has shape {problem.shape}")
    if np.isnan(keys).any() and (unranked := np.isnan(keys) & problem.active).any():
        raise ValueError(f"priority is NaN for {place(first_true(unranked))}")
    keys = keys.reshape(-1, problem.users)
    out = np.empty(keys.shape)
    batch = (*problem._batch[:7], EVEN_LOG)  # the utility plays no part: load the cheapest form
    solve_by_priority(batch, block_unit(problem.total, block_size), new_scratch(problem.users), out, keys)
    return out.reshape(problem.shape)
