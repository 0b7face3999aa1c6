"""Serving whole queues in a given order, where each user has one quality on the whole band."""

import numpy as np

from allocators.kernels.curves import HUGE, NONE, load
from allocators.kernels.frame import EVEN_LOG, Batch, Floats, FrameView, store
from allocators.kernels.ranking import best_user, build_heap, sift_down
from allocators.plumbing.jit import direct_kernel, inlined

FEW_USERS = 12  # a frame seldom serves more, and up to here scanning for each beats building a heap


@inlined
def _serve(frame: FrameView, user: int, left: float, in_blocks: bool) -> float:
    frame.share[user] = min(np.ceil(frame.cap[user]) if in_blocks else frame.cap[user], left)
    return float(left - frame.share[user])


@direct_kernel
def solve_by_priority(
    problems: Batch, unit: float, first_row: int, flat_priority: Floats, scratch: Floats, flat_out: Floats
) -> bool:
    """Solve the problems from `first_row` on. False if the priority of a user who can be served is NaN.

    A plug-in calls this for one row at a time, and cutting out that row costs far less here than in Python.
    """
    quality, backlog = problems.quality, problems.backlog
    shape = (len(flat_out) // quality.shape[1], quality.shape[1])
    priority, out, end = flat_priority.reshape(shape), flat_out.reshape(shape), first_row + shape[0]
    quality, tie_seeds = quality[first_row:end], problems.tie_seeds[first_row:end]
    backlog = backlog[first_row:end] if len(backlog) > 1 else backlog[:]
    # The utility plays no part, so its arrays are stand-ins and its form is the cheapest.
    batch = Batch(quality, backlog, quality, quality, quality, tie_seeds, problems.total, EVEN_LOG)
    unranked = 0
    for row in range(len(out)):
        frame = load(batch, row, unit, 0, scratch, out)
        for i in range(frame.padded):
            frame.key[i] = NONE
        for i in range(frame.users):
            can_be_served = frame.cap[i] > 0
            unranked += can_be_served & np.isnan(priority[row, i])
            key = priority[row, i] if priority[row, i] > -HUGE else -HUGE
            frame.key[i] = key + 0.0 if can_be_served else NONE  # adding 0 makes -0 and 0 one key
        left = frame.total
        for _ in range(FEW_USERS):
            user = best_user(frame) if left > 0 else -1
            if user < 0:
                break
            left = _serve(frame, user, left, unit > 0)
            frame.key[user] = NONE
        waiting = build_heap(frame) if left > 0 else 0
        while waiting > 0 and left > 0:
            left = _serve(frame, int(frame.spare[0]), left, unit > 0)
            waiting -= 1
            frame.spare[0] = frame.spare[waiting]
            sift_down(frame, 0, waiting)
        store(frame)
    return unranked == 0
