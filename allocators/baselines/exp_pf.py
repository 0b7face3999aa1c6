import numpy as np
from numpy.typing import ArrayLike

from allocators.allocator import Allocator
from allocators.baselines.proportional_fair import fair_priority
from allocators.priority import serve_by_priority
from allocators.problem import Problem


class ExpPf(Allocator):
    """The exponential rule: the proportional fair priority times exp((a W - m) / (1 + sqrt(m))).

    W is the head-of-line delay, a = -ln(violation_probability) / delay_target_s, and m the mean of
    a W over the users who can be served: the ever older queue of a user in outage does not count.
    """

    batched = True

    def __init__(
        self, block_size: float | None = None, delay_target_s: float = 0.1, violation_probability: float = 0.05
    ) -> None:
        super().__init__(block_size)
        if not delay_target_s > 0:
            raise ValueError(f"delay_target_s must be positive, got {delay_target_s}")
        if not 0 < violation_probability < 1:
            raise ValueError(f"violation_probability must be between 0 and 1, got {violation_probability}")
        self.urgency_per_s = -np.log(violation_probability) / delay_target_s

    def solve(self, problem: Problem) -> ArrayLike:
        active = problem.active
        lateness = self.urgency_per_s * problem.head_delay_s * active
        mean = lateness.sum(axis=1, keepdims=True) / np.maximum(active.sum(axis=1, keepdims=True), 1)
        with np.errstate(divide="ignore"):  # compare logarithms, as the exponential would overflow
            priority = np.log(fair_priority(problem)) + (lateness - mean) / (1 + np.sqrt(mean))
        return serve_by_priority(problem, priority, self.block_size)
