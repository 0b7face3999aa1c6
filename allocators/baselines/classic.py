"""The classic schedulers, which need no knowledge of packets: Max C/I, PF, round robin and equal throughput.

Each ranks the users by a priority. In the equations, for one user:

    r   `quality`: its rate on the subband (RBG) being ranked, as a fraction of the top rate
    R   `average_rate`: the moving average of the data served to it per frame (slot), in REs at the top rate
    w   `weight`: a plain factor

R and w have the shape (cells, users). r and the priority may have the subbands as a further, first axis.
"""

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
    """The proportional fair priority, w r / R."""
    return users.weight * users.quality / np.maximum(users.average_rate, LEAST_RATE)


def log_fair_priority(users: Users, fairness: float) -> Floats:
    """The logarithm of the generalised proportional fair priority, ln(w r / R^fairness)."""
    return logarithm(users.quality) + (np.log(users.weight) - fairness * logarithm(users.average_rate))


@rule(logarithmic=True, rate_exponent=0)
def max_rate(users: Users) -> Floats:
    """Max C/I: the best channel is first, for the most throughput and the least fairness.

    The priority is the rate r that the user could get now (Knopp and Humblet, ICC 1995).
    """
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
    """Proportional fair (PF): the highest rate relative to the user's own average is first.

    The priority is w r / R^`fairness`, with the weight w, the rate r that the user could get now, and its average
    rate R (Jalali, Padovani and Pankaj, VTC 2000). With a long window, it maximises the alpha-fair utility with
    alpha = `fairness`. So 0 is Max C/I, and values above 1 favour the cell edge.
    """
    if fairness == 1 and users.turn == "frame":  # only the order counts, so the logarithm can be spared
        return fair_priority(users)
    return log_fair_priority(users, fairness)


class RoundRobin(Baseline):
    """Round robin: whoever has gone longest without service is first.

    With `turn: frame`, the priority is the number of frames (slots) since the user was last served. With
    `turn: block`, the users stand in a cyclic order, and one that gets a block or a subband (RBG) goes to the back.
    """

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
    """Blind equal throughput (BET): whoever has been served least is first.

    The priority is the user's deficit against the best-served user of its cell. With s the data that it is
    granted in a frame (slot), in REs at the top rate:

        deficit <- min(deficit - s - (the least such value in the cell), `credit_frames` x the REs of a frame)

    LTE simulators rank by 1 / average rate. This deficit form is our own, and needs no averaging window.

    Args:
        block_size: every share is a multiple of this many resource units (REs).
        credit_frames: the cap on a deficit, in frames at the top rate. A larger cap evens out longer fades, but lets
            a user who returns from an outage or from silence lock the others out for longer.
        **options: those of every baseline, such as `turn`.
    """

    _tuned_values: ClassVar = {"turn": TURNS}
    _deficit: Floats = np.zeros(())  # by (cells, users) from the first frame on

    def __init__(self, block_size: float | None = None, credit_frames: float = 4.0, **options: Any) -> None:
        super().__init__(block_size, **options)
        if not credit_frames >= 1:
            raise ValueError(f"credit_frames must be 1 or more, got {credit_frames}")
        self.credit_frames = credit_frames

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        return self._deficit + np.zeros(problem.shape)

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        return priority, Fall(BY_AMOUNT)

    def _remember(self, problem: Problem, answer: Floats) -> None:
        served = problem.served(answer) if answer.shape == problem.shape else problem.served_by_grid(answer)
        deficit = self._deficit - served
        self._deficit = np.minimum(deficit - deficit.min(axis=-1, keepdims=True), self.credit_frames * problem.total)
