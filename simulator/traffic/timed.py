"""Traffic models that draw the time and size of each packet: XR, video, VoIP and the replay of a trace."""

import math
from abc import abstractmethod

import numpy as np

from allocators.backend import Floats
from simulator.settings.traffic import Traffic
from simulator.traffic.source import Packets, TrafficContext, TrafficModel, frame_of


class TimedModel(TrafficModel):
    """The base of the models that draw the arrival time and the size of each packet.

    They draw in *rounds*: round n holds the n-th packet of every user.
    """

    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        self._next_frame = self._rounds_drawn = 0
        self._time_s = self._size_bytes = np.empty((0, context.users))  # rounds that are not over yet

    @abstractmethod
    def rounds_before(self, end_s: float) -> int:
        """How many rounds, from the start of the run, hold all the packets before this time."""

    @abstractmethod
    def draw(self, rounds: Floats) -> tuple[Floats, Floats]:
        """Arrival times and sizes in bytes, by (rounds, users), for `rounds` by (rounds, 1). Size 0 is no packet."""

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


SIZE_DEVIATION, SIZE_LIMIT = 0.105, 0.5  # as shares of the mean
JITTER_DEVIATION_S, JITTER_LIMIT_S = 0.002, 0.004


def _truncated_gaussian(uniform: Floats, deviation: float, limit: float) -> Floats:
    """A zero-mean Gaussian truncated at +-`limit`, from uniform numbers by the inverse of its CDF."""
    from scipy.special import ndtr, ndtri  # here, so that other traffic need not wait for SciPy to load

    tail = ndtr(-limit / deviation)
    return np.asarray(deviation * ndtri(tail + uniform * (1 - 2 * tail)))


class Xr(TimedModel):
    """XR and cloud gaming video, by the single-stream downlink model of 3GPP TR 38.838.

    Picture n of a user is one packet. It arrives at (n + phase) / pictures_per_s + jitter, with a uniformly random
    phase. The jitter is Gaussian with a standard deviation of 2 ms, truncated at +-4 ms. The size is Gaussian with
    the mean rate_mbps x 1e6 / (8 x pictures_per_s) bytes and a standard deviation of 10.5%, truncated at +-50%.
    """

    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        # The first round lies before the run, because jitter may move it into the run.
        self._phase = context.rng.random(context.users) - 1

    def rounds_before(self, end_s: float) -> int:
        return math.ceil((end_s + JITTER_LIMIT_S) * self.traffic.pictures_per_s) + 1

    def draw(self, rounds: Floats) -> tuple[Floats, Floats]:
        uniform = self.context.rng.random((len(rounds), 2, self.context.users))
        jitter_s = _truncated_gaussian(uniform[:, 0], JITTER_DEVIATION_S, JITTER_LIMIT_S)
        size_bytes = self.traffic.picture_bytes * (1 + _truncated_gaussian(uniform[:, 1], SIZE_DEVIATION, SIZE_LIMIT))
        return (rounds + self._phase) / self.traffic.pictures_per_s + jitter_s, np.rint(size_bytes)


# The standard deviation of a picture's size over its mean. Larger values make the load burstier at the same rate.
# These, and the defaults of `gop_pictures` and `intra_ratio`, are rounded from the first 300 pictures of the H.264
# trace of Foreman at 242 kb/s that comes with LTE-Sim.
INTRA_VARIATION, PREDICTED_VARIATION = 0.3, 1.0


class Video(TimedModel):
    """Coded video with groups of pictures (GOPs), cut into packets. The model is our own.

    Picture n of a user arrives at (n + phase) / pictures_per_s. One in G = `gop_pictures` is an I picture, and the
    others are P pictures. Both phases are uniformly random. With the mean picture size B = rate_mbps x 1e6 /
    (8 x pictures_per_s) bytes and k = `intra_ratio`, a P picture has the mean size B G / (G - 1 + k), and an I picture
    k times that. Sizes are independent and log-normal. A picture is cut into packets of `packet_bytes` and a shorter
    last one, which all arrive at once.
    """

    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        self._phase = context.rng.random(context.users)
        self._gop_phase = context.rng.integers(traffic.gop_pictures, size=context.users)

    def rounds_before(self, end_s: float) -> int:
        return math.ceil(end_s * self.traffic.pictures_per_s)

    def draw(self, rounds: Floats) -> tuple[Floats, Floats]:
        traffic, gop = self.traffic, self.traffic.gop_pictures
        is_intra = (rounds + self._gop_phase) % gop == 0
        predicted_bytes = traffic.picture_bytes * gop / (gop - 1 + traffic.intra_ratio)
        mean_bytes = predicted_bytes * np.where(is_intra, traffic.intra_ratio, 1)
        log_variance = np.log1p(np.where(is_intra, INTRA_VARIATION, PREDICTED_VARIATION) ** 2)
        size_bytes = mean_bytes * self.context.rng.lognormal(-log_variance / 2, np.sqrt(log_variance))
        return (rounds + self._phase) / traffic.pictures_per_s, np.clip(np.rint(size_bytes), 1, 2e9)

    def next_packets(self, frames: int) -> Packets:
        pictures = super().next_packets(frames)
        full, last_bytes = np.divmod(pictures.size_bytes, self.traffic.packet_bytes)
        count = np.column_stack([full, last_bytes > 0]).ravel()
        size_bytes = np.column_stack([np.full_like(full, self.traffic.packet_bytes), last_bytes]).ravel()
        columns = (pictures.frame.repeat(2), pictures.user.repeat(2), count, size_bytes)
        return Packets(*(column[count > 0] for column in columns))


STEP_S = 0.02
SWITCH_PROBABILITY = 0.01  # in each step, from talking to silent and back
VOICE_BYTES, SILENCE_BYTES = 40, 15
STEPS_PER_SILENCE_PACKET = 8


class Voip(TimedModel):
    """VoIP by the NGMN evaluation method: a two-state Markov talker with a voice activity factor of 50%.

    Every 20 ms, the state changes with probability 0.01. While talking, a user gets a voice packet of 40 bytes every
    20 ms. In silence, it gets a silence descriptor (SID) of 15 bytes every 160 ms. The mean rate is 8.4 kb/s.
    """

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


class Replay(TimedModel):
    """The replay of a packet or video trace, which starts again when it ends.

    With `random_start`, each user begins at a uniformly random time in the trace.
    """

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
