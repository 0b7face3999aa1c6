"""The single-user bound: what each user would be delivered if it had its cell to itself. No scheduler gives it more.

A user's *reach* is what all resources of some frames would carry to it, on the link's envelope. Alone, it sends
min(queue, the frame's reach) in each frame.
"""

from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, Integers, kernel
from simulator.common.records import ARRIVAL, Arrivals
from simulator.link.envelope import Levels
from simulator.state.draws import Chunk, Draws

# Packets that may still be on time. One is on time if its lane's reach grows to `needed_bits` by `last_frame`.
OPEN_PACKETS = np.dtype([("lane", np.intp), ("last_frame", np.int64), ("needed_bits", float), ("bits", float)])


class _SingleUserQueues(NamedTuple):
    """The state of each lane's queue if it is served alone, by (lanes,)."""

    queue_bits: Floats
    sent_bits: Floats
    reach_before_data_bits: Floats
    """The reach up to the first arrival; inf until then."""


@kernel
def _add_reach(levels: Levels, efficiency: Floats, size: Floats, reach_bits: Floats) -> None:
    """Row f + 1 of `reach_bits` becomes row f plus what frame f could carry. `size` is (frames, subbands)."""
    for frame in range(levels.shape[0]):
        for lane in range(levels.shape[1]):
            bits = 0.0
            for subband in range(levels.shape[2]):
                bits += efficiency[levels[frame, lane, subband]] * size[frame, subband]
            reach_bits[frame + 1, lane] = reach_bits[frame, lane] + bits


@kernel
def _serve_single_users(arrivals: Arrivals, ends: Integers, reach_bits: Floats, queues: _SingleUserQueues) -> None:
    """Add each frame's arrivals to the queues, and send what the frame carries. Those of frame f end at `ends[f]`."""
    queue_bits, sent_bits, reach_before_data_bits = queues
    start = 0
    for frame in range(len(ends)):
        for i in range(start, ends[frame]):
            lane = int(np.int64(arrivals[i]["lane"]))
            queue_bits[lane] += 8.0 * arrivals[i]["count"] * arrivals[i]["size_bytes"]
            reach_before_data_bits[lane] = min(reach_before_data_bits[lane], reach_bits[frame, lane])
        start = ends[frame]
        for lane in range(len(queue_bits)):
            bits = min(queue_bits[lane], reach_bits[frame + 1, lane] - reach_bits[frame, lane])
            queue_bits[lane] -= bits
            sent_bits[lane] += bits


class SingleUserBound:
    """The single-user bound of every lane, over the frames and the arrivals after the warm-up.

    One instance serves all allocators.
    """

    FRAMES_AT_ONCE = 64  # bounds the memory

    def __init__(self, draws: Draws) -> None:
        scenario = draws.scenario
        self._warmup_frames, self._frame = scenario.warmup_frames, scenario.frame
        self._envelope, self._top_bits = draws.encoder.envelope, draws.encoder.efficiency.max() * scenario.frame.total
        queue_bits = draws.flows.initial_queue_bits(len(draws.runs) * scenario.cells)
        self._flows = draws.flows
        self._is_full_buffer = np.isinf(queue_bits.ravel())
        self._queues = _SingleUserQueues(
            queue_bits.ravel(), np.zeros(queue_bits.size), np.where(self._is_full_buffer, 0, np.inf)
        )
        self._deadline_frames = draws.of_lanes(draws.flows.deadline_frames)
        self.has_deadline = self._deadline_frames > 0
        self.reach_bits, self._timely_bits = np.zeros((2, queue_bits.size))
        """`reach_bits` is what all frames could carry to each lane."""
        self._open = np.empty(0, OPEN_PACKETS)

    @property
    def cap_bits(self) -> Floats:
        """The most that each lane could be credited with. With a deadline, only packets that fit before it count."""
        sent_bits = np.where(self._is_full_buffer, np.inf, self._queues.sent_bits)
        return np.where(self.has_deadline, np.minimum(sent_bits, self._timely_bits), sent_bits)

    @property
    def reach_since_data_bits(self) -> Floats:
        """The part of `reach_bits` from each lane's first arrival on; -inf if nothing arrived."""
        return self.reach_bits - self._queues.reach_before_data_bits

    def observe(self, chunk: Chunk) -> None:
        for first in range(max(self._warmup_frames, chunk.first), chunk.end, self.FRAMES_AT_ONCE):
            share = self._frame.downlink_share(np.arange(first, min(first + self.FRAMES_AT_ONCE, chunk.end)))
            steps = slice(first - chunk.first, first - chunk.first + len(share))
            reach_bits = np.empty((len(share) + 1, len(self.reach_bits)))
            reach_bits[0] = self.reach_bits
            if len(chunk.conditions):
                levels = self._flows.from_ues(self._envelope.levels(chunk.conditions[steps]), axis=1)
                _add_reach(levels, self._envelope.efficiency, np.outer(share, self._frame.subband_size), reach_bits)
            else:  # the channel depends on what is scheduled, so assume the best
                reach_bits[1:] = self.reach_bits + self._top_bits * share.cumsum()[:, None]
            self.reach_bits[:] = reach_bits[-1]
            if chunk.arrivals:
                self._serve(first, chunk.arrivals[steps], reach_bits)

    def _serve(self, first: int, by_frame: list[Arrivals], reach_bits: Floats) -> None:
        entries = [len(arrivals) for arrivals in by_frame]
        arrivals = np.concatenate([its.view(np.uint8) for its in by_frame]).view(ARRIVAL)  # bytes join faster
        _serve_single_users(arrivals, np.cumsum(entries), reach_bits, self._queues)
        if self.has_deadline.any():
            step, urgent = np.repeat(np.arange(len(entries)), entries), self.has_deadline[arrivals["lane"]]
            self._find_timely(first, step[urgent], arrivals[urgent], reach_bits)

    def _find_timely(self, first: int, step: Integers, arrivals: Arrivals, reach_bits: Floats) -> None:
        """Add up the packets that would be in time if each had all the frames up to its deadline."""
        new, lane, size_bits = np.empty(len(arrivals), OPEN_PACKETS), arrivals["lane"], 8.0 * arrivals["size_bytes"]
        new["lane"], new["last_frame"] = lane, first + step + self._deadline_frames[lane] - 1
        new["needed_bits"], new["bits"] = reach_bits[step, lane] + size_bits, arrivals["count"] * size_bits
        packets, frames = np.concatenate([self._open, new]), len(reach_bits) - 1
        frames_allowed = packets["last_frame"] + 1 - first
        fits = reach_bits[np.minimum(frames_allowed, frames), packets["lane"]] >= packets["needed_bits"] * (1 - 1e-12)
        self._timely_bits += np.bincount(packets["lane"], packets["bits"] * fits, len(self._timely_bits))
        self._open = packets[~fits & (frames_allowed > frames)]
