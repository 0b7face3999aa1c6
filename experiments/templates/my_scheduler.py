import numpy as np
from numpy.typing import ArrayLike

from allocators import Allocator, Problem, serve_by_priority


class MyScheduler(Allocator):
    """Proportional fairness with a dial: 0 is max-rate, 1 is proportional fair, more is fairer."""

    def __init__(self, fairness: float = 1.0) -> None:  # the config sets these parameters
        self.fairness = fairness

    def solve(self, problem: Problem) -> ArrayLike:
        # Read-only, one value per user: problem.quality, .backlog, .average_rate, .head_delay_s, .weight.
        # Return the resource for each user, at most problem.total in all.
        priority = np.log(problem.quality + 1e-12) - self.fairness * np.log(problem.average_rate)
        return serve_by_priority(problem, priority, self.block_size)
