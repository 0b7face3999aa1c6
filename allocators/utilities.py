"""Increasing, strictly concave utilities of the amount served, y.

The methods here are plain NumPy and share no code with the compiled solvers, which is what makes
`certify` an independent check.
"""

from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from allocators.kernels import frame
from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import FINITE, POSITIVE, as_floats, checked_array, read_only

NO_OFFSET, UNIT_WEIGHT = read_only(np.zeros(())), read_only(np.ones(()))
PARAMETERS = {"weight": POSITIVE, "offset": FINITE, "scale": POSITIVE, "alpha": POSITIVE}
_MATHEMATICS = ("value", "marginal", "_curve", "_value", "_log_marginal", "_log_increment")
_USE_CUSTOM = "for a function of your own, use CustomUtility(value, marginal)"


class Curve(NamedTuple):
    """How the kernels know a utility: its form (see `kernels.frame`), and the name of that form's parameter."""

    form: int
    parameter_name: str = "weight"


class Utility:
    """The base class of the utilities: increasing, strictly concave functions U(y) of the amount y that is served.

    y is in resource units (REs) at quality 1. For a function of your own, use `CustomUtility`, not a subclass.

    Every parameter is a scalar, or has shape (users,) or (problems, users). Assigning to one checks
    it as the constructor does. A `Problem` keeps the values that its utility had when it was made.

    Args:
        weight: multiplies each user's utility. None stands for 1.
    """

    weight: Floats = UNIT_WEIGHT
    """Multiplies each user's utility."""
    offset: Floats = NO_OFFSET
    """Added to the amount served, in its unit."""
    _parameters: tuple[str, ...] = ("weight", "offset")
    _in_problem = False

    def __init__(self, weight: ArrayLike | None) -> None:
        if weight is not None:
            self.weight = weight  # type: ignore[assignment]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _MATHEMATICS:
            raise ValueError(f"the solvers would ignore a replaced `{name}`; {_USE_CUSTOM}")
        if name in self._parameters:
            if self._in_problem:
                raise ValueError(f"the utility of a Problem is read-only; set {name} on a copy, and make a new Problem")
            value = checked_array(name, 1.0 if value is None and name == "weight" else value, PARAMETERS[name])
        object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Copies and unpickled utilities are checked anew, and belong to no problem."""
        for name, value in state.items():
            if name != "_in_problem":
                setattr(self, name, value)

    def value(self, served: ArrayLike) -> Floats:
        """Each user's weighted utility, for amounts served whose last axis is the user."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.weight * self._value(self.offset + _plain(served))

    def marginal(self, served: ArrayLike) -> Floats:
        """The derivative of `value`, with the same shapes."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.weight * np.exp(self._log_marginal(self.offset + _plain(served)))

    def _curve(self) -> Curve:
        raise NotImplementedError(_USE_CUSTOM)

    def _value(self, at: Floats) -> Floats:
        """U without the weight. Here and below, `at` includes the offset."""
        raise NotImplementedError(_USE_CUSTOM)

    def _log_marginal(self, at: Floats) -> Floats:
        raise NotImplementedError(_USE_CUSTOM)

    def _log_increment(self, at: Floats, extra: Floats) -> Floats:
        """ln(U(at + extra) - U(at))."""
        raise NotImplementedError(_USE_CUSTOM)

    def _frozen(self, **trusted: Floats) -> Self:
        """A read-only copy for a problem. The parameters given are not checked."""
        other = object.__new__(type(self))
        state = other.__dict__
        state.update(self.__dict__, **trusted)
        state["_in_problem"] = True
        return other

    def _frozen_for(self, quality: Floats, backlog: Floats, total: float) -> Self:
        """A read-only copy that is ready for this problem; ValueError if there can be none."""
        return self._frozen()


def _plain(served: ArrayLike) -> Floats:
    return served if type(served) is np.ndarray and served.dtype == float else as_floats("served", served)


def check_solvable(utility: Utility) -> None:
    """Raise ValueError for a subclass with formulas of its own."""
    cls: type = type(utility)
    _check_class(cls)


@cache
def _check_class(cls: Any) -> None:
    """The kernels know the built-in formulas only, so they would silently ignore a subclass's own."""
    ours = next(base for base in cls.__mro__ if base.__module__.partition(".")[0] == "allocators")
    if ours is Utility:
        raise ValueError(f"the solvers cannot use {cls.__name__}, a subclass of Utility; {_USE_CUSTOM}")
    for name in (*_MATHEMATICS, *ours._parameters, "__setattr__", "__getattribute__"):
        if getattr(cls, name, None) is not getattr(ours, name, None):
            raise ValueError(f"{cls.__name__} overrides `{name}`, which the solvers would ignore; {_USE_CUSTOM}")


class Exponential(Utility):
    """U(y) = weight * (1 - exp(-y / scale)): a user is nearly satisfied after a few times `scale`.

    Lee, Huang and Chen (DOI 10.1109/TVT.2012.2185719) use it in their examples.

    Args:
        scale: positive, in the unit of the amount served.
        weight: positive; 1 by default.

    Examples:
        >>> Exponential(scale=1000).value([0, 1000]).round(4)
        array([0.    , 0.6321])
    """

    scale: Floats
    _parameters = ("weight", "offset", "scale")

    def __init__(self, scale: ArrayLike, *, weight: ArrayLike | None = None) -> None:
        super().__init__(weight)
        self.scale = scale  # type: ignore[assignment]

    def _curve(self) -> Curve:
        if self.offset is not NO_OFFSET and self.offset.any():
            raise ValueError("Exponential takes no offset; multiply the weight by exp(-offset / scale) instead")
        return Curve(frame.EXPONENTIAL, "scale")

    def _value(self, at: Floats) -> Floats:
        return -np.expm1(-at / self.scale)

    def _log_marginal(self, at: Floats) -> Floats:
        return -at / self.scale - np.log(self.scale)

    def _log_increment(self, at: Floats, extra: Floats) -> Floats:
        return np.log(-np.expm1(-extra / self.scale)) - at / self.scale


class Logarithmic(Utility):
    """U(y) = weight * ln(offset + y): proportional fairness (Kelly, 1997).

    With offset = (W - 1) x the average rate over W frames, it is ln of the next average rate, up to a constant.

    Args:
        offset: what the user has had already, in the unit of the amount served. With 0, an unserved
            user has a utility of -inf.
        weight: positive; 1 by default.
    """

    def __init__(self, offset: ArrayLike, *, weight: ArrayLike | None = None) -> None:
        super().__init__(weight)
        self.offset = offset  # type: ignore[assignment]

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
    """U(y) = weight * (offset + y)^(1 - alpha) / (1 - alpha), and the logarithm at alpha = 1.

    This is the alpha-fair family of Mo and Walrand (2000).

    Args:
        alpha: positive. Near 0 it approaches maximum throughput, and when large, max-min fairness.
        offset: what the user has had already, in the unit of the amount served. With 0 and
            alpha >= 1, an unserved user has a utility of -inf.
        weight: positive; 1 by default.
    """

    alpha: Floats
    _parameters = ("weight", "offset", "alpha")

    def __init__(self, alpha: ArrayLike, offset: ArrayLike = 0.0, *, weight: ArrayLike | None = None) -> None:
        super().__init__(weight)
        self.alpha = alpha  # type: ignore[assignment]
        self.offset = offset  # type: ignore[assignment]

    def _curve(self) -> Curve:
        return Curve(frame.POWER, "alpha")

    def _value(self, at: Floats) -> Floats:
        return np.where(self.alpha == 1, np.log(at), at ** (1 - self.alpha) / (1 - self.alpha))

    def _log_marginal(self, at: Floats) -> Floats:
        return -self.alpha * np.log(at)

    def _log_increment(self, at: Floats, extra: Floats) -> Floats:
        power, growth = 1 - self.alpha, np.log1p(extra / at)
        rising = power * np.log(at + extra) + np.log(-np.expm1(-power * growth) / power)
        falling = power * np.log(at) + np.log(np.expm1(power * growth) / power)
        return np.where(power == 0, np.log(growth), np.where(power > 0, rising, falling))
