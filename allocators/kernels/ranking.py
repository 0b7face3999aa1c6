"""Finding the user with the largest key.

With a handful of AMC modes, ties occur in nearly every frame. They go by a hash of the problem's
tie seed and the user: a fresh random order for each problem, in which no index is favoured.
"""

import numpy as np

from allocators.kernels.curves import NONE, max_of
from allocators.kernels.frame import FrameView
from allocators.plumbing.jit import helper, inlined


@inlined
def mix(seed: np.uint64, index: int) -> np.uint64:
    """Output `index` of the SplitMix64 sequence that starts at `seed`."""
    bits = seed + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64(bits ^ (bits >> np.uint64(31)))


@inlined
def _tie_rank(frame: FrameView, i: int) -> int:
    """Random high bits, with the user in the low ones."""
    return int(np.int64(mix(frame.tie_seed, i) >> np.uint64(33)) << 32 | i)


@inlined
def outranks(frame: FrameView, i: int, j: int) -> bool:
    if frame.key[i] != frame.key[j]:
        return bool(frame.key[i] > frame.key[j])
    return _tie_rank(frame, i) > _tie_rank(frame, j)


@inlined
def best_user(frame: FrameView) -> int:
    """The user with the largest key, or -1 if all keys are NONE. O(users)."""
    top = max_of(frame.key, frame.padded)
    if top == NONE:
        return -1
    best = tied = 0
    for i in range(frame.padded):  # free of branches, so it becomes vector code
        best += i if frame.key[i] == top else 0
        tied += frame.key[i] == top
    if tied == 1:
        return best
    best = 0
    for i in range(frame.padded):
        best = max(best, _tie_rank(frame, i) if frame.key[i] == top else 0)
    return best & 0xFFFF_FFFF


@helper
def build_heap(frame: FrameView) -> int:
    """Arrange the users with a key as a heap in `spare`, and return their number. O(users)."""
    size = 0
    for i in range(frame.users):
        frame.spare[size] = i
        size += frame.key[i] > NONE
    for position in range(size // 2 - 1, -1, -1):
        sift_down(frame, position, size)
    return size


@inlined
def sift_down(frame: FrameView, position: int, size: int) -> None:
    """Restore the heap after the key of the user at `position` fell. O(log users)."""
    user = int(frame.spare[position])
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size:
            child += outranks(frame, int(frame.spare[child + 1]), int(frame.spare[child]))
        if not outranks(frame, int(frame.spare[child]), user):
            break
        frame.spare[position] = frame.spare[child]
        position = child
    frame.spare[position] = user
