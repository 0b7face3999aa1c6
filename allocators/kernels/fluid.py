"""The paper's algorithms for a resource that divides without limit: EA, MEA and GEA."""

import numpy as np

from allocators.kernels.curves import NONE, clip, demand_at, is_affine, level_at, load, sum_of
from allocators.kernels.frame import ALL, OUT, PART, POWER, ZERO, Batch, Floats, FrameView, store
from allocators.kernels.level import equalise
from allocators.kernels.ranking import best_user
from allocators.plumbing.jit import direct_kernel, helper, inlined


@inlined
def enrol(frame: FrameView, group: float) -> None:
    """Put everybody who can use resource in one group."""
    for i in range(frame.padded):
        frame.group[i] = group if frame.cap[i] > 0 else OUT


@helper
def _ea(frame: FrameView) -> None:
    """Algorithm 1: equalise over all users, then drop the negative shares (which overspends)."""
    enrol(frame, PART)
    if frame.form == POWER:
        _equalise_powers_unbounded(frame)
    else:
        equalise(frame, frame.total)
    for i in range(frame.users):
        frame.share[i] = clip(frame.share[i], np.inf)


@inlined
def _equalise_powers_unbounded(frame: FrameView) -> None:
    # The level search stops shares at 0, EA does not: solve for base + share, which is positive.
    budget = frame.total
    for i in range(frame.users):
        frame.key[i] = frame.base[i] if frame.group[i] == PART else 0.0
        budget += frame.key[i]
    for i in range(frame.users):
        frame.base[i], frame.cap[i] = 0.0, budget
    equalise(frame, budget)
    for i in range(frame.users):
        frame.share[i] -= frame.key[i]


@inlined
def _drop_negative(frame: FrameView) -> bool:
    dropped = False
    for i in range(frame.users):
        if frame.share[i] < 0:
            frame.group[i], frame.share[i], dropped = ZERO, 0.0, True
    return dropped


@helper
def mea(frame: FrameView) -> None:
    """Algorithm 2: repeat EA without the users whose share came out negative."""
    enrol(frame, PART)
    equalise(frame, frame.total)
    while _drop_negative(frame):
        equalise(frame, frame.total)


@helper
def gea(frame: FrameView) -> None:
    """Algorithm 3: lower the marginal from event to event until the demand covers the total."""
    if sum_of(frame.cap, frame.padded) <= frame.total:
        for i in range(frame.users):
            frame.share[i] = frame.cap[i]
        return
    enrol(frame, ZERO)
    for i in range(frame.padded):  # a key is minus the level of the user's next event
        frame.key[i] = -level_at(frame, i, 0.0) if frame.cap[i] > 0 else NONE
    left = frame.total
    for _ in range(2 * frame.users):
        user = best_user(frame)
        if user < 0:
            break
        demand = demand_at(frame, -frame.key[user], frame.spare)
        if frame.group[user] == PART:  # exactly its cap, however the level was rounded
            demand += frame.cap[user] - frame.spare[user]
        if demand >= left:
            break
        if frame.group[user] == ZERO:
            frame.group[user], frame.key[user] = PART, -level_at(frame, user, frame.cap[user])
        else:
            left -= _serve_in_full(frame, user)
    equalise(frame, left)
    while is_affine(frame):  # rounding can leave a user at an event in the wrong group
        before = left
        for i in range(frame.users):
            if frame.group[i] == PART and frame.share[i] > frame.cap[i]:
                left -= _serve_in_full(frame, i)
        if not _drop_negative(frame) and left == before:
            break
        equalise(frame, max(left, 0.0))


@inlined
def _serve_in_full(frame: FrameView, user: int) -> float:
    frame.group[user], frame.key[user], frame.share[user] = ALL, NONE, frame.cap[user]
    return float(frame.cap[user])


@direct_kernel
def solve_ea(batch: Batch, unit: float, callback: int, scratch: Floats, out: Floats) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, callback, scratch, out)
        _ea(frame)
        store(frame)


@direct_kernel
def solve_mea(batch: Batch, unit: float, callback: int, scratch: Floats, out: Floats) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, callback, scratch, out)
        mea(frame)
        store(frame)


@direct_kernel
def solve_gea(batch: Batch, unit: float, callback: int, scratch: Floats, out: Floats) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, callback, scratch, out)
        gea(frame)
        store(frame)
