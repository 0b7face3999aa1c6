"""Random numbers: one stream for each run and purpose.

Neither the allocator nor the other runs of a batch are part of a stream's key. So comparisons are
paired, and a run's result is the same however the work is divided.
"""

from enum import IntEnum

import numpy as np

from allocators.kernels.frame import Seeds

# An odd constant steps a run's tie seed from frame to frame; runs start 2^32 steps apart.
TIE_STEP = 0xD1342543DE82EF95


class Purpose(IntEnum):
    PLACEMENT = 0
    SHADOWING = 1
    FADING = 2
    TRAFFIC = 3
    TIES = 4
    ALLOCATOR = 5


def generators(seed: int, runs: range, purpose: Purpose, group: int = 0) -> list[np.random.Generator]:
    keys = [(run, int(purpose), group) for run in runs]
    return [np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))) for key in keys]


def first_tie_seeds(seed: int, runs: range) -> Seeds:
    origin = np.random.SeedSequence(seed, spawn_key=(0, int(Purpose.TIES), 0)).generate_state(1, np.uint64)
    return np.asarray(origin + np.array(runs, np.uint64) * np.uint64((TIE_STEP << 32) % 2**64))


def block_frames(users: int) -> int:
    """Frames drawn at a time. ON-OFF draws depend on it, so it must not depend on the batch."""
    return max(1, min(512, 2**19 // users))
