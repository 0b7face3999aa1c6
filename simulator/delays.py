"""Packet delays: from the start of the frame in which a packet is queued to the end of its last one."""

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats
from allocators.plumbing.jit import inlined, kernel
from simulator.queues import ADMITTED_PACKETS, PACKET_BITS, QUEUE_BITS, packets_in

Integers = NDArray[np.int64]
# An entry is the packets that one user got in one frame. Entry 0 heads and counts the free ones.
ARRIVAL, COUNT, NEXT = range(3)
# Each user has a list of entries (0 if empty), and sums over its delivered packets.
HEAD, TAIL, QUEUED, DELIVERED, SUM_DELAY_FRAMES = range(5)
# The histogram is exact below 2 x this many frames, and has this many bins an octave above.
BINS_PER_OCTAVE = 128


def bin_delays_frames(longest_frames: int) -> Integers:
    """The shortest delay that falls in each bin of the histogram."""
    octaves = [np.arange(BINS_PER_OCTAVE, 2 * BINS_PER_OCTAVE) << shift for shift in range(24)]
    edges = np.concatenate([np.arange(BINS_PER_OCTAVE), *octaves]).astype(np.int64)
    return edges[edges <= longest_frames]


@inlined
def _bin_of(delay_frames: int) -> int:
    shift = 0
    while delay_frames >> shift >= 2 * BINS_PER_OCTAVE:
        shift += 1
    return shift * BINS_PER_OCTAVE + (delay_frames >> shift)


@inlined
def _lanes_with(values: Floats) -> Integers:
    """Where the values are positive. Without a branch, which the CPU could not predict."""
    lanes, count = np.empty(len(values) + 1, np.int64), 0
    for i in range(len(values)):
        lanes[count] = i
        count += values[i] > 0
    return lanes[:count]


@kernel
def _enqueue(state: Floats, frame: int, entries: Integers, lists: Integers) -> None:
    for i in _lanes_with(state[ADMITTED_PACKETS]):
        count, entry = int(state[ADMITTED_PACKETS, i]), entries[0, NEXT]
        entries[0, NEXT] = entries[entry, NEXT]
        entries[0, COUNT] -= 1
        entries[entry, ARRIVAL], entries[entry, COUNT], entries[entry, NEXT] = frame, count, 0
        if lists[i, HEAD] == 0:
            lists[i, HEAD] = entry
        else:
            entries[lists[i, TAIL], NEXT] = entry
        lists[i, TAIL] = entry
        lists[i, QUEUED] += count


@kernel
def _head_delays(state: Floats, frame: int, frame_s: float, entries: Integers, lists: Integers, out_s: Floats) -> None:
    for i in range(len(lists)):
        if lists[i, HEAD] > 0:
            out_s[i] = (frame + 1 - entries[lists[i, HEAD], ARRIVAL]) * frame_s
        else:  # a full buffer always has a fresh packet
            out_s[i] = frame_s if state[QUEUE_BITS, i] > 0 else 0.0


@kernel
def _dequeue(state: Floats, frame: int, entries: Integers, lists: Integers, histogram: Integers) -> None:
    users, sent = len(lists) // len(histogram), np.empty(len(lists))
    for i in range(len(lists)):  # a full buffer holds infinitely many, so none of its packets leaves
        sent[i] = lists[i, QUEUED] - packets_in(state[QUEUE_BITS, i], state[PACKET_BITS, i])
    for i in _lanes_with(sent):
        leaving = int(sent[i])
        while leaving > 0:
            entry = lists[i, HEAD]
            count, delay_frames = min(leaving, entries[entry, COUNT]), frame + 1 - entries[entry, ARRIVAL]
            histogram[i // users, _bin_of(delay_frames)] += count
            lists[i, DELIVERED] += count
            lists[i, SUM_DELAY_FRAMES] += count * delay_frames
            lists[i, QUEUED] -= count
            entries[entry, COUNT] -= count
            leaving -= count
            if entries[entry, COUNT] == 0:
                lists[i, HEAD], entries[entry, NEXT] = entries[entry, NEXT], entries[0, NEXT]
                entries[0, NEXT] = entry
                entries[0, COUNT] += 1


class DelayTracker:
    """First-in, first-out packet lists beside the bit queues of a batch of runs."""

    def __init__(self, runs: int, users: int, frames: int, frame_s: float) -> None:
        self._frame_s = frame_s
        self._entries = np.zeros((1, 3), np.int64)
        self.lists = np.zeros((runs * users, 5), np.int64)
        self.histogram = np.zeros((runs, len(bin_delays_frames(frames))), np.int64)

    def reserve(self, entries: int) -> None:
        """Make sure that this many entries are free."""
        size, free = len(self._entries), self._entries[0, COUNT]
        if free < entries:
            added = np.zeros((max(entries - free, size // 2), 3), np.int64)
            added[:, NEXT] = np.arange(size + 1, size + len(added) + 1)
            added[-1, NEXT] = self._entries[0, NEXT]
            self._entries = np.concatenate([self._entries, added])
            self._entries[0, NEXT], self._entries[0, COUNT] = size, free + len(added)

    def enqueue(self, state: Floats, frame: int) -> None:
        _enqueue(state, frame, self._entries, self.lists)

    def fill_head_delays(self, state: Floats, frame: int, out_s: Floats) -> None:
        _head_delays(state, frame, self._frame_s, self._entries, self.lists, out_s)

    def dequeue(self, state: Floats, frame: int) -> None:
        _dequeue(state, frame, self._entries, self.lists, self.histogram)

    def forget_delivered(self) -> None:
        self.histogram[:] = self.lists[:, DELIVERED:] = 0
