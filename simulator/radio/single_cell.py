"""One cell, limited by noise: placement, path loss, shadowing and fading."""

import numpy as np

from allocators.backend import Floats
from simulator.common.records import Merge, Powers
from simulator.common.streams import Purpose, generator
from simulator.radio.base import Radio, by_subband, snr_at_unit_gain
from simulator.radio.fading import fading_for
from simulator.radio.path_loss import PATH_LOSS
from simulator.radio.tr38901 import Flags
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario

ROUNDING = 1 + 1e-12  # a given distance that lands exactly on a threshold must not miss it by rounding


class SingleCellRadio(Radio):
    """The radio of one cell: SINR = transmit power / noise x large-scale gain x fading power, all linear."""

    def __init__(self, scenario: Scenario, inputs: Inputs, run: int, merge: Merge | None = None) -> None:
        self._scenario, self._run, self._merge = scenario, run, merge
        self._streams: dict[Purpose, np.random.Generator] = {}
        channel = scenario.channel
        self._snr_at_1m = snr_at_unit_gain(scenario) * 10 ** (-channel.extra_loss_db / 10) * ROUNDING
        self.facts = {}
        self._mean_snr: Floats | None = None
        los: Flags | bool = False
        if channel.redraw == "run":
            distance_m = self._draw_distance_m(1)
            self.facts = {"distance_m": distance_m[0]}
            self._mean_snr, los = self._draw_paths(distance_m)
        self._fading = fading_for(scenario, inputs, scenario.users, self._stream(Purpose.FADING), los)

    def _stream(self, purpose: Purpose = Purpose.SHADOWING) -> np.random.Generator:
        """Made on first use: a run of one slot would spend most of its time on streams that it never reads."""
        if purpose not in self._streams:
            self._streams[purpose] = generator(self._scenario.seed, self._run, purpose)
        return self._streams[purpose]

    def _draw_distance_m(self, slots: int) -> Floats:
        channel, shape = self._scenario.channel, (slots, self._scenario.users)
        if channel.distances_m:
            return np.full(shape, channel.distances_m)
        power = 2 if channel.placement == "area" else 1
        uniform = self._stream(Purpose.PLACEMENT).random(shape)
        uniform *= channel.min_distance_m**power - channel.radius_m**power
        uniform += channel.radius_m**power
        return np.sqrt(uniform, out=uniform) if power == 2 else uniform

    def _draw_paths(self, distance_m: Floats) -> tuple[Floats, Flags | bool]:
        """The mean SNR by (slots, users, 1), and who has a line of sight."""
        channel = self._scenario.channel
        gain, _, los = PATH_LOSS[channel.path_loss](channel, distance_m.reshape(-1, 1), self._stream)
        gain *= self._snr_at_1m
        return gain.reshape(*distance_m.shape, 1), los

    def next_sinr(self, slots: int) -> Powers:
        mean_snr = self._draw_paths(self._draw_distance_m(slots))[0] if self._mean_snr is None else self._mean_snr
        sinr = np.asarray(self._fading.next_power(slots), dtype=float)
        sinr *= mean_snr
        return by_subband(sinr, self._scenario.channel.samples, self._merge)
