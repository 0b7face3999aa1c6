"""The classic schedulers, which need no knowledge of packets: Max C/I, PF, round robin and equal throughput."""

from typing import Any, ClassVar

import numpy as np

from allocators.baselines.base import TURNS, Baseline
from allocators.kernels.frame import Floats
from allocators.kernels.priority import BY_AMOUNT, BY_TURN
from allocators.priority import Fall
from allocators.problem import Problem
from allocators.rules import LEAST_RATE, logarithm, rule
from allocators.users import Users


def fair_priority(users: Users) -> Floats:
    return users.weight * users.quality / np.maximum(users.average_rate, LEAST_RATE)


def log_fair_priority(users: Users, fairness: float) -> Floats:
    """ln(weight * quality / average rate ^ fairness)."""
    return logarithm(users.quality) + (np.log(users.weight) - fairness * logarithm(users.average_rate))


@rule(logarithmic=True, rate_exponent=0)
def max_rate(users: Users) -> Floats:
    """The best channel is first: the most throughput, the least fairness."""
    return users.quality


def check_fairness(fairness: float) -> None:
    if not 0 <= fairness <= 1000:
        raise ValueError(f"fairness must be between 0 and 1000, got {fairness}")


@rule(
    logarithmic=True,
    rate_exponent="fairness",
    check=check_fairness,
    tune={"window_frames": (5, 20, 100, 500, 2000), "fairness": (0.5, 1.0, 2.0), "turn": TURNS},
)
def proportional_fair(users: Users, *, fairness: float = 1.0) -> Floats:
    """The highest rate relative to the user's own average is first.

    The priority is weight * quality / average rate ^ `fairness`. So 0 is max-rate, and above 1 is fairer.
    """
    if fairness == 1 and users.turn == "frame":  # only the order counts, so the logarithm can be spared
        return fair_priority(users)
    return log_fair_priority(users, fairness)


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
