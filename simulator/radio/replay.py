"""A measured channel: a table with a row for each frame, or a log for each user that is placed by its times."""

import numpy as np

from allocators.backend import Floats
from simulator.common.records import Merge, Powers, from_db
from simulator.common.streams import Purpose, generator
from simulator.radio.base import Radio, by_subband
from simulator.radio.fading import fading_for
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario


class ReplayedRadio(Radio):
    def __init__(self, scenario: Scenario, inputs: Inputs, run: int, merge: Merge | None = None) -> None:
        channel = scenario.channel
        self.facts, self._inputs = {}, inputs
        self._frame_s, self._next_frame = scenario.frame.duration_s, 0
        self._start = generator(scenario.seed, run, Purpose.REPLAY).random(scenario.users) * channel.random_start
        """Where each user starts, as a share of its trace."""
        self._fading, self._samples, self._merge = None, channel.samples, merge
        self._antennas = channel.receive_antennas
        if channel.trace_fading:
            self._fading = fading_for(scenario, inputs, scenario.users, generator(scenario.seed, run, Purpose.FADING))

    def _sinr_db(self, frames: np.typing.NDArray[np.int64]) -> Floats:
        table = self._inputs.sinr_db
        if table is not None:
            rows = (frames[:, None] + (self._start * len(table)).astype(int)) % len(table)
            return np.take_along_axis(np.asarray(table), rows, axis=0)
        columns = []
        for log, start in zip(self._inputs.sinr_logs or (), self._start, strict=True):
            # A sample that falls on the start of a frame must not miss it by rounding.
            time_s = (start * log.duration_s + (frames + 1e-4) * self._frame_s) % log.duration_s
            columns.append(log.sinr_db[np.searchsorted(log.time_s, time_s, side="right") - 1])
        return np.column_stack(columns)

    def next_sinr(self, frames: int) -> Powers:
        first, self._next_frame = self._next_frame, self._next_frame + frames
        sinr = from_db(self._sinr_db(np.arange(first, self._next_frame)))[..., None]
        if self._fading is None:
            return sinr
        sinr /= self._antennas  # a measured SINR has the antennas' gain in it already
        return by_subband(sinr * self._fading.next_power(frames), self._samples, self._merge)
