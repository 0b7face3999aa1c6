import numpy as np

from allocators.baselines.base import Baseline
from allocators.baselines.proportional_fair import fair_fall, fair_priority, logarithm
from allocators.kernels.frame import Floats
from allocators.priority import Fall
from allocators.problem import Problem

RANK_STEP = 1e4  # more than the logarithm of any proportional fair priority can span


class Edf(Baseline):
    """Earliest deadline first: the user whose oldest packet has the least time left is first.

    Proportional fairness decides between equal deadlines and among a user's subbands. Users without
    a deadline share what is left in the same way.
    """

    _reads_packets = True

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        time_left_s = problem.head_time_left_s
        order = np.argsort(time_left_s, axis=-1)
        in_order_s = np.take_along_axis(time_left_s, order, axis=-1)
        is_later = np.zeros(problem.shape)
        is_later[..., 1:] = in_order_s[..., 1:] > in_order_s[..., :-1]
        rank = np.empty(problem.shape)
        np.put_along_axis(rank, order, is_later.cumsum(axis=-1), axis=-1)
        return logarithm(fair_priority(problem, quality)) - RANK_STEP * rank

    def _fall(self, problem: Problem) -> Fall:
        return fair_fall(problem)
