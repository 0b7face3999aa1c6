"""Recovery, as RLC's acknowledged mode does it: what a link loses goes back to the front of its queue.

Each loss leaves a *hole* in a user's data. Packets are delivered in order, so all that was sent
from a hole's first frame on waits until the hole is filled.
"""

import numpy as np

from allocators.backend import Floats, direct_kernel, inlined
from simulator.common.records import RESIDUE_BITS, Delivery, Records, sendable
from simulator.link.base import LinkInterface, Uplink
from simulator.settings.link import whole_frames
from simulator.settings.scenario import Scenario

NOT_YET = -1
HOLE = np.dtype(
    [
        ("bits", float),  # still to be sent again
        ("lane", np.int64),
        ("first_frame", np.int64),  # in which its data was first sent
        ("return_frame", np.int64),
        ("first_resent_frame", np.int64),
        ("last_resent_frame", np.int64),
    ]
)


@direct_kernel
def _add_up_returned(frame: int, holes: Records, count: int, returned_bits: Floats) -> None:
    returned_bits.fill(0)
    for hole in holes[:count]:
        if hole["return_frame"] <= frame:
            returned_bits[hole["lane"]] += hole["bits"]


@inlined
def _resend(frame: int, holes: Records, sent_bits: Floats) -> None:
    """Returned data goes first. What is left of `sent_bits` afterwards is new."""
    for hole in holes:
        lane = hole["lane"]
        if hole["return_frame"] <= frame and hole["bits"] > 0 and sent_bits[lane] > 0:
            resent_bits = sendable(sent_bits[lane], hole["bits"])
            hole["bits"] -= resent_bits
            sent_bits[lane] -= resent_bits
            hole["last_resent_frame"] = frame
            if hole["first_resent_frame"] == NOT_YET:
                hole["first_resent_frame"] = frame


@inlined
def _first_frame_of(holes: Records, lane: int, lost_frame: int) -> int:
    """A lost block is as old as the oldest data in it, which may have been lost before."""
    first_frame = lost_frame
    for hole in holes:
        if hole["lane"] == lane and hole["first_resent_frame"] <= lost_frame <= hole["last_resent_frame"]:
            first_frame = min(first_frame, hole["first_frame"])
    return first_frame


@inlined
def _open_holes(return_frame: int, holes: Records, count: int, inner: Delivery) -> int:
    """One for each lane that lost data in this frame. Returns the new number of holes."""
    for lane in range(len(inner.lost_bits)):
        if inner.lost_bits[lane] > 0:
            hole = holes[count]
            hole["first_frame"] = _first_frame_of(holes[:count], lane, inner.lost_frame[lane])
            hole["bits"], hole["lane"], hole["return_frame"] = inner.lost_bits[lane], lane, return_frame
            hole["first_resent_frame"] = hole["last_resent_frame"] = NOT_YET
            count += 1
    return count


@inlined
def _keep_unfilled(holes: Records, inner: Delivery, outer: Delivery) -> int:
    """Move the holes that are still open to the front, show them as data in flight, and return their number."""
    kept = 0
    for hole in holes:
        lane = hole["lane"]
        if hole["bits"] > 0 or inner.unsettled_from[lane] <= hole["last_resent_frame"]:
            outer.in_flight_bits[lane] += hole["bits"]
            outer.unsettled_from[lane] = min(outer.unsettled_from[lane], hole["first_frame"])
            holes[kept] = hole
            kept += 1
    return kept


@direct_kernel
def _account(
    frame: int, return_frame: int, holes: Records, count: int, queue_bits: Floats, inner: Delivery, outer: Delivery
) -> int:
    """Fill `outer` from the inner link's delivery, and return the new number of holes."""
    for lane in range(len(queue_bits)):
        outer.sent_bits[lane], outer.in_flight_bits[lane] = inner.sent_bits[lane], inner.in_flight_bits[lane]
        outer.unsettled_from[lane] = inner.unsettled_from[lane]
    _resend(frame, holes[:count], outer.sent_bits)
    for lane in range(len(queue_bits)):
        new_bits = outer.sent_bits[lane]
        outer.sent_bits[lane] = sendable(new_bits, queue_bits[lane]) if new_bits > RESIDUE_BITS else 0.0
    count = _open_holes(return_frame, holes, count, inner)
    return _keep_unfilled(holes[:count], inner, outer)


class Recovering(LinkInterface):
    """Wraps a link that loses data, and is one that loses none."""

    def __init__(self, inner: LinkInterface, scenario: Scenario) -> None:
        self._inner, lanes = inner, len(inner.delivery.resource)
        self._uplink = Uplink(scenario.frame)
        self._delay_frames = max(1, whole_frames(scenario.link.recovery_delay_s, scenario.frame.duration_s))
        self._holes, self._count = np.zeros(2 * lanes, HOLE), 0
        self.offer = inner.offer._replace(returned_bits=np.zeros(lanes))
        self.delivery = inner.delivery._replace(
            sent_bits=np.zeros(lanes),
            lost_bits=np.zeros(lanes),
            in_flight_bits=np.zeros(lanes),
            unsettled_from=np.zeros(lanes, np.int64),
        )

    def make_offer(self, frame: int, share: float) -> None:
        self._inner.make_offer(frame, share)
        _add_up_returned.call(frame, self._holes, self._count, self.offer.returned_bits)

    def carry(self, frame: int, grid: Floats, queue_bits: Floats) -> None:
        self._inner.carry(frame, grid, queue_bits + self.offer.returned_bits)
        if len(self._holes) < self._count + len(queue_bits):  # each lane may add one
            self._holes = np.resize(self._holes, 2 * len(self._holes))
        return_frame, inner = self._uplink.heard_in(frame, self._delay_frames), self._inner.delivery
        self._count = _account.call(frame, return_frame, self._holes, self._count, queue_bits, inner, self.delivery)

    def rest(self) -> None:
        self._inner.rest()
        self.delivery.sent_bits.fill(0)
