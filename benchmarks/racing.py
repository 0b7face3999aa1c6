"""Timing rivals side by side, on one core."""

import os
import time
from collections.abc import Callable, Mapping

Work = Callable[[], object]
# The paper's Scenario 2, with its calibrated cell.
SCENARIO_2 = {
    "users": 30,
    "channel": {"placement": "radius", "redraw": "frame", "extra_loss_db": 28},
    "traffic": {"model": "on-off"},
    "average": {"window_frames": 5},
}


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def race(rivals: Mapping[str, tuple[Work, int]], rounds: int = 7) -> dict[str, float]:
    """Microseconds per item: the best of several rounds, taken in turns so that all meet the same noise."""
    best_us = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, (work, items) in rivals.items():
            started = time.perf_counter()
            work()
            best_us[name] = min(best_us[name], 1e6 * (time.perf_counter() - started) / items)
    return best_us
