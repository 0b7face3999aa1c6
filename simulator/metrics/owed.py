"""What a guaranteed rate owes a user: what a line of that rate would have sent of the user's data.

That depends on the arrivals alone, so no scheduler can lessen it.
"""

import math

import numpy as np

from allocators.backend import Floats
from simulator.state.draws import Chunk, Draws

GRACE_S = 0.05  # data that arrives this late in a span, and in its last tenth, may still be queued at its end


class Line:
    """Follows a span of frames. Arrays are by (rows, users)."""

    def __init__(self, guaranteed_bits: Floats, frames: int, frame_s: float, queue_bits: Floats) -> None:
        self._guaranteed_bits, self.frames_left = guaranteed_bits, frames
        self._grace_frames = min(math.ceil(GRACE_S / frame_s - 1e-9), frames // 10)
        self.data_bits = queue_bits.copy()
        """Queued at the start, or arrived since; inf for a full buffer."""
        self.due_bits = self.data_bits
        """The same, without what arrived in the last moments."""
        self.sent_bits = np.zeros(queue_bits.shape)

    def add(self, arrived_bits: Floats) -> None:
        """Play one frame."""
        self.data_bits = self.data_bits + arrived_bits
        if self.frames_left > self._grace_frames:
            self.due_bits = self.data_bits
        self.sent_bits = np.minimum(self.sent_bits + self._guaranteed_bits, self.data_bits)
        self.frames_left -= 1


class Owed:
    """Shared by all allocators. It counts the frames, and the arrivals, after the warm-up."""

    def __init__(self, draws: Draws) -> None:
        scenario = draws.scenario
        queue_bits = draws.flows.initial_queue_bits(len(draws.runs) * scenario.cells)
        self._warmup_frames = scenario.warmup_frames
        self._line = Line(draws.flows.guaranteed_bits, scenario.measured_frames, scenario.frame.duration_s, queue_bits)

    @property
    def owed_bits(self) -> Floats:
        """For each lane, the least with which its guarantee is kept in full; 0 without one."""
        return np.minimum(self._line.sent_bits, self._line.due_bits).ravel()

    def see(self, chunk: Chunk) -> None:
        none = np.zeros(self._line.sent_bits.shape)
        for frame in range(max(self._warmup_frames, chunk.first), chunk.end):
            arrived_bits = none
            if chunk.arrivals:
                arrivals = chunk.arrivals[frame - chunk.first]
                bits = 8.0 * arrivals["count"] * arrivals["size_bytes"]
                arrived_bits = np.bincount(arrivals["lane"], bits, none.size).reshape(none.shape).astype(float)
            self._line.add(arrived_bits)
