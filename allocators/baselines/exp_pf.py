from typing import Any

import numpy as np

from allocators.baselines.base import Baseline
from allocators.baselines.m_lwdf import checked_probability, real_time_users
from allocators.baselines.proportional_fair import fair_fall, fair_priority, logarithm
from allocators.kernels.frame import Floats
from allocators.priority import Fall
from allocators.problem import Problem


class ExpPf(Baseline):
    """The exponential rule: the proportional fair priority times exp((a W - m) / (1 + sqrt(m))).

    W is the head-of-line delay, a = -ln(violation_probability) / delay_target_s, and m the mean of
    a W over the users who can be served: the ever older queue of a user in outage does not count.
    In a cell with deadlines, each user's own takes the place of `delay_target_s`, and users without
    one get the plain proportional fair priority and do not count in m.
    """

    _reads_packets = True

    def __init__(
        self,
        block_size: float | None = None,
        delay_target_s: float = 0.1,
        violation_probability: float = 0.05,
        **options: Any,
    ) -> None:
        super().__init__(block_size, **options)
        if not delay_target_s > 0:
            raise ValueError(f"delay_target_s must be positive, got {delay_target_s}")
        self._strictness = -np.log(checked_probability(violation_probability))
        self.urgency_per_s = self._strictness / delay_target_s

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        urgency_per_s, counted = self.urgency_per_s, problem.active
        if found := real_time_users(problem):
            has_deadline, any_deadline = found
            urgency_per_s = np.where(any_deadline, self._strictness / problem.deadline_s, urgency_per_s)
            counted = counted & (has_deadline | ~any_deadline)
        lateness = urgency_per_s * problem.head_delay_s * counted
        mean = lateness.sum(axis=-1, keepdims=True) / np.maximum(counted.sum(axis=-1, keepdims=True), 1)
        # Compare logarithms, as the exponential would overflow.
        return np.asarray(
            logarithm(fair_priority(problem, quality)) + counted * (lateness - mean) / (1 + np.sqrt(mean))
        )

    def _fall(self, problem: Problem) -> Fall:
        return fair_fall(problem)
