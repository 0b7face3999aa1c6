import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.allocator import Allocator
from allocators.priority import serve_by_priority
from allocators.problem import Problem


def fair_priority(problem: Problem) -> NDArray[np.float64]:
    """weight * quality / average rate; a user who was never served comes first."""
    return problem.weight * problem.quality / np.maximum(problem.average_rate, 1e-150)


class ProportionalFair(Allocator):
    """The highest rate relative to the user's own average is first."""

    batched = True

    def solve(self, problem: Problem) -> ArrayLike:
        return serve_by_priority(problem, fair_priority(problem), self.block_size)
