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


class CellGeometry:
    """The large-scale state of one run of a single cell: mean SNR = transmit power / noise x large-scale gain."""

    def __init__(self, scenario: Scenario, run: int) -> None:
        self._scenario, self._run = scenario, run
        self._streams: dict[Purpose, np.random.Generator] = {}
        channel = scenario.channel
        self._snr_at_1m = snr_at_unit_gain(scenario) * 10 ** (-channel.extra_loss_db / 10) * ROUNDING
        self.facts = {}
        self._mean_snr: Floats | None = None
        self.los: Flags | bool = False
        """Which UEs have a line of sight."""
        if channel.redraw == "run":
            distance_m = self._draw_distance_m(1)
            self.facts = {"distance_m": distance_m[0]}
            self._mean_snr, self.los = self._draw_paths(distance_m)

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

    def next_mean_snr(self, slots: int) -> Floats:
        """Linear, by (slots, UEs, 1). The first axis has length 1 unless the UEs are placed anew in each slot."""
        return self._draw_paths(self._draw_distance_m(slots))[0] if self._mean_snr is None else self._mean_snr


class SingleCellRadio(Radio):
    """The radio of one cell: SINR = mean SNR x fading power."""

    def __init__(self, scenario: Scenario, inputs: Inputs, run: int, merge: Merge | None = None) -> None:
        self._geometry = geometry = CellGeometry(scenario, run)
        self.facts, self._samples, self._merge = geometry.facts, scenario.channel.samples, merge
        rng = generator(scenario.seed, run, Purpose.FADING)
        self._fading = fading_for(scenario, inputs, scenario.users, rng, geometry.los)

    def next_sinr(self, slots: int) -> Powers:
        sinr = np.asarray(self._fading.next_power(slots), dtype=float)
        sinr *= self._geometry.next_mean_snr(slots)
        return by_subband(sinr, self._samples, self._merge)
