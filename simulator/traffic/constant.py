"""Packets of one size at even intervals."""

import numpy as np

from simulator.settings.traffic import Traffic
from simulator.traffic.source import Packets, TrafficContext, TrafficModel, whole_packets


class Constant(TrafficModel):
    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        self._per_frame = traffic.rate_mbps * (1e6 * context.frame_s / (8 * traffic.packet_bytes))
        self._gathered = context.rng.random(context.users)  # out of step, as independent sources would be

    def next_packets(self, frames: int) -> Packets:
        fluid = np.full((frames, self.context.users), self._per_frame)
        return Packets.from_counts(whole_packets(fluid, self._gathered), self.traffic.packet_bytes)
