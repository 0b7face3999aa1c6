"""One problem of a batch, as the algorithms see it.

Resource is counted in `unit`s: blocks for a block allocator, plain resource units for a fluid one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.memory import pointer
from allocators.plumbing.jit import inlined

Floats = NDArray[np.float64]
Seeds = NDArray[np.uint64]
# quality, backlog, weight, offset, shape (scale or alpha), tie seeds, total, form of the utility.
# A parameter array has one row a problem, or one row for all.
Batch = tuple[Floats, Floats, Floats, Floats, Floats, Seeds, float, int]

# Forms of utility. Up to EXPONENTIAL, demand is affine in the water level.
EVEN_LOG, WEIGHTED_LOG, EXPONENTIAL, POWER, CUSTOM = range(5)
# The paper's sets: takes no part, gets nothing, is served in part, is served in full.
OUT, ZERO, PART, ALL = 0.0, 1.0, 2.0, 3.0
LANES = 16  # rows are padded to a multiple of this, so that vector loops have no tail
SCRATCH_ROWS = 11
MAILBOX_ROW = 10


class Frame(NamedTuple):
    users: int
    padded: int
    form: int
    unit: float
    total: float
    tie_seed: np.uint64
    callback: int  # address of the Python side of a custom utility
    quality: Floats
    backlog: Floats
    weight: Floats
    offset: Floats
    shape: Floats
    out: Floats
    cap: Floats  # the most that a user can use, at most the total
    base: Floats  # base, slope and start describe a user's curve: see `curves`
    slope: Floats
    start: Floats
    share: Floats  # the allocation so far
    group: Floats  # OUT, ZERO, PART or ALL
    key: Floats  # what `ranking` compares
    spare: Floats
    low: Floats  # allocations on both sides of a level search
    high: Floats
    mailbox: Floats  # arguments and answers of the callback


def new_scratch(users: int) -> Floats:
    return np.empty((SCRATCH_ROWS, -(-users // LANES) * LANES))


@inlined
def open_frame(batch: Batch, row: int, unit: float, callback: int, scratch: Floats, out: Floats) -> Frame:
    quality, backlog, weight, offset, shape, tie_seeds, total, form = batch
    users, padded = quality.shape[1], scratch.shape[1]
    first = row * users
    return Frame(
        users,
        padded,
        form,
        unit if unit > 0 else 1.0,
        np.rint(total / unit) if unit > 0 else total,
        tie_seeds[row],
        callback,
        pointer(quality, first),
        pointer(backlog, first if backlog.shape[0] > 1 else 0),
        pointer(weight, first if weight.shape[0] > 1 else 0),
        pointer(offset, first if offset.shape[0] > 1 else 0),
        pointer(shape, first if shape.shape[0] > 1 else 0),
        pointer(out, first),
        pointer(scratch, 0),
        pointer(scratch, padded),
        pointer(scratch, 2 * padded),
        pointer(scratch, 3 * padded),
        pointer(scratch, 4 * padded),
        pointer(scratch, 5 * padded),
        pointer(scratch, 6 * padded),
        pointer(scratch, 7 * padded),
        pointer(scratch, 8 * padded),
        pointer(scratch, 9 * padded),
        pointer(scratch, MAILBOX_ROW * padded),
    )


@inlined
def store(frame: Frame) -> None:
    for i in range(frame.users):
        frame.out[i] = frame.share[i] * frame.unit
