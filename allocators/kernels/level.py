"""The water level at which the users in PART share a budget with equal marginal utilities."""

from typing import Any

import numpy as np

from allocators.kernels.curves import HUGE, demand_at, is_affine, level_at
from allocators.kernels.frame import PART, FrameView
from allocators.plumbing.jit import helper, inlined

# The Illinois method (Dowell and Jarratt, 1971) keeps a root between two points. The plain guess is where a straight
# line between them crosses zero, but on a curved function one end then never moves. So each time that the same end
# moves again, the guess leans twice as hard towards the other. The next two functions work on numbers in a kernel,
# and as `.py_func` on arrays of searches.
LOW_END, HIGH_END = 1, -1


@inlined
def next_guess(low: Any, high: Any, short: Any, excess: Any, streak: Any) -> Any:
    """The next point to try. The function is `short` below zero at `low`, and `excess` above it at `high`."""
    pull = short * 2.0 ** (streak - np.sign(streak))
    return low + (high - low) * (pull / (pull + excess))


@inlined
def next_streak(streak: Any, moved_end: Any) -> Any:
    """How often in a row the low end has moved, or minus how often the high end has. It begins at 0."""
    return moved_end * (np.maximum(moved_end * streak, 0) + 1)


@helper
def equalise(frame: FrameView, budget: float) -> None:
    """Give the users in PART equal marginal utilities, with shares that add up to `budget`: steps 1 to 4 of EA.

    With an affine curve a share may come out negative or above its cap.
    """
    if not is_affine(frame):
        search_level(frame, budget)
        return
    # Measure levels from the most responsive user's start: no term then dwarfs the budget.
    origin = steepest = 0.0
    for i in range(frame.users):
        if frame.group[i] == PART and frame.slope[i] > steepest:
            origin, steepest = frame.start[i], frame.slope[i]
    slopes, filled = 0.0, budget
    for i in range(frame.users):
        if frame.group[i] == PART:
            slopes += frame.slope[i]
            filled += frame.slope[i] * (frame.start[i] - origin)
    level = filled / slopes
    for i in range(frame.users):
        if frame.group[i] == PART:
            frame.share[i] = frame.slope[i] * (level - (frame.start[i] - origin))


@inlined
def _middle_float(low: float, high: float) -> float:
    """The float with as many floats below it as above it in the interval: 64 halvings end any."""
    if low < 0 < high:
        return 0.0
    low_bits, high_bits = np.float64(abs(low)).view(np.int64), np.float64(abs(high)).view(np.int64)
    middle = np.int64(low_bits + (high_bits - low_bits) // 2).view(np.float64)
    return float(middle if high > 0 else -middle)


@inlined
def _bracket(frame: FrameView, budget: float) -> tuple[float, float, float]:
    """Levels below and above the answer, and the sum of the caps."""
    low, high, caps = HUGE, -HUGE, 0.0
    for i in range(frame.users):
        frame.low[i] = frame.high[i] = 0.0
        if frame.group[i] == PART:
            low = min(low, level_at(frame, i, min(frame.cap[i], budget / frame.users)))
            high = max(high, level_at(frame, i, frame.cap[i]))
            frame.high[i] = frame.cap[i]
            caps += frame.cap[i]
    return max(low - 1e-9 * (1 + abs(low)), -HUGE), min(high + 1e-9 * (1 + abs(high)), HUGE), caps


@helper
def search_level(frame: FrameView, budget: float) -> float:
    """Share a budget within the caps, for any curve, and return the level.

    A bracketing search (Illinois, with bisection when it stalls). The answer is the blend of the
    allocations at the bracket's ends that spends the budget, so it is feasible and optimal to
    rounding even where a user's whole demand falls between two adjacent floats.
    """
    low, high, caps = _bracket(frame, budget)
    short, excess = budget, max(caps - budget, 0.0)
    streak = stalls = 0
    while min(short, excess) > 1e-14 * budget:
        middle = _middle_float(low, high)
        if not low < middle < high:
            break
        level = next_guess(low, high, short, excess, streak)
        if stalls >= 3 or not low < level < high:
            level = 0.5 * low + 0.5 * high
            level = level if stalls % 2 == 1 and low < level < high else middle
        miss = demand_at(frame, level, frame.spare) - budget
        stalls = 0 if abs(miss) < 0.5 * min(short, excess) else stalls + 1
        if miss < 0:
            low, short, streak, end = level, -miss, next_streak(streak, LOW_END), frame.low
        else:
            high, excess, streak, end = level, miss, next_streak(streak, HIGH_END), frame.high
        for i in range(frame.users):
            end[i] = frame.spare[i]
    blend = short / (short + excess) if excess > 0 else 1.0
    for i in range(frame.users):
        if frame.group[i] == PART:
            frame.share[i] = frame.low[i] + blend * (frame.high[i] - frame.low[i])
    return (1 - blend) * low + blend * high
