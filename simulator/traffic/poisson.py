"""Packets of one size that arrive independently of each other."""

from simulator.traffic.source import Packets, RateKeys, SizeKeys, Source, too_many_packets


class PoissonKeys(SizeKeys, RateKeys):
    pass


class Poisson(Source[PoissonKeys]):
    keys = PoissonKeys

    @classmethod
    def fault_in_frames_of(cls, traffic: PoissonKeys, frame_s: float) -> str | None:
        return too_many_packets(traffic.rate_mbps, traffic.packet_bytes, frame_s)

    def next_packets(self, frames: int) -> Packets:
        traffic, context = self.traffic, self.context
        per_frame = traffic.rate_mbps * (1e6 * context.frame_s / (8 * traffic.packet_bytes))
        return Packets.from_counts(context.rng.poisson(per_frame, (frames, context.users)), traffic.packet_bytes)
