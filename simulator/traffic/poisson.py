"""Packets of one size that arrive independently of each other."""

from simulator.traffic.source import Context, Packets, RateKeys, SizeKeys, Source, too_many_packets


def poisson_packets(context: Context, rate_mbps: float, size_bytes: int, frames: int) -> Packets:
    per_frame = rate_mbps * (1e6 * context.frame_s / (8 * size_bytes))
    return Packets.from_counts(context.rng.poisson(per_frame, (frames, context.users)), size_bytes)


class PoissonKeys(SizeKeys, RateKeys):
    pass


class Poisson(Source[PoissonKeys]):
    keys = PoissonKeys

    @classmethod
    def fault_in_frames_of(cls, traffic: PoissonKeys, frame_s: float) -> str | None:
        return too_many_packets(traffic.rate_mbps, traffic.packet_bytes, frame_s)

    def next_packets(self, frames: int) -> Packets:
        return poisson_packets(self.context, self.traffic.rate_mbps, self.traffic.packet_bytes, frames)
