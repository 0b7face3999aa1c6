"""The records that the radio, the traffic, the link and the queues exchange, and the conversion of decibels.

These parts know nothing else of one another. A *frame* is a slot (TTI), and a *resource unit* is a resource
element (RE).

A *row* is one cell of one run, and a *lane* is one queue of a row: a flow, of which a user may have several.
Beneath `link.multiplexing`, a lane is a user. A record keeps its arrays for the
whole run, and their values change in place: copy what you want to keep.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.backend import Floats, Integers, inlined

Records = NDArray[Any]
Counts = NDArray[np.int32]
ARRIVAL = np.dtype([("lane", np.int32), ("count", np.int32), ("size_bytes", np.int32)], align=True)
Arrivals = NDArray[Any]
"""The packets that arrive in one frame, as an array of ARRIVAL."""
TRANSPORT_TALLY = np.dtype(
    [
        ("blocks", float),
        ("first_failures", float),
        ("bursts", float),  # first failures of blocks that were sent when no earlier failure was still unreported
        ("ended", float),
        ("attempts", float),
        ("lost", float),
    ]
)
NO_VALUES = np.zeros(0)  # the default of a field that a record of an earlier release did not have
RESIDUE_BITS = 1e-6  # less than this in a queue is rounding, not data


class Offer(NamedTuple):
    """What link adaptation expects of the frame that begins: the free resource, and each user's efficiency."""

    usable: Floats
    """The share of each subband that can carry new data, by (rows, subbands). Allocations shrink by it."""
    efficiency: Floats
    """The bits that one allocated resource unit should carry, with `usable` counted in, by (rows, users, subbands)."""
    subband_quality: Floats
    """The same as a fraction of the top efficiency."""
    quality: Floats
    """Its mean over the band, by (rows, users)."""
    returned_bits: Floats
    """Lost data that is back at the front of each lane's queue. It is empty on a link that returns nothing."""
    rank: Floats = NO_VALUES
    """The spatial layers of a new transport block, by (rows, users). The efficiency and qualities count them in."""


class Delivery(NamedTuple):
    """What the link did in the frame that ends. Arrays have a value for each lane, unless they say otherwise."""

    grid: Floats
    """The resource units that were occupied, retransmissions included, by (rows, users, subbands)."""
    resource: Floats
    """Their sum over the subbands."""
    sent_bits: Floats
    """Taken from the queue, for the first time."""
    delivered_bits: Floats
    """Received, whenever they were sent."""
    lost_bits: Floats
    """In a transport block whose last HARQ attempt failed in this frame."""
    lost_frame: Integers
    """The frame in which those were first sent."""
    in_flight_bits: Floats
    """Sent, and neither delivered nor lost yet."""
    unsettled_from: Integers
    """All that was first sent before this frame has been delivered or lost."""
    is_immediate: bool
    """True promises that all that is sent is delivered in the same frame, so the four fields above need not be read."""
    transport_tally: Records
    """Counts of each UE's transport blocks since the warm-up. It is empty on a link that has none."""
    granted_bits: Floats = NO_VALUES
    """Put into new transport blocks, without padding. It is `sent_bits` and what RLC recovery sends again."""


class Transmissions(NamedTuple):
    """What a MAC log shows of the slot that ends. Arrays are new, with a value for each UE of all rows."""

    mcs: Floats
    """Of the UE's new transport block or, without one, of its oldest retransmitted block. NaN if nothing was sent."""
    acknowledged: Floats
    """1 if that block was decoded, 0 if it was not, and NaN if nothing was sent."""
    size_bits: Floats
    """Of the new block, with its padding."""
    new_resource: Floats
    """The REs of the new block."""
    retransmitted_resource: Floats
    """The REs of all retransmitted blocks."""


@inlined
def sendable(carried_bits: float, queue_bits: float) -> float:
    """The bits that leave a queue if the resource carries `carried_bits`. A rounding error stays behind in none."""
    emptied = (carried_bits > 0) & (carried_bits >= queue_bits * (1 - 1e-13) - RESIDUE_BITS)
    return queue_bits if emptied else carried_bits


Powers = NDArray[np.floating[Any]]
"""Linear power ratios, in single or double precision."""
Merge = Callable[[Powers], Powers]
"""Turns several samples of each subband's SINR, along the first axis, into one effective SINR."""


def from_db(level_db: ArrayLike) -> Floats:
    """The linear power ratio of a level in dB."""
    with np.errstate(over="ignore"):
        return np.asarray(10 ** (np.array(level_db, dtype=float) / 10))


def to_db(ratio: ArrayLike) -> Floats:
    """The level in dB of a linear power ratio."""
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(ratio))
