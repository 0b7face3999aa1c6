from typing import Any, ClassVar

import numpy as np

from allocators.baselines.base import TURNS, Baseline
from allocators.kernels.dealing import BY_AMOUNT
from allocators.kernels.frame import Floats
from allocators.priority import Fall
from allocators.problem import Problem


class EqualThroughput(Baseline):
    """Whoever has been served least is first.

    Nobody is owed more than `credit_frames` frames at the top rate, so a user who returns from a
    long outage or silence cannot lock the others out.
    """

    _tuned_values: ClassVar = {"turn": TURNS}
    _owed: Floats = np.zeros(())

    def __init__(self, block_size: float | None = None, credit_frames: float = 4.0, **options: Any) -> None:
        super().__init__(block_size, **options)
        if not credit_frames >= 1:
            raise ValueError(f"credit_frames must be 1 or more, got {credit_frames}")
        self.credit_frames = credit_frames

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        return self._owed + np.zeros(problem.shape)

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        return priority, Fall(BY_AMOUNT)

    def _remember(self, problem: Problem, answer: Floats) -> None:
        served = problem.served(answer) if answer.shape == problem.shape else problem.served_by_grid(answer)
        owed = self._owed - served
        self._owed = np.minimum(owed - owed.min(axis=-1, keepdims=True), self.credit_frames * problem.total)
