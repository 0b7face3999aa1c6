"""The head-of-line packets, and the first packets behind them, as a scheduler is shown them."""

from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, direct_kernel
from simulator.common.records import Offer
from simulator.queues.packet_log import entry_after, head_entry
from simulator.queues.packets import PacketQueues, PacketStore
from simulator.settings.scenario import Scenario


class HeadPackets(NamedTuple):
    """The head-of-line packet of each queue, by (lanes,), under the names and in the units of `Problem`."""

    head_delay_s: Floats
    head_size: Floats
    head_time_left_s: Floats


@direct_kernel
def _describe_heads(frame: int, frame_s: float, top_efficiency: float, store: PacketStore, heads: HeadPackets) -> None:
    lanes, _, behind_first_bits, queue_bits = store
    delay_s, size, time_left_s = heads
    for index in range(len(lanes)):
        lane = lanes[index]
        if lane["packets"] > 0:
            delay_s[index] = (frame + 1 - lane["head_frame"]) * frame_s
            size[index] = (queue_bits[index] - behind_first_bits[index]) / top_efficiency
            time_left_s[index] = lane["deadline_s"] - (frame - lane["head_frame"]) * frame_s
        else:  # a full buffer always has a fresh packet
            delay_s[index] = frame_s if queue_bits[index] > 0 else 0.0
            size[index], time_left_s[index] = queue_bits[index], np.inf


@direct_kernel
def _list_packets(
    frame: int, frame_s: float, top_efficiency: float, store: PacketStore, size: Floats, time_left_s: Floats
) -> None:
    """Fill arrays by (lanes, packets), oldest first. The last column stands for all the rest of its queue."""
    lanes, pages, behind_first_bits, queue_bits = store
    last = size.shape[1] - 1
    size.fill(0)
    time_left_s.fill(np.inf)
    for index in range(len(lanes)):
        lane = lanes[index]
        if lane["packets"] == 0:
            size[index, 0] = queue_bits[index]  # 0, or inf for a full buffer
            continue
        entry, left_bits = head_entry(lane), queue_bits[index]
        left_in_entry, bits = entry.packets, left_bits - behind_first_bits[index]
        for column in range(int(min(lane["packets"], last + 1))):
            if left_in_entry == 0:
                entry = entry_after(entry, pages)
                left_in_entry = entry.packets
            if column > 0:  # only the first may be partly sent
                bits = 8.0 * entry.size_bytes
            size[index, column] = (left_bits if column == last else bits) / top_efficiency
            time_left_s[index, column] = lane["deadline_s"] - (frame - entry.frame) * frame_s
            left_bits, left_in_entry = left_bits - bits, left_in_entry - 1


class HeadOfLine:
    """Keeps the fields of `Problem` that describe queued packets up to date."""

    def __init__(self, scenario: Scenario, packets: PacketQueues, top_efficiency: float, packets_shown: int) -> None:
        self._packets, self._frame_s, self._top_efficiency = packets, scenario.frame.duration_s, top_efficiency
        self._heads = HeadPackets(*np.zeros((3, len(packets.lanes))))
        self.hints = self._heads._asdict()
        """By the names of `Problem`'s arguments, with the lane as the first axis. They change in place."""
        if not scenario.has_deadlines:
            del self.hints["head_time_left_s"]
        self._size, self._time_left_s = np.zeros((2, len(packets.lanes), packets_shown))
        if packets_shown:
            self.hints |= {"packet_size": self._size, "packet_time_left_s": self._time_left_s}

    def update(self, frame: int, offer: Offer) -> None:
        """Describe the queues at the start of this frame, after its arrivals."""
        frame_s, top_efficiency, store = self._frame_s, self._top_efficiency, self._packets.store
        _describe_heads.call(frame, frame_s, top_efficiency, store, self._heads)
        if self._size.size:
            _list_packets.call(frame, frame_s, top_efficiency, store, self._size, self._time_left_s)
        if offer.returned_bits.any():
            self._add_returned(frame, offer.returned_bits)

    def _add_returned(self, frame: int, returned_bits: Floats) -> None:
        """Count the data that RLC must send again as a part of the head-of-line packet.

        In a queue that is otherwise empty, it has the age of the oldest packet that waits for it.
        """
        heads, packets = self._heads, self._packets
        heads.head_size[:] += returned_bits / self._top_efficiency
        in_flight = packets.in_flight[::-1]  # so that a lane's oldest packet is written last
        in_flight = in_flight[((returned_bits > 0) & (packets.lanes["packets"] == 0))[in_flight["lane"]]]
        lanes, age_s = in_flight["lane"], (frame - in_flight["arrival_frame"]) * self._frame_s
        heads.head_delay_s[lanes] = age_s + self._frame_s
        heads.head_time_left_s[lanes] = packets.lanes["deadline_s"][lanes] - age_s
        if self._size.size:
            self._size[:, 0] += returned_bits / self._top_efficiency
            self._time_left_s[:, 0] = heads.head_time_left_s
