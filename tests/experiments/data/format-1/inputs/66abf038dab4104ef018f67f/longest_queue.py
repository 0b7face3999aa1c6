import numpy as np
from numpy.typing import ArrayLike

from allocators import Allocator, Problem, serve_by_priority


class LongestQueue(Allocator):
    """MaxWeight: weight x backlog x quality. A full buffer counts as `full_frames` frames of data."""

    batched = True  # arrays are (runs, users): one call serves all runs

    def __init__(self, full_frames: float = 1.0) -> None:
        self.full_frames = full_frames

    def solve(self, problem: Problem) -> ArrayLike:
        backlog = np.where(np.isinf(problem.backlog), self.full_frames * problem.total, problem.backlog)
        return serve_by_priority(problem, problem.weight * backlog * problem.quality, self.block_size)
