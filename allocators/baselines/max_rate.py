from allocators.baselines.base import Baseline
from allocators.kernels.frame import Floats
from allocators.problem import Problem


class MaxRate(Baseline):
    """The best channel is first: the most throughput, the least fairness."""

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        return quality.copy()
