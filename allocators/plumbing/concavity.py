"""Testing on a grid that a user's function is increasing and strictly concave."""

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats


def sample_points(low: float, high: float) -> Floats:
    """Even steps, and geometric ones towards the low end, where a marginal may have no bound."""
    fractions = np.concatenate([np.geomspace(1e-60, 1e-12, 96), np.geomspace(1e-12, 1, 1024), np.linspace(0, 1, 1025)])
    return np.unique(np.minimum(low + (high - low) * fractions, high))


def check_concave(points: Floats, value: Floats, marginal: Floats) -> None:
    """Raise ValueError, with the first point at which the samples break a rule."""

    def refuse(broken: NDArray[np.bool_], fault: str) -> None:
        if broken.any():
            i = int(broken.argmax())
            raise ValueError(
                f"the utility {fault} at y = {points[i]:.6g} (value {value[i]:.6g}, marginal {marginal[i]:.6g})"
            )

    refuse(np.isnan(value) | np.isnan(marginal) | (value == np.inf), "is not a number")
    finite = np.isfinite(value)
    # 1 - exp(-y) has the rounding error of 1 even where it is tiny, hence the absolute terms.
    noise = 1e-14 * (1 + np.abs(value[:-1]) + np.abs(value[1:])) + 1e-12 * abs(value[-1] if finite[-1] else 0)
    with np.errstate(invalid="ignore", over="ignore"):
        rise, width = np.diff(value), np.diff(points)
        refuse((marginal < 0) | np.append(rise < -noise, False), "is decreasing")
        refuse(marginal[:1] == 0, "is not concave and increasing: its marginal starts from 0")
        refuse(marginal > np.minimum.accumulate(marginal) * (1 + 1e-9), "is not concave: its marginal rises")
        # A concave function rises by no more than its slope at the left end, no less than at the right.
        too_steep = rise > marginal[:-1] * width * (1 + 1e-4) + noise
        too_flat = rise < marginal[1:] * width * (1 - 1e-4) - noise
    refuse(finite[:-1] & (too_steep | too_flat), "is not concave, or `marginal` is not its derivative,")
