"""`optimal` for a batch of problems with subbands: `forest` solves each, and `rounding` makes it whole."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.curves import load
from allocators.kernels.forest import new_order_memory, solve_forest
from allocators.kernels.frame import Batch, Floats, Integers, new_scratch
from allocators.kernels.rounding import new_holdings_memory, open_holdings, round_to_pieces
from allocators.kernels.tree import new_forest_memory, open_forest
from allocators.plumbing.jit import kernel


class Band(NamedTuple):
    """The subbands (RBGs) of a batch of problems, and the pieces in which they may be given out."""

    quality: Floats  # by (rows, users, subbands)
    subband_size: Floats  # by (subbands,), in resource units
    in_pieces: bool = False  # whether blocks or whole subbands are required
    unit: float = 0.0  # the size of a piece; 0 for whole subbands


class SubbandMemory(NamedTuple):
    """The scratch space for one problem with subbands."""

    scratch: Floats
    order: Floats
    forest_floats: Floats
    forest_integers: Integers
    holdings_floats: Floats
    holdings_integers: Integers


def new_subband_memory(users: int, subbands: int) -> SubbandMemory:
    scratch = new_scratch(users)
    forest = new_forest_memory(users, scratch.shape[1], subbands)
    return SubbandMemory(scratch, new_order_memory(users, subbands), *forest, *new_holdings_memory(users, subbands))


@kernel
def solve_subbands(
    batch: Batch, band: Band, callback: int, memory: SubbandMemory, skipped: NDArray[np.bool_], out: Floats
) -> None:
    """Put the optimal resource units into `out`, by (rows, users, subbands), for the rows not `skipped`."""
    quality, subband_size, in_pieces, unit = band
    for row in range(len(out)):
        if skipped[row]:
            continue
        frame = load(batch, row, 0.0, callback, memory.scratch, out)
        forest = open_forest(frame, subband_size, memory.forest_floats, memory.forest_integers)
        for cell in range(forest.subbands * frame.padded):
            forest.gain[cell] = 0.0
        for user in range(frame.users):
            if frame.cap[user] > 0:
                per_mean = 1 / max(frame.quality[user], 1e-300)
                for subband in range(forest.subbands):
                    forest.gain[subband * frame.padded + user] = quality[row, user, subband] * per_mean
        solve_forest(frame, forest, memory.order)
        if in_pieces:
            holdings = open_holdings(frame.users, forest.subbands, memory.holdings_floats, memory.holdings_integers)
            round_to_pieces(frame, forest, holdings, unit)
        for user in range(frame.users):
            for subband in range(forest.subbands):
                out[row, user, subband] = forest.flow[user * forest.subbands + subband]


@kernel
def find_flat_rows(quality: Floats, out: NDArray[np.bool_]) -> None:
    """Mark the problems in which every user has one quality on all subbands."""
    for row in range(len(out)):
        out[row] = True
        for user in range(quality.shape[1]):
            for subband in range(quality.shape[2]):
                out[row] &= quality[row, user, subband] == quality[row, user, 0]
            if not out[row]:
                break
