"""XR and cloud gaming video by 3GPP TR 38.838: pictures at a fixed rate, with Gaussian size and jitter."""

import math

import numpy as np

from allocators.backend import Floats
from simulator.settings.traffic import Traffic
from simulator.traffic.source import TrafficContext
from simulator.traffic.timed import TimedModel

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
