"""Packets of one size that arrive independently of each other."""

from simulator.traffic.source import Packets, TrafficContext, TrafficModel


def poisson_packets(context: TrafficContext, rate_mbps: float, size_bytes: int, frames: int) -> Packets:
    per_frame = rate_mbps * (1e6 * context.frame_s / (8 * size_bytes))
    return Packets.from_counts(context.rng.poisson(per_frame, (frames, context.users)), size_bytes)


class Poisson(TrafficModel):
    def next_packets(self, frames: int) -> Packets:
        return poisson_packets(self.context, self.traffic.rate_mbps, self.traffic.packet_bytes, frames)
