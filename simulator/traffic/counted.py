"""Traffic models with packets of one size, which draw the number of arrivals in each frame."""

import math

import numpy as np

from allocators.backend import Floats, kernel
from simulator.settings.traffic import Traffic
from simulator.traffic.source import Packets, TrafficContext, TrafficModel, whole_packets


class Poisson(TrafficModel):
    """Packets of one size that arrive as a Poisson process.

    The number of a user's packets in a frame is Poisson with the mean rate_mbps x 1e6 x frame_s / (8 x packet_bytes).
    """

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
    """Constant bit rate (CBR): packets of one size at even intervals.

    The interval is 8 x packet_bytes / (rate_mbps x 1e6) seconds, and each user has a uniformly random phase.
    """

    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        self._per_frame = traffic.rate_mbps * (1e6 * context.frame_s / (8 * traffic.packet_bytes))
        self._gathered = context.rng.random(context.users)  # the random phase

    def next_packets(self, frames: int) -> Packets:
        fluid = np.full((frames, self.context.users), self._per_frame)
        return Packets.from_counts(whole_packets(fluid, self._gathered), self.traffic.packet_bytes)


START, END, RATE = range(3)  # the columns that describe a user's current or next ON period


@kernel
def _spread_bursts(
    rng: np.random.Generator,
    periods: Floats,
    mean_on: float,
    mean_off: float,
    least_rate: float,
    rate_spread: float,
    fluid: Floats,
) -> None:
    """Add each user's ON periods to `fluid`, by (frames, users). Time is in frames, rates in packets per frame."""
    frames = len(fluid)
    for user in range(len(periods)):
        start, end, rate = periods[user, START], periods[user, END], periods[user, RATE]
        while start < frames:
            for frame in range(int(max(start, 0.0)), math.ceil(min(end, frames))):
                fluid[frame, user] += rate * (min(end, frame + 1.0) - max(start, float(frame)))
            if end > frames:
                break
            start = end + mean_off * rng.standard_exponential()
            end = start + mean_on * rng.standard_exponential()
            rate = least_rate + rate_spread * rng.random()
        periods[user, START], periods[user, END], periods[user, RATE] = start - frames, end - frames, rate


class OnOff(TrafficModel):
    """The ON/OFF source of scenario 2 of Lee, Huang and Chen (IEEE TVT, 2012).

    ON and OFF periods are exponential, in continuous time. Each ON period draws its rate uniformly between
    `min_rate_mbps` and `max_rate_mbps`. So the mean rate is

        (min_rate_mbps + max_rate_mbps) / 2 x mean_on_s / (mean_on_s + mean_off_s).

    A source starts in its steady state, and releases a packet once all its bits have been generated.
    """

    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        rng, users = context.rng, context.users
        self._on, self._off = traffic.mean_on_s / context.frame_s, traffic.mean_off_s / context.frame_s
        per_mbps = 1e6 * context.frame_s / (8 * traffic.packet_bytes)
        self._least, self._most = traffic.min_rate_mbps * per_mbps, traffic.max_rate_mbps * per_mbps
        # The steady state: periods are memoryless, and a source is ON for on / (on + off) of the time.
        start = (rng.random(users) >= self._on / (self._on + self._off)) * rng.exponential(self._off, users)
        end = start + rng.exponential(self._on, users)
        self._periods = np.column_stack([start, end, rng.uniform(self._least, self._most, users)])
        self._gathered = np.zeros(users)

    def next_packets(self, frames: int) -> Packets:
        # Always a full chunk, so that a shorter run is the beginning of a longer one.
        fluid = np.zeros((self.context.stretch_frames, self.context.users))
        spread = self._most - self._least
        _spread_bursts(self.context.rng, self._periods, self._on, self._off, self._least, spread, fluid)
        return Packets.from_counts(whole_packets(fluid[:frames], self._gathered), self.traffic.packet_bytes)
