"""Rayleigh fading: flat, independent on each subband, or from a delay profile; with or without Doppler.

Rice fading is the same, with a *steady* share s of the power in one direct path: h = sqrt(1 - s) h_Rayleigh +
sqrt(s) exp(i phase). That path arrives first.
"""

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, kernel, reduction
from simulator.common.records import Powers
from simulator.radio.base import FadingModel
from simulator.radio.multipath import BlockFadingTaps, DopplerTaps
from simulator.radio.rice import Incidence
from simulator.settings.frame import Frame
from simulator.settings.profiles import PROFILES
from simulator.settings.scenario import Scenario

REAL, IMAGINARY, TURN_REAL, TURN_IMAGINARY = range(4)  # of a path's phasor, and of its turn in one slot
PATHS = 64  # the power's distribution function is then within 0.002 of Exp(1)


@reduction
def _sum_and_rotate(paths: Floats, link: int) -> tuple[float, float]:
    real = imaginary = 0.0
    for path in range(PATHS):
        real += paths[link, REAL, path]
        imaginary += paths[link, IMAGINARY, path]
    for path in range(PATHS):
        x, y = paths[link, REAL, path], paths[link, IMAGINARY, path]
        paths[link, REAL, path] = x * paths[link, TURN_REAL, path] - y * paths[link, TURN_IMAGINARY, path]
        paths[link, IMAGINARY, path] = x * paths[link, TURN_IMAGINARY, path] + y * paths[link, TURN_REAL, path]
    return real, imaginary


@kernel
def _advance(paths: Floats, out: NDArray[np.complex128]) -> None:
    for link in range(len(paths)):
        for slot in range(len(out)):
            real, imaginary = _sum_and_rotate(paths, link)
            out[slot, link] = complex(real, imaginary)


class ClarkeFading:
    """Complex gains of unit mean power, as a sum of sinusoids (Clarke, Bell System Technical Journal, 1968).

        h(t) = sum_n exp(i (phase_n + 2 pi f t cos angle_n)) / sqrt(PATHS)

    `cycles_per_slot` is the largest Doppler shift f times the slot's length. With paths from all directions, the
    autocorrelation is J0(2 pi f t).
    """

    def __init__(self, rng: np.random.Generator, links: int, cycles_per_slot: float, incidence: Incidence) -> None:
        # Evenly spaced quantiles give distinct shifts, so time averages converge too.
        angle = incidence.scattered_angles_rad((np.arange(PATHS)[:, None] + rng.random(links)) / PATHS).T
        phasor = np.exp(2j * np.pi * rng.random((links, PATHS))) / np.sqrt(PATHS)
        turn = np.exp(2j * np.pi * cycles_per_slot * np.cos(angle))
        self._paths = np.stack([phasor.real, phasor.imag, turn.real, turn.imag], axis=1).copy(order="C")

    def gains(self, slots: int) -> NDArray[np.complex128]:
        """The next slots, shape (slots, links)."""
        out = np.empty((slots, len(self._paths)), complex)
        _advance(self._paths, out)
        return out


class _IndependentSubbands(FadingModel):
    """Rayleigh fading that is independent on each of a link's `subbands`. With one subband it is flat."""

    def __init__(
        self, links: int, subbands: int, cycles_per_slot: float | None, rng: np.random.Generator, incidence: Incidence
    ) -> None:
        self._shape, self._rng, self._clarke = (links, subbands), rng, None
        if cycles_per_slot is not None:
            by_subband = incidence.rearranged(lambda values: values.repeat(subbands))
            self._clarke = ClarkeFading(rng, links * subbands, cycles_per_slot, by_subband)

    def next_power(self, frames: int) -> Powers:
        if self._clarke is None:
            return self._rng.standard_exponential((frames, *self._shape))
        gains = self._clarke.gains(frames).reshape(frames, *self._shape)
        return gains.real**2 + gains.imag**2


class _IndependentRiceSubbands(_IndependentSubbands):
    """Rice fading whose scattered part is independent on each subband. The direct path is the same on all."""

    def __init__(
        self, links: int, subbands: int, cycles_per_slot: float | None, rng: np.random.Generator, incidence: Incidence
    ) -> None:
        super().__init__(links, subbands, cycles_per_slot, rng, incidence)
        steady = incidence.steady
        assert steady is not None
        self._direct, self._scattered = np.sqrt(steady)[:, None], np.sqrt(1 - steady)[:, None]
        self._cycles_per_slot = (cycles_per_slot or 0) * np.cos(incidence.direct_angles_rad(rng.random(links)))[:, None]
        self._next_slot = 0

    def next_power(self, frames: int) -> Powers:
        if self._clarke is None:
            gains = self._rng.normal(0, np.sqrt(0.5), (frames, *self._shape, 2)).view(complex)[..., 0]
        else:
            gains = self._clarke.gains(frames).reshape(frames, *self._shape)
        cycles = (self._next_slot + np.arange(frames))[:, None, None] * self._cycles_per_slot
        self._next_slot += frames
        gains = self._scattered * gains + self._direct * np.exp(2j * np.pi * cycles)
        return np.asarray(gains.real**2 + gains.imag**2)


def sample_frequencies_hz(frame: Frame, samples: int) -> Floats:
    """Evenly spaced samples of each subband: every subband's first, then every subband's second, and so on."""
    from_centre = (np.arange(samples)[:, None] + 0.5) / samples - 0.5
    return np.ravel(frame.subband_centre_hz + from_centre * frame.subband_width_hz)


def rayleigh(scenario: Scenario, links: int, rng: np.random.Generator, incidence: Incidence) -> FadingModel:
    """The Rayleigh or Rice fading of some links at one antenna, by the scenario's delay profile and Doppler shift."""
    channel, frame = scenario.channel, scenario.frame
    doppler_hz = channel.largest_doppler_hz
    cycles_per_slot = None if doppler_hz is None else doppler_hz * frame.duration_s
    if channel.delay_profile not in PROFILES:
        subbands = 1 if channel.delay_profile == "flat" else frame.subbands
        kind = _IndependentSubbands if incidence.steady is None else _IndependentRiceSubbands
        return kind(links, subbands, cycles_per_slot, rng, incidence)
    profile = PROFILES[channel.delay_profile]
    delay_s = profile.delay_s(channel.delay_spread_ns)
    frequency_hz = sample_frequencies_hz(frame, channel.samples)
    if cycles_per_slot is None:
        return BlockFadingTaps(links, delay_s, profile.power(), frequency_hz, rng, incidence.steady)
    return DopplerTaps(links, delay_s, profile.power(), frequency_hz, cycles_per_slot, rng, incidence)
