"""Traffic at a steady mean rate, in packets of one size."""

import numpy as np

from simulator.settings.traffic import Traffic
from simulator.traffic.source import Packets, TrafficContext, TrafficModel, whole_packets


class Poisson(TrafficModel):
    """Packets of one size that arrive independently of each other."""

    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        self._size_bytes = traffic.file_bytes if traffic.is_files else traffic.packet_bytes
        self._per_frame = traffic.rate_mbps * (1e6 * context.frame_s / (8 * self._size_bytes))

    def next_packets(self, frames: int) -> Packets:
        counts = self.context.rng.poisson(self._per_frame, (frames, self.context.users))
        return Packets.from_counts(counts, self._size_bytes)


class Ftp3(Poisson):
    """FTP model 3 of 3GPP TR 36.889: files of one size arrive for each user as a Poisson process."""


class Constant(TrafficModel):
    """Packets of one size at even intervals."""

    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        self._per_frame = traffic.rate_mbps * (1e6 * context.frame_s / (8 * traffic.packet_bytes))
        self._gathered = context.rng.random(context.users)  # out of step, as independent sources would be

    def next_packets(self, frames: int) -> Packets:
        fluid = np.full((frames, self.context.users), self._per_frame)
        return Packets.from_counts(whole_packets(fluid, self._gathered), self.traffic.packet_bytes)
