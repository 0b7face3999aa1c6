"""One allocator's view of the drawn channel, frame by frame."""

import numpy as np

from allocators.backend import Floats
from simulator.draws import Draws, Stretch
from simulator.link.base import ChannelView, Conditions


class Reception(ChannelView):
    """A channel that no scheduler can change."""

    def move_to(self, stretch: Stretch, step: int) -> None:
        self._conditions: Conditions = stretch.conditions[step]

    def before(self) -> Conditions:
        return self._conditions

    def during(self, occupied: Floats) -> Conditions:
        return self._conditions


class CoupledReception(Reception):
    """Interference from what the neighbours send. Before a frame, only their last frame's activity is known."""

    def __init__(self, draws: Draws) -> None:
        scenario = draws.scenario
        self._radios = draws.networks
        self._encoder, self._subband_size = draws.encoder, scenario.frame.subband_size
        self._frame = scenario.frame
        runs, subbands = len(draws.runs), scenario.frame.subbands
        self._activity = np.zeros((runs, scenario.cells, subbands), np.float32)
        self._sinr = np.empty((runs, scenario.cells * scenario.users, subbands), np.float32)

    def move_to(self, stretch: Stretch, step: int) -> None:
        self._fading, self._step = stretch.fading, step
        self._share = float(self._frame.downlink_share(stretch.first + step))

    def before(self) -> Conditions:
        for radio, fading, activity, sinr in zip(self._radios, self._fading, self._activity, self._sinr, strict=True):
            radio.fill_sinr(fading, self._step, activity, sinr)
        return self._encoder.encode(self._sinr.reshape(-1, len(self._subband_size)))

    def during(self, occupied: Floats) -> Conditions:
        rows = self._activity.reshape(-1, len(self._subband_size))
        # All cells follow one TDD pattern, so only the part of a frame that carries data counts.
        np.divide(np.einsum("ruk->rk", occupied), self._share * self._subband_size, out=rows)
        return self.before()
