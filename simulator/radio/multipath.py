"""Frequency-selective fading from a tapped delay line.

The gain at frequency f is H(f) = sum_n h_n exp(-2 pi i f delay_n), taken at each sample of each
subband (the kernels call every sample a subband). So the frequency correlation is
sum_n power_n exp(-2 pi i df delay_n).

With Doppler, the taps share about PATHS paths of nearly equal power, each from a direction of its
own. If these are spread evenly, the time correlation is Clarke's, J0(2 pi doppler lag). Without
Doppler, taps are drawn anew for each slot.

With Rice fading, each link has a `steady` share of its power in one more path, which belongs to the first tap.

A slow channel is worked out every few slots only, at *knots* that lie at most a quarter of a radian
of the fastest path apart. A cubic through the nearest four then gives the gain to within 0.0001.

Links lie along the last axis, in chunks that stay in the CPU's cache, so every loop is vector code.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers, inlined, kernel
from simulator.radio.base import FadingModel
from simulator.radio.rice import Incidence

Singles = NDArray[np.float32]
Gains = NDArray[np.complex64]
"""Complex amplitudes."""
PATHS = 64  # more paths cost time in proportion, and bring the gain closer to a normal one
CHUNK_LINKS = 128
EXACT_EVERY_KNOTS = 512  # single precision drifts, so phasors are worked out afresh this often
# Knots further apart are cheaper, but the error of the cubic grows with the fourth power of their distance.
KNOT_RADIANS, MOST_SLOTS_PER_KNOT = 0.25, 64
REAL, IMAGINARY = 0, 1


@inlined
def _add_taps(taps: Singles, response: Singles, gains: Singles) -> None:
    """Shapes: (2, taps, links), (2, subbands, taps) and (2, subbands, links). The number of taps is even."""
    for subband in range(response.shape[1]):
        real, imaginary = gains[REAL, subband], gains[IMAGINARY, subband]
        for pair in range(taps.shape[1] // 2):  # two at a time, which halves the stores
            one, two = 2 * pair, 2 * pair + 1
            a, b = response[REAL, subband, one], response[IMAGINARY, subband, one]
            c, d = response[REAL, subband, two], response[IMAGINARY, subband, two]
            for link in range(taps.shape[2]):
                x, y = taps[REAL, one, link], taps[IMAGINARY, one, link]
                u, v = taps[REAL, two, link], taps[IMAGINARY, two, link]
                real[link] += (a * x - b * y) + (c * u - d * v)
                imaginary[link] += (a * y + b * x) + (c * v + d * u)


@inlined
def _next_taps(phasor: Singles, turn: Singles, tap_of: Integers, taps: Singles) -> None:
    """Sum the paths, by (2, paths, links), into `taps` by (2, taps, links). Then turn them on to the next knot."""
    taps.fill(0)
    for path in range(phasor.shape[1]):
        tap = np.uint64(tap_of[path])
        for link in range(phasor.shape[2]):
            x, y = phasor[REAL, path, link], phasor[IMAGINARY, path, link]
            a, b = turn[REAL, path, link], turn[IMAGINARY, path, link]
            taps[REAL, tap, link] += x
            taps[IMAGINARY, tap, link] += y
            phasor[REAL, path, link], phasor[IMAGINARY, path, link] = a * x - b * y, a * y + b * x


@kernel
def _gains_at_knots(
    phasors: Singles, turns: Singles, tap_of: Integers, response: Singles, taps: Singles, out: Singles
) -> None:
    """`phasors` and `turns` are (chunks, 2, paths, links), and `out` is (knots, chunks, 2, subbands, links)."""
    for chunk in range(len(phasors)):
        for knot in range(len(out)):
            _next_taps(phasors[chunk], turns[chunk], tap_of, taps)
            _add_taps(taps, response, out[knot, chunk])


@kernel
def _taps_at_knots(phasors: Singles, turns: Singles, tap_of: Integers, taps: Singles, out: Gains) -> None:
    """The same for the taps themselves. `out` is (knots, links, taps), and may have room for further taps."""
    width = phasors.shape[3]
    for chunk in range(len(phasors)):
        for knot in range(len(out)):
            _next_taps(phasors[chunk], turns[chunk], tap_of, taps)
            of_chunk = out[knot, chunk * width : (chunk + 1) * width]
            for link in range(len(of_chunk)):
                for tap in range(taps.shape[1]):
                    of_chunk[link, tap] = complex(taps[REAL, tap, link], taps[IMAGINARY, tap, link])


@kernel
def _interpolate(knots: Singles, first_slot: int, slots_per_knot: int, out: Singles) -> None:
    """The power between the middle two of four knots. `out` is (slots, subbands, chunks, links)."""
    for slot in range(len(out)):
        knot, step = divmod(first_slot + slot, slots_per_knot)
        t = step / slots_per_knot
        a, b = np.float32(-t * (t - 1) * (t - 2) / 6), np.float32((t + 1) * (t - 1) * (t - 2) / 2)
        c, d = np.float32(-(t + 1) * t * (t - 2) / 2), np.float32((t + 1) * t * (t - 1) / 6)
        for chunk in range(out.shape[2]):
            p, q, r, s = knots[knot, chunk], knots[knot + 1, chunk], knots[knot + 2, chunk], knots[knot + 3, chunk]
            for k in range(out.shape[1]):
                for i in range(out.shape[3]):
                    x = a * p[REAL, k, i] + b * q[REAL, k, i] + c * r[REAL, k, i] + d * s[REAL, k, i]
                    y = (
                        a * p[IMAGINARY, k, i]
                        + b * q[IMAGINARY, k, i]
                        + c * r[IMAGINARY, k, i]
                        + d * s[IMAGINARY, k, i]
                    )
                    out[slot, k, chunk, i] = x * x + y * y


@kernel
def _gains_of_taps(taps: Singles, response: Singles, gains: Singles) -> None:
    _add_taps(taps, response, gains)


def _phasors(cycles: Floats) -> Singles:
    """(chunks, paths, links) -> (chunks, 2, paths, links)."""
    angle = 2 * np.pi * (cycles - np.rint(cycles))
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).astype(np.float32)


def _response(amplitude: Floats, delay_s: Floats, frequency_hz: Floats) -> Singles:
    response = amplitude * np.exp(-2j * np.pi * np.outer(frequency_hz, delay_s))
    return np.pad([response.real, response.imag], ((0, 0), (0, 0), (0, len(delay_s) % 2))).astype(np.float32)


class BlockFadingTaps(FadingModel):
    """A tapped delay line whose taps are complex normal, and are drawn anew in every slot.

    Args:
        links: how many fade independently.
        delay_s: by (taps).
        power: by (taps), linear; the sum is 1.
        frequency_hz: where the band is sampled, by (samples).
        rng: the generator to draw from.
        steady: the direct path's share of the power, by (links), or None.
    """

    def __init__(
        self,
        links: int,
        delay_s: Floats,
        power: Floats,
        frequency_hz: Floats,
        rng: np.random.Generator,
        steady: Floats | None,
    ) -> None:
        self._links, self._rng, self._steady, self._first_tap_power = links, rng, steady, power[0]
        self._response = _response(np.sqrt(power / 2), delay_s, frequency_hz)

    def next_power(self, frames: int) -> Singles:
        _, subbands, taps = self._response.shape
        out, step = np.empty((frames, self._links, subbands), np.float32), max(1, 512 // self._links)
        for part in np.split(out, range(step, frames, step)):  # several frames go through the kernel as further links
            drawn = self._rng.standard_normal((len(part) * self._links, 2, taps), np.float32)
            if self._steady is not None:
                by_link = drawn.reshape(len(part), self._links, 2, taps)
                by_link *= np.sqrt(1 - self._steady)[:, None, None]
                by_link[:, :, REAL, 0] += np.sqrt(2 * self._steady / self._first_tap_power)
            gains = np.zeros((2, subbands, len(drawn)), np.float32)
            _gains_of_taps(drawn.transpose(1, 2, 0).copy(), self._response, gains)
            part[:] = (gains[REAL] ** 2 + gains[IMAGINARY] ** 2).T.reshape(part.shape)
        return out


def slots_per_knot(cycles_per_slot: float) -> int:
    """How far apart knots lie, for the largest Doppler shift."""
    return int(np.clip(KNOT_RADIANS / (2 * np.pi * cycles_per_slot + 1e-9), 1, MOST_SLOTS_PER_KNOT))


class Sinusoids:
    """The taps of some links at one knot after another. Each is a sum of paths of the amplitude 1.

        tap(t) = sum over its paths of exp(i (phase + 2 pi f t cos angle))

    Args:
        links: how many fade independently.
        power: of each tap, linear; the sum is 1. A tap has paths in proportion.
        cycles_per_knot: the largest Doppler shift f times the time between two knots.
        rng: the generator to draw from.
        incidence: how the paths of each link arrive.
    """

    def __init__(
        self, links: int, power: Floats, cycles_per_knot: float, rng: np.random.Generator, incidence: Incidence
    ) -> None:
        paths_of_tap = np.ceil(PATHS * power).astype(int)
        self.amplitude = np.sqrt(power / paths_of_tap)
        """The factor that gives each tap its power."""
        self._tap_of = np.repeat(np.arange(len(power)), paths_of_tap)
        self.chunks = chunks = math.ceil(links / CHUNK_LINKS)
        self.width = width = CHUNK_LINKS if chunks > 1 else math.ceil(links / 16) * 16
        shape = (chunks, len(self._tap_of), width)
        incidence = incidence.rearranged(
            lambda values: np.pad(values, (0, chunks * width - links)).reshape(chunks, 1, width)
        )
        # Evenly spaced quantiles give distinct shifts, so time averages converge too.
        order = rng.permuted(np.broadcast_to(np.arange(len(self._tap_of))[:, None], shape), axis=1)
        angle = incidence.scattered_angles_rad((order + rng.random((chunks, 1, width))) / len(self._tap_of))
        self._amplitudes = None
        if (steady := incidence.steady) is not None:
            direct = np.sqrt(steady * paths_of_tap[0] / power[0])  # `amplitude` scales it like the tap's other paths
            amplitudes = np.concatenate([np.broadcast_to(np.sqrt(1 - steady), shape), direct], axis=1)
            self._amplitudes, self._tap_of = amplitudes[:, None].astype(np.float32), np.append(self._tap_of, 0)
            angle = np.concatenate([angle, incidence.direct_angles_rad(rng.random(steady.shape))], axis=1)
        self._first_cycles = rng.random(angle.shape)
        self._cycles_per_knot = cycles_per_knot * np.cos(angle)
        self._turns, self._next_knot = _phasors(self._cycles_per_knot), 0

    def _in_parts(self, out: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Cut the next knots where the phasors are worked out afresh, and do that."""
        while len(out):
            if self._next_knot % EXACT_EVERY_KNOTS == 0:
                self._phasors = _phasors(self._first_cycles + self._next_knot * self._cycles_per_knot)
                if self._amplitudes is not None:
                    self._phasors *= self._amplitudes
            count = min(len(out), EXACT_EVERY_KNOTS - self._next_knot % EXACT_EVERY_KNOTS)
            yield out[:count]
            out, self._next_knot = out[count:], self._next_knot + count

    def add_gains(self, response: Singles, out: Singles) -> None:
        """Add the next knots' gains to `out`, by (knots, chunks, 2, frequencies, width), for the taps' `response`."""
        taps = np.empty((2, response.shape[2], self.width), np.float32)
        for part in self._in_parts(out):
            _gains_at_knots(self._phasors, self._turns, self._tap_of, response, taps, part)

    def fill_taps(self, out: Gains) -> None:
        """Write the next knots' taps, without their `amplitude`, into `out` by (knots, links, at least the taps)."""
        taps = np.empty((2, len(self.amplitude), self.width), np.float32)
        for part in self._in_parts(out):
            _taps_at_knots(self._phasors, self._turns, self._tap_of, taps, part)


class DopplerTaps(FadingModel):
    """A tapped delay line whose taps are sums of sinusoids, as in 3GPP TR 38.901, Section 7.7.2.

    The arguments are those of `BlockFadingTaps`, the largest Doppler shift in cycles per slot, and the incidence.
    """

    def __init__(
        self,
        links: int,
        delay_s: Floats,
        power: Floats,
        frequency_hz: Floats,
        cycles_per_slot: float,
        rng: np.random.Generator,
        incidence: Incidence,
    ) -> None:
        self._links, self._slots_per_knot = links, slots_per_knot(cycles_per_slot)
        self._paths = paths = Sinusoids(links, power, cycles_per_slot * self._slots_per_knot, rng, incidence)
        self._response = _response(paths.amplitude, delay_s, frequency_hz)
        self._knots = np.empty((0, paths.chunks, 2, len(frequency_hz), paths.width), np.float32)
        self._slot = 0  # counted from the first of those knots

    def next_power(self, frames: int) -> Singles:
        kept, chunks, _, subbands, width = self._knots.shape
        knots = np.zeros(((self._slot + frames - 1) // self._slots_per_knot + 4, *self._knots.shape[1:]), np.float32)
        knots[:kept] = self._knots
        self._paths.add_gains(self._response, knots[kept:])
        out = np.empty((frames, subbands, chunks, width), np.float32)
        _interpolate(knots, self._slot, self._slots_per_knot, out)
        passed, self._slot = divmod(self._slot + frames, self._slots_per_knot)
        self._knots = knots[passed:].copy()
        return out.reshape(frames, subbands, -1)[..., : self._links].transpose(0, 2, 1)
