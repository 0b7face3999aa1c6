"""Fitting an allocation of the whole frame into what retransmissions leave of it."""

import numpy as np

from allocators.backend import Floats, Seeds, direct_kernel, inlined, mix

LUCK_OF_ROUNDING = 2**40  # any number that the block errors do not use for their own luck


@direct_kernel
def shrink(grid: Floats, usable: Floats, grants: Floats) -> None:
    """`grid` and `grants` are (rows, users, subbands), and `usable` is a share of each (row, subband)."""
    rows, users, subbands = grid.shape
    for row in range(rows):
        for user in range(users):
            for subband in range(subbands):
                grants[row, user, subband] = grid[row, user, subband] * usable[row, subband]


@inlined
def _round_shares(grants: Floats, room: float, block_size: float, luck: float) -> None:
    """Make each user's sum whole blocks. `grants` is (users, subbands).

    The grants are laid end to end, and each edge moves to a whole block, up or down by the same luck.
    So a grant of 0.3 blocks becomes one block three times in ten, and nobody is favoured.
    """
    most_blocks, edge, given = np.floor(room / block_size + 1e-6), 0.0, 0.0
    for user in range(len(grants)):
        granted = grants[user].sum()
        if granted > 0:
            edge += granted / block_size
            whole = min(np.floor(edge + luck), most_blocks) - given
            given += whole
            for subband in range(grants.shape[1]):
                grants[user, subband] = whole * block_size * (grants[user, subband] / granted)


@inlined
def _is_spread(grid: Floats, subband_size: Floats) -> bool:
    """Whether the blocks of this row lie evenly across the band, and not each in one subband."""
    for user in range(len(grid)):
        for subband in range(len(subband_size)):
            if abs(grid[user, subband] / subband_size[subband] - grid[user, 0] / subband_size[0]) > 1e-6:
                return False
    return True


@direct_kernel
def keep_blocks_whole(
    frame: int, grid: Floats, room: Floats, subband_size: Floats, block_size: float, seeds: Seeds, grants: Floats
) -> None:
    """Round the grants that `shrink` made of `grid`. `room` is in resource units, by (rows, subbands)."""
    for row in range(len(grid)):
        bits = mix(mix(seeds[row], frame), LUCK_OF_ROUNDING) >> np.uint64(11)
        luck = min(max(bits * 2.0**-53, 1e-6), 1 - 1e-6)  # a grant that is whole already must stay as it is
        if _is_spread(grid[row], subband_size):
            _round_shares(grants[row], room[row].sum(), block_size, luck)
        else:
            for subband in range(grid.shape[2]):
                _round_shares(grants[row, :, subband : subband + 1], room[row, subband], block_size, luck)
