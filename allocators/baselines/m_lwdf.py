import numpy as np
from numpy.typing import ArrayLike

from allocators.allocator import Allocator
from allocators.baselines.proportional_fair import fair_priority
from allocators.priority import serve_by_priority
from allocators.problem import Problem


class MLwdf(Allocator):
    """Modified largest weighted delay first: head-of-line delay times the proportional fair priority.

    A group's weight stands for its urgency, -ln(violation probability) / delay target.
    """

    batched = True

    def solve(self, problem: Problem) -> ArrayLike:
        delay_s = np.maximum(problem.head_delay_s, 1e-9)  # without delays, this is proportional fair
        return serve_by_priority(problem, delay_s * fair_priority(problem), self.block_size)
