from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.baselines.base import Baseline
from allocators.baselines.proportional_fair import fair_fall, fair_priority, logarithm
from allocators.kernels.frame import Floats
from allocators.priority import Fall
from allocators.problem import Problem


def checked_probability(violation_probability: float) -> float:
    if not 0 < violation_probability < 1:
        raise ValueError(f"violation_probability must be between 0 and 1, got {violation_probability}")
    return violation_probability


def real_time_users(problem: Problem) -> tuple[NDArray[np.bool_], NDArray[np.bool_]] | None:
    """Who has a deadline, and which problems have such a user; None if nobody has."""
    if "deadline_s" not in problem._storage.hints:
        return None
    has_deadline = problem.deadline_s < np.inf
    return has_deadline, np.asarray(has_deadline.any(axis=-1, keepdims=True))


class MLwdf(Baseline):
    """Modified largest weighted delay first: head-of-line delay times the proportional fair priority.

    In a cell with deadlines, the delay is also multiplied by -ln(`violation_probability`) / deadline,
    and users without a deadline get the plain proportional fair priority. In a cell without
    deadlines every user counts as real-time, and a group's weight stands for its urgency.
    """

    _reads_packets = True
    violation_probability = 0.05

    def __init__(self, block_size: float | None = None, *, violation_probability: float = 0.05, **options: Any) -> None:
        super().__init__(block_size, **options)
        self.violation_probability = checked_probability(violation_probability)

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        urgency = np.maximum(problem.head_delay_s, 1e-9)  # without delays, this is proportional fair
        if found := real_time_users(problem):
            has_deadline, any_deadline = found
            own = -np.log(self.violation_probability) / problem.deadline_s * urgency
            urgency = np.where(has_deadline, own, np.where(any_deadline, 1, urgency))
        priority = urgency * fair_priority(problem, quality)
        return priority if self.turn == "frame" else logarithm(priority)

    def _fall(self, problem: Problem) -> Fall:
        return fair_fall(problem)
