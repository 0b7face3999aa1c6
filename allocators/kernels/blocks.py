"""The paper's algorithms for whole blocks: SA, (G)RBEA and the two hybrids."""

import numpy as np

from allocators.kernels.curves import NONE, estimate_blocks, fill_gains, gain_of, load, sum_of
from allocators.kernels.fluid import gea, mea
from allocators.kernels.frame import Batch, Floats, FrameView, store
from allocators.kernels.ranking import best_user
from allocators.plumbing.jit import direct_kernel, helper, inlined


@helper
def _sa(frame: FrameView) -> None:
    """Give each block that is left to the user who gains most from it."""
    # Each user's gain after next is worked out a step early, so that no scan waits for a division.
    following, left = frame.spare, int(frame.total - sum_of(frame.share, frame.padded))
    fill_gains(frame, -1.0)
    for i in range(frame.padded):
        following[i] = frame.key[i]
    fill_gains(frame, 0.0)
    for _ in range(left):
        user = best_user(frame)
        if user < 0:
            break
        frame.share[user] += 1
        frame.key[user] = following[user]
        following[user] = gain_of(frame, user, frame.share[user] + 1)


@inlined
def _floor_then_sa(frame: FrameView) -> None:
    """Round a fluid allocation down to whole blocks, and give out the rest by SA."""
    for i in range(frame.padded):  # a whole number that was rounded just below itself stays whole
        frame.share[i] = np.floor(frame.share[i] * (1 + 1e-14))
    _sa(frame)


@inlined
def _blocks_reaching(frame: FrameView, i: int, gain: float, most: float) -> float:
    """Equation (9): the number of blocks, up to `most`, whose gain is at least `gain`.

    The user's next block is known to qualify. Equation (11) only suggests where to look, as it
    can round one off and knows nothing of a partly filled block: the gains themselves decide.
    """
    known, probe, step = frame.share[i] + 1, np.floor(estimate_blocks(frame, i, gain)), 1.0
    while known < most:
        probe = min(probe, most) if probe > known else known + 1
        if gain_of(frame, i, probe - 1) >= gain:
            known, probe, step = probe, probe + step, 2 * step
        else:
            most, probe, step = probe - 1, max(probe - step, np.ceil((known + probe - 1) / 2)), 2 * step
    return float(known)


@helper
def _rbea(frame: FrameView) -> None:
    """Algorithms 4 and 5. With full buffers no cap binds, and GRBEA's steps are RBEA's."""
    needed, wanted = frame.low, frame.high
    members = 0
    for i in range(frame.padded):
        needed[i] = np.ceil(frame.cap[i])
        members += needed[i] > 0
    if sum_of(needed, frame.padded) <= frame.total:
        for i in range(frame.users):
            frame.share[i] = needed[i]
        return
    fill_gains(frame, 0.0)
    for i in range(frame.padded):  # negated, so that the best key is j*; NONE marks who has left
        frame.key[i] = -frame.key[i] if needed[i] > 0 else NONE
    left = frame.total
    while left > 0 and members > 0:
        weakest = best_user(frame)
        if members == 1:
            frame.share[weakest] = min(frame.share[weakest] + left, needed[weakest])
            break
        asked = 0.0
        for i in range(frame.users):
            if frame.key[i] > NONE:
                most = frame.share[i] + 1 if i == weakest else needed[i]
                wanted[i] = _blocks_reaching(frame, i, -frame.key[weakest], most)
                asked += wanted[i] - frame.share[i]
        if asked > left:
            frame.key[weakest] = NONE
            members -= 1
            continue
        left -= asked
        for i in range(frame.users):
            if frame.key[i] > NONE:
                frame.share[i] = wanted[i]
                drained = wanted[i] >= needed[i]
                frame.key[i] = NONE if drained else -gain_of(frame, i, wanted[i])
                members -= drained


@direct_kernel
def solve_sa(batch: Batch, unit: float, callback: int, scratch: Floats, out: Floats) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, callback, scratch, out)
        _sa(frame)
        store(frame)


@direct_kernel
def solve_rbea(batch: Batch, unit: float, callback: int, scratch: Floats, out: Floats) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, callback, scratch, out)
        _rbea(frame)
        store(frame)


@direct_kernel
def solve_mea_sa(batch: Batch, unit: float, callback: int, scratch: Floats, out: Floats) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, callback, scratch, out)
        mea(frame)
        _floor_then_sa(frame)
        store(frame)


@direct_kernel
def solve_gea_sa(batch: Batch, unit: float, callback: int, scratch: Floats, out: Floats) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, callback, scratch, out)
        gea(frame)
        _floor_then_sa(frame)
        store(frame)
