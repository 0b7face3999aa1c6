"""Random numbers: one stream for each run and purpose.

Neither the allocator nor the other runs of a batch are part of a stream's key. So comparisons are
paired, and a run's result is the same however the work is divided.
"""

from enum import IntEnum

import numpy as np

from allocators.backend import Seeds

# An odd constant steps a counted seed from frame to frame; runs start 2^32 steps apart.
SEED_STEP = 0xD1342543DE82EF95


class Purpose(IntEnum):
    """What a random stream is used for. The values are part of every stream's key, so they never change."""

    PLACEMENT = 0
    SHADOWING = 1
    FADING = 2
    TRAFFIC = 3
    TIES = 4
    ALLOCATOR = 5
    BLOCK_ERRORS = 6
    REPLAY = 7


def generator(seed: int, run: int, purpose: Purpose, part: int = 0) -> np.random.Generator:
    """The stream of one run and purpose. `part` tells its streams apart: a group's, a cell's or an interferer's."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(run, int(purpose), part))))


def first_seeds(seed: int, runs: range, cells: int, purpose: Purpose) -> Seeds:
    """A seed for each cell of each run, by (rows,), for kernels that hash a counter and keep no generator."""
    origins = np.random.SeedSequence(seed, spawn_key=(0, int(purpose), 0)).generate_state(cells, np.uint64)
    return np.asarray(np.add.outer(np.array(runs, np.uint64) * np.uint64((SEED_STEP << 32) % 2**64), origins).ravel())
