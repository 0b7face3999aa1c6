"""Time-correlated Rayleigh fading by Clarke's model: a sum of equal paths from all directions."""

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats
from allocators.plumbing.jit import kernel, reduction

PATHS = 64  # the power's distribution function is then within 0.002 of Exp(1)


@reduction
def _sum_and_turn(paths: Floats, user: int) -> tuple[float, float]:
    real = imaginary = 0.0
    for path in range(PATHS):
        real += paths[user, 0, path]
        imaginary += paths[user, 1, path]
    for path in range(PATHS):
        x, y = paths[user, 0, path], paths[user, 1, path]
        paths[user, 0, path] = x * paths[user, 2, path] - y * paths[user, 3, path]
        paths[user, 1, path] = x * paths[user, 3, path] + y * paths[user, 2, path]
    return real, imaginary


@kernel
def _advance(paths: Floats, out: NDArray[np.complex128]) -> None:
    for user in range(len(paths)):
        for frame in range(len(out)):
            real, imaginary = _sum_and_turn(paths, user)
            out[frame, user] = complex(real, imaginary)


class ClarkeFading:
    """One run's complex gains: unit mean power, autocorrelation J0(2 pi doppler lag)."""

    def __init__(self, rng: np.random.Generator, users: int, cycles_per_frame: float) -> None:
        # Evenly spaced angles on a half circle give distinct shifts, so time averages converge too.
        angle = np.pi * (np.arange(PATHS) + rng.random((users, 1))) / PATHS
        phasor = np.exp(2j * np.pi * rng.random((users, PATHS))) / np.sqrt(PATHS)
        turn = np.exp(2j * np.pi * cycles_per_frame * np.cos(angle))
        self._paths = np.stack([phasor.real, phasor.imag, turn.real, turn.imag], axis=1)

    def gains(self, frames: int) -> NDArray[np.complex128]:
        """The next frames, shape (frames, users)."""
        out = np.empty((frames, len(self._paths)), complex)
        _advance(self._paths, out)
        return out
