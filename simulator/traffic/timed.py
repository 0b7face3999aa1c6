"""A base for sources that draw each packet's time, in rounds of one packet for each user."""

from abc import abstractmethod

import numpy as np

from allocators.backend import Floats
from simulator.settings.traffic import Traffic
from simulator.traffic.source import Packets, TrafficContext, TrafficModel, frame_of


class TimedModel(TrafficModel):
    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        self._next_frame = self._rounds_drawn = 0
        self._time_s = self._size_bytes = np.empty((0, context.users))  # rounds that are not over yet

    @abstractmethod
    def rounds_before(self, end_s: float) -> int:
        """How many rounds, from the start of the run, hold all the packets before this time."""

    @abstractmethod
    def draw(self, rounds: Floats) -> tuple[Floats, Floats]:
        """For a column of round numbers: times and sizes in bytes by (round, user). A size of 0 is no packet."""

    def next_packets(self, frames: int) -> Packets:
        first, self._next_frame = self._next_frame, self._next_frame + frames
        rounds = np.arange(self._rounds_drawn, self.rounds_before(self._next_frame * self.context.frame_s), dtype=float)
        if len(rounds):
            self._rounds_drawn += len(rounds)
            time_s, size_bytes = self.draw(rounds[:, None])
            self._time_s = np.concatenate([self._time_s, time_s])
            self._size_bytes = np.concatenate([self._size_bytes, size_bytes])
        frame = frame_of(self._time_s, self.context.frame_s) - first
        arrives = (frame >= 0) & (frame < frames) & (self._size_bytes > 0)
        _, user = arrives.nonzero()
        packets = Packets.one_by_one(frame[arrives], user, self._size_bytes[arrives])
        still_due = (frame >= frames).any(axis=1)
        self._time_s, self._size_bytes = self._time_s[still_due], self._size_bytes[still_due]
        return packets
