import numpy as np
from numpy.typing import ArrayLike

from allocators.allocator import Allocator
from allocators.priority import serve_by_priority
from allocators.problem import Problem


class EqualThroughput(Allocator):
    """Whoever has been served least is first.

    Nobody is owed more than `credit_frames` frames at the top rate, so a user who returns from a
    long outage or silence cannot lock the others out.
    """

    batched = True
    _owed: ArrayLike = 0

    def __init__(self, block_size: float | None = None, credit_frames: float = 4.0) -> None:
        super().__init__(block_size)
        if not credit_frames >= 1:
            raise ValueError(f"credit_frames must be 1 or more, got {credit_frames}")
        self.credit_frames = credit_frames

    def solve(self, problem: Problem) -> ArrayLike:
        owed = np.broadcast_to(self._owed, problem.shape)
        resource = serve_by_priority(problem, owed, self.block_size)
        owed = owed - problem.served(resource)
        self._owed = np.minimum(owed - owed.min(axis=1, keepdims=True), self.credit_frames * problem.total)
        return resource
