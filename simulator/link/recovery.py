"""Recovery, as RLC's acknowledged mode does it: what a link loses goes back to the front of its queue.

Each loss leaves a *gap* in a user's data. Packets are delivered in order, so all that was sent
from a gap's first slot on waits until the gap is filled.
"""

import numpy as np

from allocators.backend import Floats, direct_kernel, inlined
from simulator.common.records import RESIDUE_BITS, Delivery, Powers, Records, Transmissions, sendable
from simulator.link.base import LinkInterface, Uplink
from simulator.settings.link import whole_frames
from simulator.settings.scenario import Scenario

NOT_YET = -1
GAP = np.dtype(
    [
        ("bits", float),  # still to be sent again
        ("lane", np.int64),
        ("first_slot", np.int64),  # in which its data was first sent
        ("return_slot", np.int64),
        ("first_resent_slot", np.int64),
        ("last_resent_slot", np.int64),
    ]
)


@direct_kernel
def _add_up_returned(slot: int, gaps: Records, count: int, returned_bits: Floats) -> None:
    returned_bits.fill(0)
    for gap in gaps[:count]:
        if gap["return_slot"] <= slot:
            returned_bits[gap["lane"]] += gap["bits"]


@inlined
def _resend(slot: int, gaps: Records, sent_bits: Floats) -> None:
    """Returned data goes first. What is left of `sent_bits` afterwards is new."""
    for gap in gaps:
        lane = gap["lane"]
        if gap["return_slot"] <= slot and gap["bits"] > 0 and sent_bits[lane] > 0:
            resent_bits = sendable(sent_bits[lane], gap["bits"])
            gap["bits"] -= resent_bits
            sent_bits[lane] -= resent_bits
            gap["last_resent_slot"] = slot
            if gap["first_resent_slot"] == NOT_YET:
                gap["first_resent_slot"] = slot


@inlined
def _first_slot_of(gaps: Records, lane: int, lost_slot: int) -> int:
    """A lost block is as old as the oldest data in it, which may have been lost before."""
    first_slot = lost_slot
    for gap in gaps:
        if gap["lane"] == lane and gap["first_resent_slot"] <= lost_slot <= gap["last_resent_slot"]:
            first_slot = min(first_slot, gap["first_slot"])
    return first_slot


@inlined
def _open_gaps(return_slot: int, gaps: Records, count: int, inner: Delivery) -> int:
    """One for each lane that lost data in this slot. Returns the new number of gaps."""
    for lane in range(len(inner.lost_bits)):
        if inner.lost_bits[lane] > 0:
            gap = gaps[count]
            gap["first_slot"] = _first_slot_of(gaps[:count], lane, inner.lost_frame[lane])
            gap["bits"], gap["lane"], gap["return_slot"] = inner.lost_bits[lane], lane, return_slot
            gap["first_resent_slot"] = gap["last_resent_slot"] = NOT_YET
            count += 1
    return count


@inlined
def _keep_open_gaps(gaps: Records, inner: Delivery, outer: Delivery) -> int:
    """Move the gaps that are still open to the front, show them as data in flight, and return their number."""
    kept = 0
    for gap in gaps:
        lane = gap["lane"]
        if gap["bits"] > 0 or inner.unsettled_from[lane] <= gap["last_resent_slot"]:
            outer.in_flight_bits[lane] += gap["bits"]
            outer.unsettled_from[lane] = min(outer.unsettled_from[lane], gap["first_slot"])
            gaps[kept] = gap
            kept += 1
    return kept


@direct_kernel
def _account(
    slot: int, return_slot: int, gaps: Records, count: int, queue_bits: Floats, inner: Delivery, outer: Delivery
) -> int:
    """Fill `outer` from the inner link's delivery, and return the new number of gaps."""
    for lane in range(len(queue_bits)):
        outer.sent_bits[lane], outer.in_flight_bits[lane] = inner.sent_bits[lane], inner.in_flight_bits[lane]
        outer.unsettled_from[lane] = inner.unsettled_from[lane]
    _resend(slot, gaps[:count], outer.sent_bits)
    for lane in range(len(queue_bits)):
        new_bits = outer.sent_bits[lane]
        outer.sent_bits[lane] = sendable(new_bits, queue_bits[lane]) if new_bits > RESIDUE_BITS else 0.0
    count = _open_gaps(return_slot, gaps, count, inner)
    return _keep_open_gaps(gaps[:count], inner, outer)


class RlcRecovery(LinkInterface):
    """A wrapper that sends again what the link inside it loses, as RLC AM does (3GPP TS 38.322). It loses nothing."""

    def __init__(self, inner: LinkInterface, scenario: Scenario) -> None:
        self._inner, lanes = inner, len(inner.delivery.resource)
        self._uplink = Uplink(scenario.frame)
        self._delay_slots = max(1, whole_frames(scenario.link.recovery_delay_s, scenario.frame.duration_s))
        self._gaps, self._count = np.zeros(2 * lanes, GAP), 0
        self.offer = inner.offer._replace(returned_bits=np.zeros(lanes))
        self.delivery = inner.delivery._replace(
            sent_bits=np.zeros(lanes),
            lost_bits=np.zeros(lanes),
            in_flight_bits=np.zeros(lanes),
            unsettled_from=np.zeros(lanes, np.int64),
        )

    def make_offer(self, slot: int, share: float) -> None:
        self._inner.make_offer(slot, share)
        _add_up_returned.call(slot, self._gaps, self._count, self.offer.returned_bits)

    def reported_sinr(self) -> Powers:
        return self._inner.reported_sinr()

    def carry(self, slot: int, grid: Floats, queue_bits: Floats) -> None:
        self._inner.carry(slot, grid, queue_bits + self.offer.returned_bits)
        if len(self._gaps) < self._count + len(queue_bits):  # each lane may add one
            self._gaps = np.resize(self._gaps, 2 * len(self._gaps))
        return_slot, inner = self._uplink.received_in(slot, self._delay_slots), self._inner.delivery
        self._count = _account.call(slot, return_slot, self._gaps, self._count, queue_bits, inner, self.delivery)

    def transmissions(self) -> Transmissions:
        return self._inner.transmissions()

    def rest(self) -> None:
        self._inner.rest()
        self.delivery.sent_bits.fill(0)
