"""Traffic models that draw the time and size of each packet: XR video, VoIP and the replay of a trace."""

import math
from abc import abstractmethod

import numpy as np

from allocators.backend import Floats
from simulator.settings.traffic import Traffic
from simulator.traffic.source import Packets, TrafficContext, TrafficModel, frame_of


# A base for sources that draw each packet's time, in rounds of one packet for each user.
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


# XR and cloud gaming video by 3GPP TR 38.838: pictures at a fixed rate, with Gaussian size and jitter.
SIZE_DEVIATION, SIZE_LIMIT = 0.105, 0.5  # as shares of the mean
JITTER_DEVIATION_S, JITTER_LIMIT_S = 0.002, 0.004


def _cut_gaussian(uniform: Floats, deviation: float, limit: float) -> Floats:
    from scipy.special import ndtr, ndtri  # here, so that other traffic need not wait for SciPy to load

    tail = ndtr(-limit / deviation)
    return np.asarray(deviation * ndtri(tail + uniform * (1 - 2 * tail)))


class Xr(TimedModel):
    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        # Users are out of step. The first round lies before the run, as jitter may bring it in.
        self._phase = context.rng.random(context.users) - 1

    def rounds_before(self, end_s: float) -> int:
        return math.ceil((end_s + JITTER_LIMIT_S) * self.traffic.pictures_per_s) + 1

    def draw(self, rounds: Floats) -> tuple[Floats, Floats]:
        uniform = self.context.rng.random((len(rounds), 2, self.context.users))
        jitter_s = _cut_gaussian(uniform[:, 0], JITTER_DEVIATION_S, JITTER_LIMIT_S)
        size_bytes = self.traffic.picture_bytes * (1 + _cut_gaussian(uniform[:, 1], SIZE_DEVIATION, SIZE_LIMIT))
        return (rounds + self._phase) / self.traffic.pictures_per_s + jitter_s, np.rint(size_bytes)


# Voice by the NGMN evaluation method: a talker who is silent half the time, in steps of 20 ms.
STEP_S = 0.02
SWITCH_PROBABILITY = 0.01  # in each step, from talking to silent and back
VOICE_BYTES, SILENCE_BYTES = 40, 15
STEPS_PER_SILENCE_PACKET = 8


class Voip(TimedModel):
    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        rng, users = context.rng, context.users
        self._phase, self._talking = rng.random(users), rng.random(users) < 0.5
        self._silence_phase = rng.integers(STEPS_PER_SILENCE_PACKET, size=users)

    def rounds_before(self, end_s: float) -> int:
        return math.ceil(end_s / STEP_S)

    def draw(self, rounds: Floats) -> tuple[Floats, Floats]:
        switches = self.context.rng.random((len(rounds), self.context.users)) < SWITCH_PROBABILITY
        talking = self._talking ^ np.logical_xor.accumulate(switches, axis=0)
        self._talking = talking[-1]
        silence_due = (rounds + self._silence_phase) % STEPS_PER_SILENCE_PACKET == 0
        return (rounds + self._phase) * STEP_S, np.where(talking, VOICE_BYTES, SILENCE_BYTES * silence_due)


# Replay of a packet or video trace. It starts again when it ends.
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
