"""Replay of a packet or video trace. It starts again when it ends."""

import numpy as np

from allocators.backend import Floats
from simulator.settings.traffic import Traffic
from simulator.traffic.source import TrafficContext
from simulator.traffic.timed import TimedModel


class Replay(TimedModel):
    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        self._trace = trace = context.inputs.packet_trace(str(traffic.packet_trace))
        self._start_s = context.rng.random(context.users) * trace.duration_s * traffic.random_start
        self._first_packet = np.searchsorted(trace.time_s, self._start_s)

    def rounds_before(self, end_s: float) -> int:
        laps, into_lap_s = np.divmod(self._start_s + end_s, self._trace.duration_s)
        packets = laps * len(self._trace.time_s) + np.searchsorted(self._trace.time_s, into_lap_s)
        return int((packets - self._first_packet).max())

    def draw(self, rounds: Floats) -> tuple[Floats, Floats]:
        trace = self._trace
        laps, packet = np.divmod(self._first_packet + rounds.astype(int), len(trace.time_s))
        return laps * trace.duration_s + trace.time_s[packet] - self._start_s, trace.size_bytes[packet]
