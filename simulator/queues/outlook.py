"""What an allocator is shown of the queued packets."""

from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, direct_kernel
from simulator.queues.packets import PacketQueues, Store
from simulator.settings.scenario import Scenario


class Heads(NamedTuple):
    """The oldest packet of each lane, by the names that `Problem` has for it."""

    head_delay_s: Floats
    head_size: Floats
    head_time_left_s: Floats


@direct_kernel
def _describe_heads(frame: int, frame_s: float, top_efficiency: float, store: Store, heads: Heads) -> None:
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


class Outlook:
    def __init__(self, scenario: Scenario, packets: PacketQueues, top_efficiency: float) -> None:
        self._packets, self._frame_s, self._top_efficiency = packets, scenario.frame.duration_s, top_efficiency
        self._heads = Heads(*np.zeros((3, len(packets.lanes))))
        self.hints = self._heads._asdict()
        """By the names of `Problem`'s arguments, with the lane as the first axis. They change in place."""
        if not scenario.has_deadlines:
            del self.hints["head_time_left_s"]

    def update(self, frame: int) -> None:
        _describe_heads.call(frame, self._frame_s, self._top_efficiency, self._packets.store, self._heads)
