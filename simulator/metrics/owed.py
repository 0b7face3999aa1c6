"""The reference queue of a guaranteed bit rate (GBR), which says how many bits a guarantee requires.

It is fed the user's arrivals and is served at exactly the guaranteed rate. So it depends on the arrivals alone, and
no scheduler can lower the requirement. The definition is our own.
"""

import math

import numpy as np

from allocators.backend import Floats
from simulator.state.draws import Chunk, Draws

# Data that arrives this late in a span, and in its last tenth, may still be queued at its end. A longer time excuses
# more of a real shortfall, and a shorter one blames a scheduler for ordinary queueing. It is a round number.
GRACE_S = 0.05


class Line:
    """A queue that is served at the guaranteed rate g, over a span of frames. Arrays are by (rows, users).

    With D(t) the bits queued at the start or arrived up to frame t, it has sent S(t) = min(S(t - 1) + g, D(t)).
    """

    def __init__(self, guaranteed_bits: Floats, frames: int, frame_s: float, queue_bits: Floats) -> None:
        self._guaranteed_bits, self.frames_left = guaranteed_bits, frames
        self._grace_frames = min(math.ceil(GRACE_S / frame_s - 1e-9), frames // 10)
        self.data_bits = queue_bits.copy()
        """Queued at the start, or arrived since; inf for a full buffer."""
        self.due_bits = self.data_bits
        """The same, without what arrived in the last GRACE_S of the span."""
        self.sent_bits = np.zeros(queue_bits.shape)

    def add(self, arrived_bits: Floats) -> None:
        """Advance by one frame."""
        self.data_bits = self.data_bits + arrived_bits
        if self.frames_left > self._grace_frames:
            self.due_bits = self.data_bits
        self.sent_bits = np.minimum(self.sent_bits + self._guaranteed_bits, self.data_bits)
        self.frames_left -= 1


class Owed:
    """The bits that each guarantee requires over the measured frames. All allocators share one instance."""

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
