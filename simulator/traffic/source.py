"""The interface of a traffic model, and what several models share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.backend import Floats, kernel
from simulator.common.records import Counts
from simulator.settings.inputs import Inputs
from simulator.settings.traffic import Traffic


@dataclass(frozen=True)
class TrafficContext:
    """The setting of one traffic model's instance, which serves one flow of the users of one group, in one run."""

    users: int
    """The number of those users, over all cells."""
    frame_s: float
    """The length of a frame (a slot or TTI, in 3GPP's terms)."""
    rng: np.random.Generator
    """The seeded generator to draw from."""
    stretch_frames: int
    """The length of a chunk: every call of `next_packets` but the last asks for this many frames."""
    inputs: Inputs
    """The data that the scenario refers to by name, such as packet traces."""


@kernel
def _list_counts(counts: Counts, frame: Counts, user: Counts, count: Counts) -> int:
    """List the positive `counts`, by (frames, users), in the three other arrays. Returns their number."""
    listed = np.uint64(0)
    for row in range(counts.shape[0]):
        first = listed
        for column in range(counts.shape[1]):  # without a branch, which the CPU could not predict
            user[listed] = column
            listed += np.uint64(counts[row, column] > 0)
        for entry in range(first, listed):
            frame[entry], count[entry] = row, counts[row, np.uint64(user[entry])]
    return np.int64(listed)  # type: ignore[return-value]


class Packets(NamedTuple):
    """The packets that arrive in a chunk of frames, as four arrays by (entries,).

    Each entry is `count` packets of one size. The entries of one user must be in the order of their arrival.
    """

    frame: Counts
    """Counted from the first frame of the chunk."""
    user: Counts
    """From 0 to `TrafficContext.users` - 1."""
    count: Counts  # type: ignore[assignment]
    """The number of packets, 1 or more."""
    size_bytes: Counts
    """The size of each of them, 1 or more."""

    @classmethod
    def from_counts(cls, counts: ArrayLike, size_bytes: int) -> "Packets":
        """Packets of one size, from their number by (frames, users)."""
        counts = np.ascontiguousarray(counts, np.int32)
        frame, user, count = np.empty((3, np.count_nonzero(counts) + 1), np.int32)
        listed = _list_counts(counts, frame, user, count) if counts.ndim == 2 else -1
        if listed != len(frame) - 1:
            raise ValueError("counts must have the shape (frames, users), and must not be negative")
        return cls(frame[:listed], user[:listed], count[:listed], np.full(listed, size_bytes, np.int32))

    @classmethod
    def one_by_one(cls, frame: ArrayLike, user: ArrayLike, size_bytes: ArrayLike) -> "Packets":
        """Packets from the frame, user and size of each, all by (packets,)."""
        frame, user, size_bytes = (np.array(values, np.int32) for values in (frame, user, size_bytes))
        return cls(frame, user, np.ones(len(frame), np.int32), size_bytes)


class TrafficModel(ABC):
    """The base class of traffic models, and of your own. Each run has an instance for each kind of flow.

    The arrivals of a frame's interval join the queue at its start.

    Args:
        traffic: the group's keys, such as `traffic.packet_bytes`.
        context: the users, and their generator.
    """

    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        self.traffic, self.context = traffic, context

    @abstractmethod
    def next_packets(self, frames: int) -> Packets:
        """The packets that arrive in the next `frames` frames."""


def frame_of(time_s: Floats, frame_s: float) -> NDArray[np.int64]:
    """The frame in whose interval each time lies. A time on a boundary must not slip back by rounding."""
    return np.floor(time_s / frame_s + 1e-6).astype(np.int64)


@kernel
def _packetise(fluid: Floats, gathered: Floats, out: Counts) -> None:
    for frame in range(len(out)):
        for user in range(len(gathered)):
            amount = gathered[user] + fluid[frame, user]
            whole = np.floor(amount)
            out[frame, user], gathered[user] = np.int32(whole), amount - whole


def whole_packets(fluid: Floats, gathered: Floats) -> Counts:
    """Whole packets by (frames, users) from a fluid source. A packet arrives once all its bits have.

    Args:
        fluid: the data generated, in packets, by (frames, users).
        gathered: each user's fraction of a packet so far, by (users,). It is updated for the next call.
    """
    out = np.empty(fluid.shape, np.int32)
    _packetise(fluid, gathered, out)
    return out
