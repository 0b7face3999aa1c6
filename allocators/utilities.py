"""Increasing, strictly concave utilities of the amount served, y.

The methods here are plain NumPy and share no code with the compiled solvers, which is what makes
`certify` an independent check. Every parameter is a scalar or has one value a user.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from allocators.kernels import frame
from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import FINITE, POSITIVE, checked_array

NO_OFFSET = np.zeros(())
UNIT_WEIGHT = np.ones(())
for _constant in (NO_OFFSET, UNIT_WEIGHT):
    _constant.setflags(write=False)


class Curve(NamedTuple):
    """A utility in the kernels' terms."""

    form: int
    shape_name: str = ""
    shape: Floats | None = None


class Utility(ABC):
    """What the utilities share. For a function of your own, use `CustomUtility`."""

    offset: Floats = NO_OFFSET

    def __init__(self, weight: ArrayLike | None) -> None:
        self.weight = UNIT_WEIGHT if weight is None else checked_array("weight", weight, POSITIVE)

    def value(self, served: ArrayLike) -> Floats:
        """Each user's weighted utility."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.weight * self._value(self.offset + np.asarray(served, dtype=float))

    def marginal(self, served: ArrayLike) -> Floats:
        """The derivative of `value`."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.weight * np.exp(self._log_marginal(self.offset + np.asarray(served, dtype=float)))

    @abstractmethod
    def _curve(self) -> Curve: ...

    @abstractmethod
    def _value(self, at: Floats) -> Floats:
        """U without the weight. Here and below, `at` includes the offset."""

    @abstractmethod
    def _log_marginal(self, at: Floats) -> Floats: ...

    @abstractmethod
    def _log_increment(self, at: Floats, extra: Floats) -> Floats:
        """ln(U(at + extra) - U(at))."""

    def _prepare(self, quality: Floats, backlog: Floats, total: float) -> None:  # noqa: B027
        """Get ready for a problem, or raise ValueError."""


class Exponential(Utility):
    """weight * (1 - exp(-y / scale)).

    >>> Exponential(scale=1000).value([0, 1000]).round(4)
    array([0.    , 0.6321])
    """

    def __init__(self, scale: ArrayLike, *, weight: ArrayLike | None = None) -> None:
        super().__init__(weight)
        self.scale = checked_array("scale", scale, POSITIVE)

    def _curve(self) -> Curve:
        return Curve(frame.EXPONENTIAL, "scale", self.scale)

    def _value(self, at: Floats) -> Floats:
        return -np.expm1(-at / self.scale)

    def _log_marginal(self, at: Floats) -> Floats:
        return -at / self.scale - np.log(self.scale)

    def _log_increment(self, at: Floats, extra: Floats) -> Floats:
        return np.log(-np.expm1(-extra / self.scale)) - at / self.scale


class Logarithmic(Utility):
    """weight * ln(offset + y): proportional fairness. With offset 0, an unserved user has -inf."""

    def __init__(self, offset: ArrayLike, *, weight: ArrayLike | None = None) -> None:
        super().__init__(weight)
        self.offset = checked_array("offset", offset, FINITE)

    def _curve(self) -> Curve:
        even = self.weight.ndim == 0 or bool((self.weight == self.weight[..., :1]).all())
        return Curve(frame.EVEN_LOG if even else frame.WEIGHTED_LOG)

    def _value(self, at: Floats) -> Floats:
        return np.log(at)

    def _log_marginal(self, at: Floats) -> Floats:
        return -np.log(at)

    def _log_increment(self, at: Floats, extra: Floats) -> Floats:
        return np.log(np.log1p(extra / at))


class AlphaFair(Utility):
    """weight * (offset + y)^(1 - alpha) / (1 - alpha), and the logarithm at alpha = 1.

    Alpha near 0 approaches maximum throughput, large alpha max-min fairness. Offset 0 is allowed;
    with alpha >= 1 an unserved user then has -inf.
    """

    def __init__(self, alpha: ArrayLike, offset: ArrayLike = 0.0, *, weight: ArrayLike | None = None) -> None:
        super().__init__(weight)
        self.alpha = checked_array("alpha", alpha, POSITIVE)
        self.offset = checked_array("offset", offset, FINITE)

    def _curve(self) -> Curve:
        return Curve(frame.POWER, "alpha", self.alpha)

    def _value(self, at: Floats) -> Floats:
        return np.where(self.alpha == 1, np.log(at), at ** (1 - self.alpha) / (1 - self.alpha))

    def _log_marginal(self, at: Floats) -> Floats:
        return -self.alpha * np.log(at)

    def _log_increment(self, at: Floats, extra: Floats) -> Floats:
        power, growth = 1 - self.alpha, np.log1p(extra / at)
        rising = power * np.log(at + extra) + np.log(-np.expm1(-power * growth) / power)
        falling = power * np.log(at) + np.log(np.expm1(power * growth) / power)
        return np.where(power == 0, np.log(growth), np.where(power > 0, rising, falling))
