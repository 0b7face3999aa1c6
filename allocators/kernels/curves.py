"""The utility curves: all that the compiled algorithms know about a utility.

The *level* is the water level of water-filling. It rises as the marginal utility falls: it is 1 / marginal for the
logarithm and -ln(marginal) otherwise, so it cannot underflow. A user who holds x units stands at

    logarithm, exponential   start + x / slope
    power (alpha-fair)       start + alpha ln(base + x)
    custom                   start - ln u(base + slope x)

A block's *gain* is any increasing function of its utility increment that all users share.
"""

import math

import numpy as np

from allocators.kernels.frame import (
    CUSTOM,
    EVEN_LOG,
    EXPONENTIAL,
    PART,
    POWER,
    VECTOR_WIDTH,
    WEIGHTED_LOG,
    Batch,
    Floats,
    FrameView,
    open_frame,
)
from allocators.kernels.vectors import call_python
from allocators.plumbing.jit import helper, inlined, reduction

NONE = -np.inf  # the gain of a block that the user cannot use; every real gain is finite
HUGE = 1e308
FAR = 1e200  # reciprocals stop here, so that products of them stay finite
# Requests to the Python side of a custom utility.
LOG_MARGINAL, INVERSE_LOG_MARGINAL, LOG_INCREMENT = map(np.int64, range(3))


@helper
def _ask_python(frame: FrameView, request: np.int64, count: int) -> None:
    call_python(frame.callback, request, count)


@reduction
def sum_of(values: Floats, count: int) -> float:
    result = 0.0
    for i in range(count):
        result += values[i]
    return result


@inlined
def _ordered(bits: np.int64) -> np.int64:
    """Flip a float's bits to an integer that sorts as the float does, or back."""
    return np.int64(bits ^ ((bits >> 63) & 0x7FFF_FFFF_FFFF_FFFF))


@inlined
def max_of(values: Floats, count: int) -> float:
    """The largest of `count` values."""
    # LLVM turns a maximum of integers into vector code, but not one of floats.
    result = np.int64(-(2**63))
    for i in range(count):
        result = max(result, _ordered(np.float64(values[i]).view(np.int64)))
    return float(np.int64(_ordered(result)).view(np.float64))


@inlined
def load(batch: Batch, row: int, unit: float, callback: int, scratch: Floats, out: Floats) -> FrameView:
    """Problem `row` with its curves worked out and nothing allocated. `unit` is 0 for a fluid."""
    frame = open_frame(batch, row, unit, callback, scratch, out)
    load_caps(frame)
    if frame.form != EVEN_LOG:
        _load_uneven_curves(frame)
    return frame


@helper
def load_caps(frame: FrameView) -> None:
    """Work out what each user can use, and its curve for the unweighted logarithm. Nothing is allocated yet."""
    for i in range(frame.padded - VECTOR_WIDTH, frame.padded):
        frame.cap[i] = frame.start[i] = 0.0
    for i in range(frame.padded):
        frame.share[i] = 0.0
        frame.slope[i] = 1.0
    for i in range(frame.users):
        reciprocal = 1.0 / (frame.quality[i] * frame.unit)
        cap = min(frame.backlog[i] * min(reciprocal, HUGE), frame.total)
        whole = np.rint(cap)  # rounding must not ask for a block that carries nothing
        cap = whole if abs(cap - whole) <= 1e-14 * cap else cap
        frame.cap[i] = cap if frame.quality[i] > 0 else 0.0
        frame.start[i] = min(frame.offset[i] * min(reciprocal, HUGE), FAR)


@helper
def _load_uneven_curves(frame: FrameView) -> None:
    """Set `base`, `slope` and `start` for any utility but the unweighted logarithm."""
    heaviest = max_of(frame.weight, frame.users)
    for i in range(frame.users):
        frame.base[i] = frame.start[i]
        if frame.cap[i] == 0:
            frame.start[i] = 0.0
            continue
        rate, weight = frame.quality[i] * frame.unit, max(frame.weight[i] / heaviest, 1e-100)
        if frame.form == WEIGHTED_LOG:
            frame.slope[i] = weight
            frame.start[i] = frame.base[i] / weight
        elif frame.form == EXPONENTIAL:
            frame.slope[i] = min(max(frame.parameter[i] / rate, 1 / FAR), FAR)
            frame.start[i] = math.log(frame.slope[i] / weight)
            frame.base[i] = np.nan  # the full block's factor, once an algorithm has asked for it
        elif frame.form == POWER:
            frame.start[i] = (frame.parameter[i] - 1) * math.log(max(rate, 1 / FAR)) - math.log(weight)
        else:
            frame.base[i], frame.slope[i] = frame.offset[i], rate
            frame.start[i] = -math.log(max(rate, 1 / FAR) * weight)


@inlined
def is_affine(frame: FrameView) -> bool:
    """Whether a user's demand is a straight line in the level, between 0 and its cap."""
    return frame.form <= EXPONENTIAL


@inlined
def level_at(frame: FrameView, i: int, share: float) -> float:
    """The level at which user i would hold `share` units."""
    if is_affine(frame):
        return float(frame.start[i] + share / frame.slope[i])
    if frame.form == POWER:
        return float(frame.start[i] + frame.parameter[i] * math.log(frame.base[i] + share))
    frame.mailbox[0] = frame.base[i] + frame.slope[i] * share
    _ask_python(frame, LOG_MARGINAL, 1)
    return float(frame.start[i] - frame.mailbox[0])


@inlined
def clip(share: float, cap: float) -> float:
    return min(share, cap) if share > 0 else 0.0


@inlined
def demand_at(frame: FrameView, level: float, out: Floats) -> float:
    """What the users in PART take at a level, between 0 and their caps. Returns the sum."""
    if is_affine(frame):
        for i in range(frame.padded):
            out[i] = _if_part(frame, i, frame.slope[i] * (level - frame.start[i]))
    else:
        _curved_demand_at(frame, level, out)
    return sum_of(out, frame.padded)


@inlined
def _if_part(frame: FrameView, i: int, share: float) -> float:
    share = clip(share, frame.cap[i])
    return share if frame.group[i] == PART else 0.0


@helper
def _curved_demand_at(frame: FrameView, level: float, out: Floats) -> None:
    if frame.form == POWER:
        for i in range(frame.users):
            if frame.group[i] == PART:
                out[i] = math.exp((level - frame.start[i]) / frame.parameter[i]) - frame.base[i]
    else:
        for i in range(frame.users):
            frame.mailbox[i] = frame.start[i] - level
        _ask_python(frame, INVERSE_LOG_MARGINAL, frame.users)
        for i in range(frame.users):
            out[i] = (frame.mailbox[i] - frame.base[i]) / frame.slope[i]
    for i in range(frame.padded):
        out[i] = _if_part(frame, i, out[i])


@helper
def log_increment(frame: FrameView, i: int, held: float, extra: float) -> float:
    """ln(U(held + extra) - U(held)), free of cancellation and underflow."""
    if frame.form == CUSTOM:
        frame.mailbox[0] = frame.base[i] + frame.slope[i] * held
        frame.mailbox[1] = frame.slope[i] * extra
        _ask_python(frame, LOG_INCREMENT, 2)
        return float(frame.mailbox[0] - frame.start[i] - math.log(max(frame.slope[i], 1 / FAR)))
    if frame.form == EXPONENTIAL:
        slope, log_factor = frame.slope[i], frame.base[i]
        if extra != 1 or np.isnan(log_factor):
            log_factor = math.log(-math.expm1(-extra / slope) * slope)
            frame.base[i] = log_factor if extra == 1 else frame.base[i]
        return float(log_factor - frame.start[i] - held / slope)
    power, before = 1 - frame.parameter[i], frame.base[i] + held
    growth = math.log1p(extra / before)
    if power == 0:
        return float(math.log(growth) - frame.start[i])
    larger_end = before + extra if power > 0 else before
    spread = -math.expm1(-abs(power) * growth) / abs(power)
    return float(power * math.log(larger_end) + math.log(spread) - frame.start[i])


@inlined
def _growth(frame: FrameView, i: int, held: float, extra: float) -> float:
    """For the logarithm: the increment is weight x ln(1 + growth)."""
    return float(extra / (frame.start[i] * frame.slope[i] + held))


@inlined
def add_increment(frame: FrameView, so_far: float, i: int, extra: float) -> float:
    """Add up what `extra` more units would bring users, on a scale that keeps the order of such sums."""
    held = frame.share[i]
    extra = min(extra, frame.cap[i] - held)
    if frame.form == EVEN_LOG:
        return so_far + _growth(frame, i, held, extra) * (1 + so_far)
    if frame.form == WEIGHTED_LOG:
        return float(so_far + frame.slope[i] * math.log1p(_growth(frame, i, held, extra)))
    return so_far + math.exp(log_increment(frame, i, held, extra))


@inlined
def _even_log_gain(frame: FrameView, i: int, held: float) -> float:
    # With equal weights ln(1 + v) ranks as v does: no logarithm is needed.
    filled = min(frame.cap[i] - held, 1.0)
    gain = min(filled / (frame.start[i] + held), HUGE)
    return float(gain) if (filled > 0) & (held >= 0) else NONE


@helper
def _uneven_gain(frame: FrameView, i: int, held: float) -> float:
    filled = min(frame.cap[i] - held, 1.0)
    if filled <= 0 or held < 0:
        return NONE
    if frame.form == WEIGHTED_LOG:
        return float(min(frame.slope[i] * math.log1p(_growth(frame, i, held, filled)), HUGE))
    gain = log_increment(frame, i, held, filled)
    return min(gain, HUGE) if gain > -HUGE else -HUGE


@inlined
def gain_of(frame: FrameView, i: int, held: float) -> float:
    """The gain of the block that follows `held` blocks. A partly filled one gains less."""
    return _even_log_gain(frame, i, held) if frame.form == EVEN_LOG else _uneven_gain(frame, i, held)


@inlined
def fill_gains(frame: FrameView, back: float) -> None:
    """Set every key to the gain of the user's next block, or of the one `back` blocks before it."""
    if frame.form == EVEN_LOG:  # on its own, this loop becomes vector code
        for i in range(frame.padded):
            frame.key[i] = _even_log_gain(frame, i, frame.share[i] - back)
    else:
        for i in range(frame.padded):
            frame.key[i] = _uneven_gain(frame, i, frame.share[i] - back)


@inlined
def gain_at_level(frame: FrameView, level: float) -> float:
    """A gain that full blocks wholly below the level reach, and blocks wholly above it do not."""
    if frame.form == EVEN_LOG:
        return 1 / max(level - 0.5, 1 / HUGE)
    return 1 / level if frame.form == WEIGHTED_LOG else max(-level, -HUGE)


@inlined
def estimate_blocks(frame: FrameView, i: int, gain: float) -> float:
    """The paper's g^-1: about how many blocks have at least this gain. Callers check the count."""
    if frame.form == EVEN_LOG:
        return float(1 / gain - frame.start[i] + 1)
    if frame.form == WEIGHTED_LOG:
        return float(frame.slope[i] / gain - frame.base[i] + 0.5)
    if frame.form == EXPONENTIAL:
        return float(frame.slope[i] * (-gain - frame.start[i]) + 0.5)
    if frame.form == POWER:
        return float(math.exp((-gain - frame.start[i]) / frame.parameter[i]) - frame.base[i] + 0.5)
    return float(frame.share[i])
