"""The layout in memory of one frame's (slot's) problem, as the compiled algorithms see it.

The problem is to maximise the sum of U(i)(min(quality(i) x(i), backlog(i))), where the resource x(i) >= 0 adds up to
at most `total`. Resource is counted in `unit`s: blocks for a block allocator, resource units (REs) for a fluid one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.vectors import padded_length, pointer
from allocators.plumbing.jit import inlined

Floats = NDArray[np.float64]
Seeds = NDArray[np.uint64]
Integers = NDArray[np.int64]

# Forms of utility. Up to EXPONENTIAL, demand is affine in the water level.
EVEN_LOG, WEIGHTED_LOG, EXPONENTIAL, POWER, CUSTOM = range(5)
# The paper's sets: takes no part, gets nothing, is served in part, is served in full.
OUT, ZERO, PART, ALL = 0.0, 1.0, 2.0, 3.0
VECTOR_WIDTH = 16  # rows are padded to a multiple of this, so that vector loops have no tail
SCRATCH_ROWS = 11
MAILBOX_ROW = 10


class Batch(NamedTuple):
    """Problems as C-ordered (rows, users) arrays. All but `quality` may have a single row for every problem."""

    quality: Floats  # data per resource unit, as a share of the top rate
    backlog: Floats  # in resource units at quality 1, as the offset is
    weight: Floats
    offset: Floats
    parameter: Floats  # the exponential's scale, or alpha
    tie_seeds: Seeds  # (rows,)
    total: float  # the frame's resource units
    form: int  # of the utility: EVEN_LOG to CUSTOM


class FrameView(NamedTuple):
    """One problem of a batch. Its arrays are raw pointers with a value for each user, and are not bounds-checked.

    Those up to `out` point into the batch. The others are scratch rows, with `padded` values each.
    """

    users: int
    padded: int  # the users, rounded up to a multiple of VECTOR_WIDTH
    form: int
    unit: float  # the resource units in a unit
    total: float  # in units
    tie_seed: np.uint64
    callback: int  # id of the Python side of a custom utility
    quality: Floats
    backlog: Floats
    weight: Floats
    offset: Floats
    parameter: Floats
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
    """The scratch space behind a `FrameView`."""
    return np.empty((SCRATCH_ROWS, padded_length(users, VECTOR_WIDTH)))


@inlined
def _row_start(rows: int, first: int) -> int:
    """Where a problem's values start in an array that may have one row for all problems."""
    return first if rows > 1 else 0


@inlined
def open_frame(batch: Batch, row: int, unit: float, callback: int, scratch: Floats, out: Floats) -> FrameView:
    """A view of problem `row`. Its scratch rows are not filled in: `curves.load` does that."""
    users, padded = batch.quality.shape[1], scratch.shape[1]
    first, counted_in, total = row * users, 1.0, batch.total
    if unit > 0:
        counted_in, total = unit, np.rint(total / unit)
    return FrameView(
        users=users,
        padded=padded,
        form=batch.form,
        unit=counted_in,
        total=total,
        tie_seed=batch.tie_seeds[row],
        callback=callback,
        quality=pointer(batch.quality, first),
        backlog=pointer(batch.backlog, _row_start(len(batch.backlog), first)),
        weight=pointer(batch.weight, _row_start(len(batch.weight), first)),
        offset=pointer(batch.offset, _row_start(len(batch.offset), first)),
        parameter=pointer(batch.parameter, _row_start(len(batch.parameter), first)),
        out=pointer(out, first),
        cap=pointer(scratch, 0),
        base=pointer(scratch, padded),
        slope=pointer(scratch, 2 * padded),
        start=pointer(scratch, 3 * padded),
        share=pointer(scratch, 4 * padded),
        group=pointer(scratch, 5 * padded),
        key=pointer(scratch, 6 * padded),
        spare=pointer(scratch, 7 * padded),
        low=pointer(scratch, 8 * padded),
        high=pointer(scratch, 9 * padded),
        mailbox=pointer(scratch, MAILBOX_ROW * padded),
    )


@inlined
def store(frame: FrameView) -> None:
    """Write the allocation to the batch's output, in resource units."""
    for i in range(frame.users):
        frame.out[i] = frame.share[i] * frame.unit
