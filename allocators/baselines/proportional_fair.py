from typing import Any

import numpy as np

from allocators.baselines.base import Baseline
from allocators.kernels.dealing import BY_LOG
from allocators.kernels.frame import Floats
from allocators.priority import Fall
from allocators.problem import Problem

LEAST_RATE = 1e-150  # a user who was never served comes first
USUAL_WINDOW_FRAMES = 100


def fair_priority(problem: Problem, quality: Floats) -> Floats:
    """weight * quality / average rate."""
    return problem.weight * quality / np.maximum(problem.average_rate, LEAST_RATE)


def logarithm(priority: Floats) -> Floats:
    """A priority of 0 stays last, without a warning."""
    return np.log(np.maximum(priority, 1e-300))


def fair_fall(problem: Problem, fairness: float = 1.0) -> Fall:
    """For a priority given as a logarithm: what was served in this frame counts in the average rate.

    The average after the frame is in proportion to (window - 1) * average + served. Where the problem
    does not give its window, a utility's offset shows it, since that is (window - 1) * average too.
    """
    average = np.maximum(problem.average_rate, LEAST_RATE)
    if problem.window_frames is not None:
        return Fall(BY_LOG, fairness, (problem.window_frames - 1) * average)
    offsets = np.broadcast_to(problem.utility.offset, problem.shape).sum(axis=-1, keepdims=True)
    past_frames = np.where(offsets > 0, offsets / average.sum(axis=-1, keepdims=True), USUAL_WINDOW_FRAMES - 1)
    return Fall(BY_LOG, fairness, past_frames * average)


class ProportionalFair(Baseline):
    """The highest rate relative to the user's own average is first.

    The priority is weight * quality / average rate ^ `fairness`. So 0 is max-rate, and above 1 is fairer.
    """

    fairness = 1.0

    def __init__(self, block_size: float | None = None, *, fairness: float = 1.0, **options: Any) -> None:
        super().__init__(block_size, **options)
        if not 0 <= fairness <= 1000:
            raise ValueError(f"fairness must be between 0 and 1000, got {fairness}")
        self.fairness = fairness

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        if self.fairness == 1 and self.turn == "frame":
            return fair_priority(problem, quality)
        return logarithm(quality) + (np.log(problem.weight) - self.fairness * logarithm(problem.average_rate))

    def _fall(self, problem: Problem) -> Fall:
        return fair_fall(problem, self.fairness)
