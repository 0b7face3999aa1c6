"""The exact optimum on a flat band, in O(N log N) for N users, whatever the number of blocks. It is our own method.

Fluid: find the water level, in a bounded number of O(N) passes.
Blocks: take every block whose gain reaches the fluid marginal. That set satisfies the paper's Theorem 5 on
fairness and has fewer than N blocks too many or too few, so adding the best next blocks, or
removing the worst last ones, ends at the optimum.
"""

import numpy as np

from allocators.kernels.curves import NONE, clip, fill_gains, gain_at_level, gain_of, is_affine, load, sum_of
from allocators.kernels.fluid import enrol
from allocators.kernels.frame import PART, Batch, Floats, FrameView, store
from allocators.kernels.level import search_level
from allocators.kernels.ranking import best_user, build_heap, sift_down
from allocators.plumbing.jit import direct_kernel, helper, inlined, reduction

# These three are rough break-even points. They affect only the speed: either side of each gives the optimum.
NEWTON_STEPS = 20  # after these, the slower bracketing search takes over
FEW_MOVES = 16  # up to here, scanning all users for each move beats building a heap
MANY_MOVES = 500  # from here, a second guess at the level beats moving blocks one by one


@reduction
def _first_level(frame: FrameView, budget: float) -> float:
    """The level if nobody met a bound, but for those whose cap is below an even share."""
    slopes, filled, even = 0.0, budget, budget / frame.users
    for i in range(frame.padded):
        large = frame.cap[i] >= even
        slopes += frame.slope[i] if large else 0.0
        filled += frame.slope[i] * frame.start[i] if large else -frame.cap[i]
    return filled / slopes


@reduction
def _demand_and_slope(frame: FrameView, level: float) -> tuple[float, float]:
    """The sum of the demands at a level, and its derivative by the level."""
    demand = slope = 0.0
    for i in range(frame.padded):
        wanted = frame.slope[i] * (level - frame.start[i])
        share = wanted if wanted > 0 else 0.0
        share = share if share < frame.cap[i] else frame.cap[i]
        demand += share
        slope += frame.slope[i] if share == wanted else 0.0
    return demand, slope


@inlined
def _newton(frame: FrameView, budget: float, tolerance: float) -> float:
    """The level for affine curves, or NaN where rounding or kinks keep it from settling."""
    level, low, high = _first_level(frame, budget), -np.inf, np.inf
    for _ in range(NEWTON_STEPS):
        if not abs(level) < np.inf:
            break
        demand, slope = _demand_and_slope(frame, level)
        if abs(demand - budget) <= tolerance:
            return level
        low, high = (level, high) if demand < budget else (low, level)
        step = level + (budget - demand) / slope
        if low < step < high:
            level = step
        elif high == np.inf:
            level = 2 * abs(level) + 1
        else:
            level = (max(low, -abs(level)) + high) / 2
    return np.nan


@inlined
def _fill(frame: FrameView, budget: float, tolerance: float) -> float:
    """Allocate the fluid optimum of a budget, give or take `tolerance` in all, and return its level."""
    if sum_of(frame.cap, frame.padded) <= budget:
        for i in range(frame.padded):
            frame.share[i] = frame.cap[i]
        return np.inf
    level = _newton(frame, budget, tolerance) if is_affine(frame) else np.nan
    if np.isnan(level):
        enrol(frame, PART)
        return search_level(frame, budget)
    for i in range(frame.padded):
        frame.share[i] = clip(frame.slope[i] * (level - frame.start[i]), frame.cap[i])
    return level


@inlined
def _signed(gain: float, step: float) -> float:
    """The key for adding a block (step 1: best gain first) or removing one (-1: worst first)."""
    return gain * step if gain > NONE else NONE


@inlined
def _round_to_blocks(frame: FrameView, level: float) -> float:
    """Turn the fluid shares into the blocks that reach their level; return how many are left over."""
    for i in range(frame.padded):
        frame.share[i] = np.floor(frame.share[i])
    fill_gains(frame, 0.0)
    threshold = gain_at_level(frame, level)
    for i in range(frame.padded):
        frame.share[i] += frame.key[i] >= threshold
    return frame.total - sum_of(frame.share, frame.padded)


@helper
def _settle(frame: FrameView, missing: float) -> None:
    """Add the `missing` best next blocks, or if that is negative, remove the worst last ones."""
    step, back = (1.0, 0.0) if missing > 0 else (-1.0, 1.0)
    fill_gains(frame, back)
    for i in range(frame.padded):
        frame.key[i] = _signed(frame.key[i], step)
    moves = int(abs(missing))
    heap_size = build_heap(frame) if moves > FEW_MOVES else 0
    for _ in range(moves):
        user = int(frame.spare[0]) if heap_size else best_user(frame)
        if user < 0 or frame.key[user] == NONE:
            break
        frame.share[user] += step
        frame.key[user] = _signed(gain_of(frame, user, frame.share[user] - back), step)
        if heap_size:
            sift_down(frame, 0, heap_size)


@inlined
def _optimal(frame: FrameView, in_blocks: bool) -> None:
    """Solve one problem. A second round with a corrected budget follows if too many blocks are left over."""
    budget, missing = frame.total, 0.0
    for _ in range(2):
        level = _fill(frame, budget, 1.0 if in_blocks else 1e-13 * budget)
        missing = _round_to_blocks(frame, level) if in_blocks else 0.0
        if abs(missing) < MANY_MOVES:
            break
        budget = max(budget + missing, budget / 2)
    if missing != 0:
        _settle(frame, missing)


@direct_kernel
def solve_optimal(batch: Batch, unit: float, callback: int, scratch: Floats, out: Floats) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, callback, scratch, out)
        _optimal(frame, unit > 0)
        store(frame)
