"""Timing rivals side by side, on one core."""

import os
import time
from collections.abc import Callable, Mapping

from numpy.typing import ArrayLike

from allocators import Users, rule

Work = Callable[[], object]
# The paper's Scenario 2, with its calibrated cell.
SCENARIO_2 = {
    "users": 30,
    "channel": {"placement": "radius", "redraw": "frame", "extra_loss_db": 28},
    "traffic": {"model": "on-off"},
    "average": {"window_frames": 5},
}


@rule
def own_rule(users: Users, fairness: float = 0.5) -> ArrayLike:
    """As a user would write it, without any of the hints that `rule` takes."""
    return users.quality / users.average_rate**fairness


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def race(rivals: Mapping[str, tuple[Work, int]], rounds: int = 7) -> dict[str, float]:
    """Microseconds of CPU time per item: the best of several rounds, taken in turns so that all meet the same noise."""
    best_us = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, (work, items) in rivals.items():
            started = time.process_time()
            work()
            best_us[name] = min(best_us[name], 1e6 * (time.process_time() - started) / items)
    return best_us
