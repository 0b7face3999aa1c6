"""Which subband `forest` pours next. Any order gives the optimum, but a good one saves a third of the events.

As in Vogel's method for transport problems, the next is the one whose best bidder has the largest
lead over the second. That choice is the least likely to be undone.
"""

from typing import NamedTuple

import numpy as np

from allocators.kernels.frame import Floats, FrameView
from allocators.kernels.vectors import WIDTH, aligned_floats, find_leads, largest_difference, padded_length, pointer
from allocators.plumbing.jit import inlined


class PourOrder(NamedTuple):
    padded_subbands: int
    lead: Floats
    barred: Floats  # inf once a subband is poured, else 0
    gain: Floats  # (users, padded subbands)


def new_order_memory(users: int, subbands: int) -> Floats:
    memory = aligned_floats((users + 2) * (subbands + WIDTH))
    memory.fill(0)  # the padding is read
    return memory


@inlined
def open_order(frame: FrameView, gain: Floats, subbands: int, memory: Floats) -> PourOrder:
    """`gain` is the forest's, by (subbands, padded users)."""
    padded = padded_length(subbands, WIDTH)
    order = PourOrder(padded, pointer(memory, 0), pointer(memory, padded), pointer(memory, 2 * padded))
    for subband in range(padded):
        order.barred[subband] = 0.0 if subband < subbands else np.inf
    for subband in range(subbands):
        for user in range(frame.users):
            order.gain[user * padded + subband] = gain[subband * frame.padded + user]
    return order


@inlined
def next_subband(order: PourOrder, bid: Floats, users: int) -> int:
    find_leads(order.lead, order.gain, bid, users, order.padded_subbands)
    subband = largest_difference(order.lead, order.barred, order.padded_subbands)
    if order.barred[subband] > 0:  # only if the bids overflowed
        subband = 0
        while order.barred[subband] > 0:
            subband += 1
    order.barred[subband] = np.inf
    return int(subband)
