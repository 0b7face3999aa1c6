"""Serving whole queues in a given order."""

import numpy as np

from allocators.kernels.curves import HUGE, NONE, load
from allocators.kernels.frame import Batch, Floats, store
from allocators.kernels.ranking import build_heap, sift_down
from allocators.plumbing.jit import kernel


@kernel
def solve_by_priority(batch: Batch, unit: float, scratch: Floats, out: Floats, priority: Floats) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, 0, scratch, out)
        for i in range(frame.users):
            frame.key[i] = max(priority[row, i], -HUGE) if frame.cap[i] > 0 else NONE
        waiting, left = build_heap(frame), frame.total
        while waiting > 0 and left > 0:
            user = int(frame.spare[0])
            frame.share[user] = min(np.ceil(frame.cap[user]) if unit > 0 else frame.cap[user], left)
            left -= frame.share[user]
            waiting -= 1
            frame.spare[0] = frame.spare[waiting]
            sift_down(frame, 0, waiting)
        store(frame)
