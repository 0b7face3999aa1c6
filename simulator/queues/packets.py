"""The packets in the queues, first in and first out: buffer limits, deadlines, and departures.

A queue's *head* is its oldest entry: some packets of one size that arrived together. The first of them is the
head-of-line packet. It may be partly sent, and counts as queued until its last bit is.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, direct_kernel, inlined, kernel
from simulator.common.derived import FlowTable
from simulator.common.records import RESIDUE_BITS, Arrivals, Counts, Delivery, Records
from simulator.queues import delays
from simulator.queues.delays import NEVER, PacketCounters
from simulator.queues.packet_log import (
    LOG_FIELDS,
    add_free_pages,
    advance_head,
    has_free_page,
    new_pages,
    write_entry,
)
from simulator.settings.scenario import Scenario

NOT_YET = -1
LANE = np.dtype(
    [
        ("packets", float),
        ("whole_bits", float),  # of those packets, as they arrived
        ("buffer_packets", float),
        ("deadline_s", float),
        ("deadline_frames", np.int32),
        ("drops_after_frames", np.int32),
        ("histogram_row", np.int32),
        ("head_frame", np.int32),
        ("head_count", np.int32),
        ("head_bytes", np.int32),
        ("head_first_sent_frame", np.int32),  # kept only where the link can lose bits
        *LOG_FIELDS,
        ("head_is_damaged", bool),
    ],
    align=True,
)


class PacketStore(NamedTuple):
    """The arrays that hold the queued packets. All but `pages` are by (lanes,)."""

    lanes: Records
    pages: Records
    """The packed entries behind the heads: see `packet_log`."""
    behind_first_bits: Floats
    """The bits behind the head-of-line packet. It has left once `queue_bits` falls to this."""
    queue_bits: Floats
    """It belongs to the bit queues: they send from it, and late packets are dropped from it here."""


@inlined
def _behind_first_bits(lane: Any) -> float:
    """The bits behind the head-of-line packet; -inf in an empty queue."""
    return float(lane["whole_bits"] - 8.0 * lane["head_bytes"]) if lane["packets"] > 0 else -np.inf


@inlined
def _remove_from_head(lane: Any, pages: Records, count: int) -> None:
    lane["packets"] -= count
    lane["whole_bits"] -= 8.0 * count * lane["head_bytes"]
    lane["head_count"] -= count
    lane["head_first_sent_frame"], lane["head_is_damaged"] = NOT_YET, False
    if lane["head_count"] == 0 and lane["packets"] > 0:
        advance_head(lane, pages)


@direct_kernel
def _admit(
    frame: int, arrivals: Arrivals, start: int, store: PacketStore, counters: PacketCounters, admitted: Counts
) -> int:
    """Queue the arrivals from `start` on, and return how many are left for want of a page."""
    lanes, pages, behind_first_bits, _ = store
    tally = counters.tally
    for i in range(start, len(arrivals)):
        if not has_free_page(pages):
            return len(arrivals) - i
        index, count, size_bytes = arrivals[i]["lane"], arrivals[i]["count"], arrivals[i]["size_bytes"]
        lane = lanes[index]
        if delays.is_due(frame, lane["deadline_frames"], counters):
            tally[index]["due"] += count
        room = int(min(count, lane["buffer_packets"] - lane["packets"]))
        admitted[i] = room
        if room < count:
            tally[index]["dropped"] += count - room
            tally[index]["dropped_bits"] += 8.0 * (count - room) * size_bytes
        if room == 0:
            continue
        if lane["packets"] == 0:
            lane["head_frame"], lane["head_count"], lane["head_bytes"] = frame, room, size_bytes
        else:
            write_entry(lane, pages, frame, room, size_bytes)
        lane["tail_frame"], lane["tail_bytes"] = frame, size_bytes
        lane["packets"] += room
        lane["whole_bits"] += 8.0 * room * size_bytes
        behind_first_bits[index] = _behind_first_bits(lane)
    return 0


@direct_kernel
def _drop_late(frame: int, store: PacketStore, counters: PacketCounters) -> None:
    """Drop the packets that would miss their deadline even if they were delivered in this frame."""
    lanes, pages, behind_first_bits, queue_bits = store
    tally = counters.tally
    for index in range(len(lanes)):
        lane = lanes[index]
        while lane["packets"] > 0 and frame + 1 - lane["head_frame"] > lane["drops_after_frames"]:
            if lane["head_frame"] >= counters.first_frame:  # the arrivals of the others were not counted
                tally[index]["dropped"] += lane["head_count"]
            _remove_from_head(lane, pages, lane["head_count"])
            tally[index]["dropped_bits"] += queue_bits[index] - lane["whole_bits"]
            queue_bits[index], behind_first_bits[index] = lane["whole_bits"], _behind_first_bits(lane)


@direct_kernel
def _depart(frame: int, store: PacketStore, departures: Records, count: int, leaving: NDArray[np.uint64]) -> int:
    """List the packets whose last bit has gone, until `departures` is full. Returns its new length."""
    lanes, pages, behind_first_bits, queue_bits = store
    found = np.uint64(0)
    for index in range(len(lanes)):  # without a branch, which the CPU could not predict
        leaving[found] = index
        found += np.uint64(queue_bits[index] * (1 - 1e-14) - RESIDUE_BITS <= behind_first_bits[index])
    for place in range(found):
        index = leaving[place]
        lane, level_bits = lanes[index], queue_bits[index] * (1 - 1e-14) - RESIDUE_BITS
        while level_bits <= behind_first_bits[index]:
            if count == len(departures):
                return count
            gone = int(min((lane["whole_bits"] - level_bits) / (8.0 * lane["head_bytes"]), lane["head_count"]))
            was_begun = lane["head_first_sent_frame"] != NOT_YET  # then it has a history of its own
            departure = departures[count]
            departure["lane"], departure["count"] = index, 1 if was_begun else max(gone, 1)
            departure["size_bytes"], departure["arrival_frame"] = lane["head_bytes"], lane["head_frame"]
            departure["first_sent_frame"] = lane["head_first_sent_frame"] if was_begun else frame
            departure["last_sent_frame"], departure["is_damaged"] = frame, lane["head_is_damaged"]
            count += 1
            _remove_from_head(lane, pages, departure["count"])
            behind_first_bits[index] = _behind_first_bits(lane)
    return count


@kernel
def _note_begun(frame: int, lanes: Records, queue_bits: Floats) -> None:
    """Note the frame in which the first bit of each head-of-line packet is sent."""
    for index in range(len(lanes)):
        lane = lanes[index]
        if lane["head_first_sent_frame"] == NOT_YET and queue_bits[index] < lane["whole_bits"] - RESIDUE_BITS:
            lane["head_first_sent_frame"] = frame


class PacketQueues:
    """The packet boundaries within `BitQueues`, and the counters of delays, deadlines and drops.

    They cost time, so an engine has them only if a scheduler, a metric or a rule for dropping needs them.
    """

    def __init__(self, scenario: Scenario, flows: FlowTable, runs: int, queue_bits: Floats) -> None:
        kinds = len(flows.kinds)
        lanes = np.zeros((runs, scenario.cells, len(flows)), LANE)
        lanes["head_first_sent_frame"] = NOT_YET
        lanes["buffer_packets"], lanes["deadline_s"] = flows.buffer_packets, flows.deadline_s
        lanes["deadline_frames"] = np.where(flows.deadline_frames > 0, np.minimum(flows.deadline_frames, NEVER), NEVER)
        lanes["drops_after_frames"] = np.where(flows.drops_late, lanes["deadline_frames"], NEVER)
        lanes["histogram_row"] = kinds * np.arange(runs)[:, None, None] + flows.kind
        self.lanes = lanes.ravel()
        self._drops_late = bool((self.lanes["drops_after_frames"] < NEVER).any())
        self.store = PacketStore(self.lanes, new_pages(self.lanes), np.full(len(self.lanes), -np.inf), queue_bits)
        self._departures, self._departed = np.zeros(len(self.lanes), delays.DEPARTURE), 0
        self._leaving = np.empty(len(self.lanes) + 1, np.uint64)
        self._all_settled = np.zeros(0, np.int64)
        self.tally = np.zeros(len(self.lanes), delays.TALLY)
        self.histogram = np.zeros((runs * kinds, len(delays.bin_delays_frames(scenario.frames))), np.int64)
        """Delivered packets by (run and kind of flow, bin of delay)."""
        self._counters = PacketCounters(self.tally, self.histogram, scenario.warmup_frames, scenario.frames)

    def start_measuring(self) -> None:
        self.tally.fill(0)
        self.histogram.fill(0)

    def admit(self, frame: int, arrivals: Arrivals) -> Counts:
        """Drop what can no longer be on time, and return how many packets of each arrival find room."""
        if self._drops_late:
            _drop_late.call(frame, self.store, self._counters)
        admitted, left = np.empty(len(arrivals), np.int32), len(arrivals)
        while left:
            left = _admit.call(frame, arrivals, len(arrivals) - left, self.store, self._counters, admitted)
            if left:
                add_free_pages(self.store.pages)
        return admitted

    def release(self, frame: int, delivery: Delivery) -> None:
        """Take out the packets whose last bit was sent, and count those delivered. Call it after `BitQueues.serve`."""
        count = _depart.call(frame, self.store, self._departures, self._departed, self._leaving)
        while count == len(self._departures):
            self._departures = np.resize(self._departures, 2 * count)
            count = _depart.call(frame, self.store, self._departures, count, self._leaving)
        departures, lanes, unsettled_from = self._departures, self.lanes, self._all_settled
        if not delivery.is_immediate:
            _note_begun(frame, lanes, self.store.queue_bits)
            delays.mark_losses(departures, count, lanes, delivery.lost_bits, delivery.lost_frame)
            unsettled_from = delivery.unsettled_from
        if count:
            self._departed = delays.deliver.call(frame, departures, count, unsettled_from, lanes, self._counters)

    @property
    def in_flight(self) -> Records:
        """The packets that have left their queues and wait for HARQ or RLC to finish, oldest first."""
        return self._departures[: self._departed]

    def waiting(self) -> Floats:
        """For each lane, the packets that are queued or in flight."""
        in_flight = self.in_flight
        return np.asarray(self.lanes["packets"] + np.bincount(in_flight["lane"], in_flight["count"], len(self.lanes)))

    def unfinished(self) -> tuple[Floats, Floats]:
        """For each lane at the end of the run: the packets still under way, and the sum of their bits per frame.

        One that has lost a part can never arrive, and counts with no bits.
        """
        lanes, in_flight, end = self.lanes, self.in_flight, self._counters.end_frame
        sent_bits = lanes["whole_bits"] - self.store.queue_bits
        head_bits = np.where((lanes["packets"] > 0) & ~lanes["head_is_damaged"], sent_bits, 0)
        bits_per_frame = np.maximum(head_bits, 0) / (end - lanes["head_frame"])
        in_flight_bits = np.where(in_flight["is_damaged"], 0, 8.0 * in_flight["count"] * in_flight["size_bytes"])
        np.add.at(bits_per_frame, in_flight["lane"], in_flight_bits / (end - in_flight["arrival_frame"]))
        return self.waiting(), bits_per_frame
