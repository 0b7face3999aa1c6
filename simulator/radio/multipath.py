"""Frequency-selective Rayleigh fading from a tapped delay line.

The gain at frequency f is H(f) = sum_n h_n exp(-2 pi i f delay_n), taken at the middle of each
subband. So the frequency correlation is sum_n power_n exp(-2 pi i df delay_n).

With Doppler, the taps share about PATHS paths of nearly equal power, each from a direction of its
own. The time correlation is then Clarke's, J0(2 pi doppler lag). Without, taps are drawn anew for each frame.

Links lie along the last axis, in chunks that stay in the CPU's cache, so every loop is vector code.
"""

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers, inlined, kernel

Singles = NDArray[np.float32]
PATHS = 64
CHUNK_LINKS = 128
EXACT_EVERY_FRAMES = 512  # single precision drifts, so phasors are worked out afresh this often
REAL, IMAGINARY = 0, 1


@inlined
def _to_power(taps: Singles, response: Singles, gain: Singles, out: Singles, frame: int, first_link: int) -> None:
    """`taps` is (2, taps, links), with an even number of taps, and `response` is (2, subbands, taps)."""
    links = taps.shape[2]
    for subband in range(response.shape[1]):
        for link in range(links):
            gain[REAL, link] = gain[IMAGINARY, link] = 0
        for pair in range(taps.shape[1] // 2):  # two at a time, which halves the stores
            one, two = 2 * pair, 2 * pair + 1
            a, b = response[REAL, subband, one], response[IMAGINARY, subband, one]
            c, d = response[REAL, subband, two], response[IMAGINARY, subband, two]
            for link in range(links):
                x, y = taps[REAL, one, link], taps[IMAGINARY, one, link]
                u, v = taps[REAL, two, link], taps[IMAGINARY, two, link]
                gain[REAL, link] += (a * x - b * y) + (c * u - d * v)
                gain[IMAGINARY, link] += (a * y + b * x) + (c * v + d * u)
        for link in range(min(links, out.shape[1] - first_link)):
            x, y = gain[REAL, link], gain[IMAGINARY, link]
            out[frame, np.uint64(first_link + link), subband] = x * x + y * y


@kernel
def _turn_paths(phasors: Singles, turns: Singles, tap_of: Integers, response: Singles, out: Singles) -> None:
    """`phasors` and `turns` are (chunks, 2, paths, links of a chunk)."""
    chunks, _, paths, links = phasors.shape
    taps, gain = np.empty((2, response.shape[2], links), np.float32), np.empty((2, links), np.float32)
    for chunk in range(chunks):
        phasor, turn = phasors[chunk], turns[chunk]
        for frame in range(len(out)):
            taps.fill(0)
            for path in range(paths):
                tap = np.uint64(tap_of[path])
                for link in range(links):
                    x, y = phasor[REAL, path, link], phasor[IMAGINARY, path, link]
                    a, b = turn[REAL, path, link], turn[IMAGINARY, path, link]
                    taps[REAL, tap, link] += x
                    taps[IMAGINARY, tap, link] += y
                    phasor[REAL, path, link], phasor[IMAGINARY, path, link] = a * x - b * y, a * y + b * x
            _to_power(taps, response, gain, out, frame, chunk * links)


@kernel
def _taps_to_power(taps: Singles, response: Singles, out: Singles) -> None:
    gain = np.empty((2, taps.shape[2]), np.float32)
    _to_power(taps, response, gain, out, 0, 0)


def _phasors(cycles: Floats) -> Singles:
    """(chunks, paths, links) -> (chunks, 2, paths, links)."""
    angle = 2 * np.pi * (cycles - np.rint(cycles))
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).astype(np.float32)


class MultipathFading:
    def __init__(
        self,
        links: int,
        delay_s: Floats,
        power: Floats,
        frequency_hz: Floats,
        cycles_per_frame: float | None,
        rng: np.random.Generator,
    ) -> None:
        self._links, self._rng, self._frame = links, rng, 0
        self._has_doppler = cycles_per_frame is not None
        paths_of_tap = np.ceil(PATHS * power).astype(int)
        # A tap is the sum of its unit phasors, or has a standard normal real and imaginary part.
        amplitude = np.sqrt(power / (paths_of_tap if self._has_doppler else 2))
        response = amplitude * np.exp(-2j * np.pi * np.outer(frequency_hz, delay_s))
        padding = ((0, 0), (0, 0), (0, len(power) % 2))
        self._response = np.pad([response.real, response.imag], padding).astype(np.float32)
        if cycles_per_frame is not None:
            self._tap_of = np.repeat(np.arange(len(power)), paths_of_tap)
            chunks = -(-links // CHUNK_LINKS)
            shape = (chunks, len(self._tap_of), CHUNK_LINKS if chunks > 1 else -(-links // 32) * 32)
            # Evenly spaced angles on a half circle give distinct shifts, so time averages converge too.
            order = rng.permuted(np.broadcast_to(np.arange(shape[1])[:, None], shape), axis=1)
            angle = np.pi * (order + rng.random((chunks, 1, shape[2]))) / shape[1]
            self._first_cycles, self._cycles_per_frame = rng.random(shape), cycles_per_frame * np.cos(angle)
            self._turns = _phasors(self._cycles_per_frame)

    def next_power(self, frames: int) -> Singles:
        out = np.empty((frames, self._links, self._response.shape[1]), np.float32)
        if not self._has_doppler:
            # Frames are independent, so several go through the kernel as further links.
            step = max(1, 512 // self._links)
            for part in np.split(out, range(step, frames, step)):
                taps = self._rng.standard_normal((len(part) * self._links, 2, self._response.shape[2]), np.float32)
                _taps_to_power(taps.transpose(1, 2, 0).copy(), self._response, part.reshape(1, len(taps), -1))
            return out
        done = 0
        while done < frames:
            if self._frame % EXACT_EVERY_FRAMES == 0:
                self._phasors = _phasors(self._first_cycles + self._frame * self._cycles_per_frame)
            count = min(frames - done, EXACT_EVERY_FRAMES - self._frame % EXACT_EVERY_FRAMES)
            _turn_paths(self._phasors, self._turns, self._tap_of, self._response, out[done : done + count])
            done, self._frame = done + count, self._frame + count
        return out
