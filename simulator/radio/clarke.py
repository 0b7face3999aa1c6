"""Time-correlated Rayleigh fading by Clarke's model: a sum of equal paths from all directions."""

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, kernel, reduction

REAL, IMAGINARY, TURN_REAL, TURN_IMAGINARY = range(4)  # of a path's phasor, and of its turn in one frame
PATHS = 64  # the power's distribution function is then within 0.002 of Exp(1)


@reduction
def _sum_and_turn(paths: Floats, link: int) -> tuple[float, float]:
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
        for frame in range(len(out)):
            real, imaginary = _sum_and_turn(paths, link)
            out[frame, link] = complex(real, imaginary)


class ClarkeFading:
    """One run's complex gains: unit mean power, autocorrelation J0(2 pi doppler lag)."""

    def __init__(self, rng: np.random.Generator, links: int, cycles_per_frame: float) -> None:
        # Evenly spaced angles on a half circle give distinct shifts, so time averages converge too.
        angle = np.pi * (np.arange(PATHS) + rng.random((links, 1))) / PATHS
        phasor = np.exp(2j * np.pi * rng.random((links, PATHS))) / np.sqrt(PATHS)
        turn = np.exp(2j * np.pi * cycles_per_frame * np.cos(angle))
        self._paths = np.stack([phasor.real, phasor.imag, turn.real, turn.imag], axis=1)

    def gains(self, frames: int) -> NDArray[np.complex128]:
        """The next frames, shape (frames, links)."""
        out = np.empty((frames, len(self._paths)), complex)
        _advance(self._paths, out)
        return out
