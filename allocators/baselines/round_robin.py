from typing import ClassVar

import numpy as np

from allocators.baselines.base import TURNS, Baseline
from allocators.kernels.dealing import BY_TURN
from allocators.kernels.frame import Floats
from allocators.priority import Fall
from allocators.problem import Problem


class RoundRobin(Baseline):
    """Take turns: whoever has gone longest without service is first."""

    _tuned_values: ClassVar = {"turn": TURNS}
    # With `turn: frame`, the frames since the user was served. With `turn: block`, its place in the
    # line, from 0 to below 1: each turn takes 1 off, which sends it to the back.
    _wait: Floats = np.zeros(())

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        return self._wait + np.zeros(problem.shape)

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        return priority, Fall(BY_TURN)

    def _remember(self, problem: Problem, answer: Floats) -> None:
        grid = answer.reshape(*problem.shape, -1)
        if self.turn == "frame":
            self._wait = np.where(grid.any(axis=-1), 0, self._wait + 1)
            return
        turns = (np.rint(grid / self.block_size) if self.block_size else grid > 0).sum(axis=-1)
        order = np.argsort(self._wait - turns, axis=-1, kind="stable")
        self._wait = order.argsort(axis=-1) / problem.users
