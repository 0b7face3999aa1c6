"""Placement, path loss, shadowing and fading, reduced to each user's AMC mode in each frame."""

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats
from allocators.plumbing.jit import kernel
from simulator.fading import ClarkeFading
from simulator.inputs import Inputs
from simulator.settings import Scenario
from simulator.streams import Purpose, generators

Modes = NDArray[np.uint8]
CACHED_VALUES = 2**14  # runs are drawn in chunks of about this many values, to stay in the CPU's cache


@kernel
def _count_thresholds(sinr: Floats, thresholds: Floats, out: Modes) -> None:
    out[:] = 0
    for threshold in thresholds:
        for i in range(len(sinr)):
            out[i] += sinr[i] >= threshold


def _modes(sinr: Floats, thresholds: Floats) -> Modes:
    out = np.empty(sinr.shape, np.uint8)
    _count_thresholds(sinr.ravel(), thresholds, out.ravel())
    return out


class ChannelModel:
    """The channels of a batch of runs. Mode 0 is an outage."""

    def __init__(self, scenario: Scenario, runs: range, inputs: Inputs) -> None:
        self._settings = channel = scenario.channel
        self._runs, self._users, self._frame = len(runs), scenario.users, 0
        self._thresholds_db = np.array(inputs.amc_table(scenario).min_sinr_db, dtype=float)
        self._trace_db = inputs.trace_db(scenario)
        self.distance_m: Floats | None = None
        """Shape (runs, users), where users stay put."""
        if self._trace_db is not None:
            return

        def streams(purpose: Purpose, needed: bool) -> list[np.random.Generator]:
            return generators(scenario.seed, runs, purpose) if needed else []

        self._placement = streams(Purpose.PLACEMENT, not channel.distances_m)
        self._shadowing = streams(Purpose.SHADOWING, channel.shadowing_std_db > 0)
        self._fading = streams(Purpose.FADING, channel.fading == "rayleigh")
        self._clarke: list[ClarkeFading] = []
        if channel.doppler_hz is not None:
            cycles = channel.doppler_hz * scenario.frame.duration_s
            self._clarke = [ClarkeFading(rng, self._users, cycles) for rng in self._fading]
        self._fixed_gain: Floats | None = None
        if channel.redraw == "run":
            distance_m = self._draw_distance_m(slice(0, len(runs)), 1)
            self.distance_m = distance_m[:, 0].copy()
            self._fixed_gain = self._draw_gain(slice(0, len(runs)), distance_m)

    def _draw_distance_m(self, rows: slice, frames: int) -> Floats:
        channel, out = self._settings, np.empty((rows.stop - rows.start, frames, self._users))
        if channel.distances_m:
            out[:] = channel.distances_m
            return out
        for rng, row in zip(self._placement[rows], out, strict=True):
            rng.random(out=row)
        power = 2 if channel.placement == "area" else 1
        out *= channel.min_distance_m**power - channel.radius_m**power
        out += channel.radius_m**power
        return np.sqrt(out, out=out) if power == 2 else out

    def _draw_gain(self, rows: slice, distance_m: Floats) -> Floats:
        """Path gain times shadowing; it overwrites the distances."""
        with np.errstate(divide="ignore", over="ignore"):
            gain = np.power(distance_m, -self._settings.path_loss_exponent, out=distance_m)
        for rng, row in zip(self._shadowing[rows], gain, strict=False):
            row *= np.exp(rng.normal(0, self._settings.shadowing_std_db * np.log(10) / 10, row.shape))
        return gain

    def _draw_fading(self, rows: slice, frames: int) -> Floats:
        power = np.empty((rows.stop - rows.start, frames, self._users))
        if self._clarke:
            for clarke, row in zip(self._clarke[rows], power, strict=True):
                gains = clarke.gains(frames)
                row[:] = gains.real**2 + gains.imag**2
        elif self._fading:
            for rng, row in zip(self._fading[rows], power, strict=True):
                rng.standard_exponential(out=row)
        else:
            power[:] = 1
        return power

    def next_modes(self, frames: int) -> Modes:
        """Shape (frames, runs, users)."""
        first, self._frame = self._frame, self._frame + frames
        out = np.empty((frames, self._runs, self._users), np.uint8)
        if self._trace_db is not None:
            out[:] = _modes(np.array(self._trace_db[first : self._frame], float), self._thresholds_db)[:, None]
            return out
        channel = self._settings
        budget_db = channel.tx_power_dbm - channel.extra_loss_db - channel.noise_dbm
        # A given distance that lands exactly on a threshold must not miss it by rounding.
        least_gain = 10 ** ((self._thresholds_db - budget_db) / 10) * (1 - 1e-12)
        chunk = max(1, CACHED_VALUES // (frames * self._users))
        for start in range(0, self._runs, chunk):
            rows = slice(start, min(start + chunk, self._runs))
            gain = self._draw_fading(rows, frames)
            if self._fixed_gain is None:
                gain *= self._draw_gain(rows, self._draw_distance_m(rows, frames))
            else:
                gain *= self._fixed_gain[rows]
            out[:, rows] = _modes(gain, least_gain).swapaxes(0, 1)
        return out
