"""Packets of one size at even intervals."""

import numpy as np

from simulator.traffic.source import Context, Packets, RateKeys, SizeKeys, Source, too_many_packets, whole_packets


class ConstantKeys(SizeKeys, RateKeys):
    pass


class Constant(Source[ConstantKeys]):
    keys = ConstantKeys

    def __init__(self, traffic: ConstantKeys, context: Context) -> None:
        super().__init__(traffic, context)
        self._per_frame = traffic.rate_mbps * (1e6 * context.frame_s / (8 * traffic.packet_bytes))
        self._gathered = context.rng.random(context.users)  # out of step, as independent sources would be

    @classmethod
    def fault_in_frames_of(cls, traffic: ConstantKeys, frame_s: float) -> str | None:
        return too_many_packets(traffic.rate_mbps, traffic.packet_bytes, frame_s)

    def next_packets(self, frames: int) -> Packets:
        fluid = np.full((frames, self.context.users), self._per_frame)
        return Packets.from_counts(whole_packets(fluid, self._gathered), self.traffic.packet_bytes)
