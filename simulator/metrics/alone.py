"""What each user would be delivered if it had its cell to itself. No scheduler can give it more."""

import numpy as np

from allocators.backend import Floats, Integers, kernel
from simulator.draws import Draws, Stretch
from simulator.link.ideal import Modes
from simulator.records import ARRIVAL, Arrivals

# Packets that may yet be in time. They are once their lane's reach has grown to `needed_bits`, by `last_frame`.
OPEN_PACKETS = np.dtype([("lane", np.intp), ("last_frame", np.int64), ("needed_bits", float), ("bits", float)])


@kernel
def _add_reach(modes: Modes, efficiency: Floats, subband_size: Floats, reach_bits: Floats) -> None:
    """Row f + 1 of `reach_bits` becomes row f plus what frame f could carry."""
    for frame in range(modes.shape[0]):
        for lane in range(modes.shape[1]):
            bits = 0.0
            for subband in range(modes.shape[2]):
                bits += efficiency[modes[frame, lane, subband]] * subband_size[subband]
            reach_bits[frame + 1, lane] = reach_bits[frame, lane] + bits


@kernel
def _send_alone(arrivals: Arrivals, ends: Integers, reach_bits: Floats, queue_bits: Floats, sent_bits: Floats) -> None:
    """The arrivals of frame f end at `ends[f]`."""
    start = 0
    for frame in range(len(ends)):
        for i in range(start, ends[frame]):
            queue_bits[arrivals[i]["lane"]] += 8.0 * arrivals[i]["count"] * arrivals[i]["size_bytes"]
        start = ends[frame]
        for lane in range(len(queue_bits)):
            bits = min(queue_bits[lane], reach_bits[frame + 1, lane] - reach_bits[frame, lane])
            queue_bits[lane] -= bits
            sent_bits[lane] += bits


class Alone:
    """Shared by all allocators. It counts the frames, and the arrivals, after the warm-up."""

    FRAMES_AT_ONCE = 64  # bounds the memory

    def __init__(self, draws: Draws) -> None:
        scenario = draws.scenario
        self._warmup_frames, self._subband_size = scenario.warmup_frames, scenario.frame.subband_size
        self._efficiency = draws.encoder.efficiency
        queue_bits, deadline_frames = np.zeros((2, len(draws.runs) * scenario.cells, scenario.users))
        for users, group in scenario.members():
            if group.traffic.model == "full-buffer":
                queue_bits[:, users] = np.inf
            elif group.traffic.deadline_s:
                deadline_frames[:, users] = group.traffic.deadline_frames(scenario.frame.duration_s)
        self._queue_bits, self._deadline_frames = queue_bits.ravel(), deadline_frames.ravel().astype(np.int64)
        self.has_deadline = self._deadline_frames > 0
        self.reach_bits, self._sent_bits, self._timely_bits = np.zeros((3, queue_bits.size))
        """`reach_bits` is what all frames could carry to each lane."""
        self._open = np.empty(0, OPEN_PACKETS)

    @property
    def cap_bits(self) -> Floats:
        """The most that each lane could be credited with. With a deadline, only packets that fit before it count."""
        sent_bits = np.where(np.isinf(self._queue_bits), self.reach_bits, self._sent_bits)
        return np.where(self.has_deadline, np.minimum(sent_bits, self._timely_bits), sent_bits)

    def see(self, stretch: Stretch) -> None:
        for start in range(
            max(self._warmup_frames - stretch.first, 0), stretch.end - stretch.first, self.FRAMES_AT_ONCE
        ):
            modes = stretch.conditions[start : start + self.FRAMES_AT_ONCE]
            reach_bits = np.empty((len(modes) + 1, len(self.reach_bits)))
            reach_bits[0] = self.reach_bits
            _add_reach(modes, self._efficiency, self._subband_size, reach_bits)
            self.reach_bits[:] = reach_bits[-1]
            if stretch.arrivals:
                self._serve(stretch.first + start, stretch.arrivals[start : start + len(modes)], reach_bits)

    def _serve(self, first: int, by_frame: list[Arrivals], reach_bits: Floats) -> None:
        entries = [len(arrivals) for arrivals in by_frame]
        arrivals = np.concatenate([its.view(np.uint8) for its in by_frame]).view(ARRIVAL)  # bytes join faster
        _send_alone(arrivals, np.cumsum(entries), reach_bits, self._queue_bits, self._sent_bits)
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
