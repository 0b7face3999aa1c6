"""The rules that weigh the channel against fairness."""

import numpy as np

from allocators.baselines.base import TURNS
from allocators.kernels.frame import Floats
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
