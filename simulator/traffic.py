"""Packet arrivals. Those of a frame's interval join the queue at the start of that frame."""

import math

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats
from allocators.plumbing.jit import kernel
from simulator.settings import Scenario, Traffic
from simulator.streams import Purpose, block_frames, generators

Counts = NDArray[np.int32]


@kernel
def _spread_bursts(
    rng: np.random.Generator, periods: Floats, law: tuple[float, float, float, float], fluid: Floats
) -> None:
    """Add each user's ON periods to `fluid`. Time is in frames, rates in packets a frame.

    `periods` holds the start, end and rate of each user's current or next ON period.
    """
    mean_on, mean_off, least_rate, rate_spread = law
    frames = len(fluid)
    for user in range(len(periods)):
        start, end, rate = periods[user, 0], periods[user, 1], periods[user, 2]
        while start < frames:
            for frame in range(int(max(start, 0.0)), math.ceil(min(end, frames))):
                fluid[frame, user] += rate * (min(end, frame + 1.0) - max(start, float(frame)))
            if end > frames:
                break
            start = end + mean_off * rng.standard_exponential()
            end = start + mean_on * rng.standard_exponential()
            rate = least_rate + rate_spread * rng.random()
        periods[user, 0], periods[user, 1], periods[user, 2] = start - frames, end - frames, rate


@kernel
def _packetise(fluid: Floats, carried: Floats, out: Counts) -> None:
    """A packet arrives once all its bits have; the remainder carries over."""
    for frame in range(len(out)):
        for user in range(len(carried)):
            gathered = carried[user] + fluid[frame, user]
            whole = np.floor(gathered)
            out[frame, user], carried[user] = np.int32(whole), gathered - whole


class _Source:
    """The arrivals of one group in one run."""

    def __init__(self, traffic: Traffic, frame_s: float, users: int, rng: np.random.Generator) -> None:
        self._model, self._rng = traffic.model, rng
        per_mbps = 1e6 * frame_s / (8 * traffic.packet_bytes)
        self._rate = traffic.rate_mbps * per_mbps
        # Constant sources start out of step, as independent ones would be.
        self._carried = rng.random(users) if traffic.model == "constant" else np.zeros(users)
        if traffic.model == "on-off":
            on, off = traffic.mean_on_s / frame_s, traffic.mean_off_s / frame_s
            least, most = traffic.min_rate_mbps * per_mbps, traffic.max_rate_mbps * per_mbps
            self._law = (on, off, least, most - least)
            # The steady state: periods are memoryless, and a source is ON for on / (on + off) of the time.
            start = (rng.random(users) >= on / (on + off)) * rng.exponential(off, users)
            end = start + rng.exponential(on, users)
            self._periods = np.column_stack([start, end, rng.uniform(least, most, users)])

    def next_packets(self, frames: int, full_block: int) -> Counts:
        users = len(self._carried)
        if self._model == "poisson":
            return self._rng.poisson(self._rate, (frames, users)).astype(np.int32)
        if self._model == "constant":
            fluid = np.full((frames, users), self._rate)
        else:  # always a full block, so that a shorter run is the beginning of a longer one
            fluid = np.zeros((full_block, users))
            _spread_bursts(self._rng, self._periods, self._law, fluid)
        out = np.empty((frames, users), np.int32)
        _packetise(fluid, self._carried, out)
        return out


class TrafficModel:
    """The arrivals of a batch of runs."""

    def __init__(self, scenario: Scenario, runs: range) -> None:
        self._shape, frame_s = (len(runs), scenario.users), scenario.frame.duration_s
        self._sources = [
            (row, members, _Source(group.traffic, frame_s, members.stop - members.start, rng))
            for index, (members, group) in enumerate(scenario.members())
            if group.traffic.model != "full-buffer"
            for row, rng in enumerate(generators(scenario.seed, runs, Purpose.TRAFFIC, index))
        ]

    def next_packets(self, frames: int) -> Counts:
        """Shape (frames, runs, users). All calls but the last must ask for `block_frames`."""
        out = np.zeros((frames, *self._shape), np.int32)
        for row, members, source in self._sources:
            out[:, row, members] = source.next_packets(frames, block_frames(self._shape[1]))
        return out
