from numpy.typing import ArrayLike

from allocators.allocator import Allocator
from allocators.priority import serve_by_priority
from allocators.problem import Problem


class MaxRate(Allocator):
    """The best channel is first: the most throughput, the least fairness."""

    batched = True

    def solve(self, problem: Problem) -> ArrayLike:
        return serve_by_priority(problem, problem.quality, self.block_size)
