import numpy as np
from numpy.typing import ArrayLike

from allocators.allocator import Allocator
from allocators.priority import serve_by_priority
from allocators.problem import Problem


class RoundRobin(Allocator):
    """Take turns: whoever has gone longest without service is first."""

    batched = True
    _frames_waited: ArrayLike = 0

    def solve(self, problem: Problem) -> ArrayLike:
        waited = np.add(self._frames_waited, np.ones(problem.shape))
        resource = serve_by_priority(problem, waited, self.block_size)
        self._frames_waited = np.where(resource > 0, 0, waited)
        return resource
