"""A utility made of the user's own NumPy functions.

The compiled algorithms call back into this module, so each of them exists only once.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.kernels import curves, frame
from allocators.kernels.frame import Floats
from allocators.kernels.level import HIGH_END, LOW_END, next_guess, next_streak
from allocators.utilities import Curve, Utility

Elementwise = Callable[[Floats], ArrayLike]
_TINY, _HUGE = float(np.finfo(float).smallest_subnormal), float(np.finfo(float).max)


def _quadrature() -> tuple[Floats, Floats]:
    """Gauss-Legendre on [0, 1], in panels that shrink towards 0, where a marginal falls fastest."""
    edges = np.append(0, np.geomspace(2.0**-12, 1, 13))
    (nodes, weights), half = np.polynomial.legendre.leggauss(10), np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


_NODES, _WEIGHTS = _quadrature()


def _evaluate(name: str, function: Elementwise, points: Floats) -> Floats:
    flat = np.array(points, dtype=float).ravel()
    with np.errstate(all="ignore"):
        result = np.asarray(function(flat), dtype=float)
    if result.shape not in (flat.shape, ()):
        raise ValueError(f"`{name}` must work element by element: shape {flat.shape} gave {result.shape}")
    return (result if result.ndim else np.full(flat.shape, result)).reshape(np.shape(points))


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


class _Table(NamedTuple):
    """The marginal utility at the points on which the functions were checked."""

    points: Floats
    levels: Floats
    """-ln of the marginal at each point."""


class CustomUtility(Utility):
    """U(y) = weight * value(offset + y), for any increasing, strictly concave `value`.

    Each `Problem` tests the functions on the range that it can reach, and raises ValueError with the
    point at which they are decreasing or not concave.

    Args:
        value: maps a float array to one of the same shape, and treats all users alike.
        marginal: the derivative of `value`, in the same form.
        inverse_marginal: the inverse of `marginal`. Without it, the inverse is found numerically.
        weight: positive, and may differ by user; 1 by default.
        offset: added to the amount served, and may differ by user.

    Examples:
        >>> from allocators import Problem, create
        >>> root = CustomUtility(np.sqrt, lambda y: 0.5 / np.sqrt(y))
        >>> create("optimal").allocate(Problem(quality=[1, 0.25], total=10, utility=root)).resource.round(9)
        array([8., 2.])
    """

    def __init__(
        self,
        value: Elementwise,
        marginal: Elementwise,
        inverse_marginal: Elementwise | None = None,
        *,
        weight: ArrayLike | None = None,
        offset: ArrayLike = 0.0,
    ) -> None:
        super().__init__(weight)
        if not (callable(value) and callable(marginal) and callable(inverse_marginal or value)):
            raise ValueError("value, marginal and inverse_marginal must be functions of a NumPy array")
        self.offset = offset  # type: ignore[assignment]
        self._given_value, self._given_marginal, self._given_inverse = value, marginal, inverse_marginal
        self._table = _Table(np.empty(0), np.empty(0))

    def _curve(self) -> Curve:
        return Curve(frame.CUSTOM)

    def _value(self, at: Floats) -> Floats:
        return _evaluate("value", self._given_value, at)

    def _marginal(self, at: Floats) -> Floats:
        return _evaluate("marginal", self._given_marginal, at)

    def _log_marginal(self, at: Floats) -> Floats:
        return np.asarray(np.log(np.minimum(np.maximum(self._marginal(at), _TINY), _HUGE)))

    def _log_increment(self, at: Floats, extra: Floats) -> Floats:
        ends = np.stack(np.broadcast_arrays(at, at + extra))
        values, slopes = self._value(ends), self._marginal(ends)
        rise = values[1] - values[0]
        lost = (rise < 1e-4 * np.abs(values[1])) | (slopes[1] > 0.999 * slopes[0])
        if lost.any():  # the difference has lost its digits there: integrate the marginal instead
            start, width = (np.broadcast_to(part, lost.shape)[lost] for part in (at, extra))
            rise[lost] = width * (self._marginal(start[:, None] + width[:, None] * _NODES) * _WEIGHTS).sum(axis=1)
        rise = np.fmin(np.fmax(rise, extra * slopes[1]), extra * slopes[0])  # as concavity demands
        return np.asarray(np.log(np.maximum(rise, _TINY)))

    def _frozen_for(self, quality: Floats, backlog: Floats, total: float) -> Self:
        other = self._frozen()
        if quality.size:
            reach = other.offset + np.minimum(quality * total, backlog)
            other._cover(float(other.offset.min()), float(reach.max()))
            self._table = other._table  # the next problem need not check this range again
        return other

    def _cover(self, low: float, high: float) -> None:
        """Check the functions on [low, high], and tabulate the marginal there."""
        covered = self._table.points
        if len(covered):
            if covered[0] <= low and high <= covered[-1]:
                return
            low, high = min(low, covered[0]), max(high, covered[-1])
        points = sample_points(low, high)
        marginal = self._marginal(points)
        check_concave(points, self._value(points), marginal)
        if marginal[0] == marginal[-1] == self._marginal(np.array(1e100)) < np.inf and high > low:
            raise ValueError(f"the utility is not strictly concave at y = {low:.6g}: it is a straight line")
        if (inverse := self._given_inverse) is not None:
            probes = marginal[(marginal > 1e-300) & (marginal < 1e300)]
            found = np.clip(_evaluate("inverse_marginal", inverse, probes), low, high)
            wrong = ~np.isclose(self._marginal(found), probes, rtol=1e-6, atol=0)
            if wrong.any():
                at = points[marginal == probes[wrong][0]][0]
                raise ValueError(f"`inverse_marginal` does not undo `marginal` at y = {at:.6g}")
        self._table = _Table(points, np.maximum.accumulate(-self._log_marginal(points)))

    def _invert(self, log_marginal: Floats) -> Floats:
        """The points with these marginals; -inf or inf where they lie outside the checked range."""
        points, levels = self._table
        cell = np.searchsorted(levels, -log_marginal)
        found = np.where(cell == 0, -np.inf, np.inf)
        inside = (cell > 0) & (cell < len(points))
        cell, target = cell[inside], -log_marginal[inside]
        low, high = points[cell - 1], points[cell]
        if (inverse := self._given_inverse) is not None:
            given = _evaluate("inverse_marginal", inverse, np.exp(-target))
            found[inside] = np.fmin(np.fmax(given, low), high)
        elif cell.size:
            found[inside] = self._refine(target, low, high, target - levels[cell - 1], levels[cell] - target)
        return found

    def _refine(self, target: Floats, low: Floats, high: Floats, short: Floats, excess: Floats) -> Floats:
        # SciPy's array root finder costs 20 times as much a call.
        noise, streak = 1e-15 * (1 + np.abs(target)), np.zeros(len(target))
        for _ in range(100):
            unsettled = (np.minimum(short, excess) > noise) & (high - low > 1e-15 * high)
            if not unsettled.any():
                break
            nearer = np.where(short < excess, low, high)
            point = np.where(unsettled, next_guess.py_func(low, high, short, excess, streak), nearer)  # type: ignore[attr-defined]
            miss = -self._log_marginal(point) - target
            low, short = np.where(miss < 0, (point, -miss), (low, short))
            high, excess = np.where(miss < 0, (high, excess), (point, miss))
            streak = next_streak.py_func(streak, np.where(miss < 0, LOW_END, HIGH_END))  # type: ignore[attr-defined]
        return np.where(short < excess, low, high)

    def _answer(self, mailbox: Floats, request: int, count: int) -> None:
        """Replace a kernel's questions in the mailbox by the answers."""
        with np.errstate(all="ignore"):
            if request == curves.LOG_MARGINAL:
                mailbox[:count] = self._log_marginal(mailbox[:count])
            elif request == curves.INVERSE_LOG_MARGINAL:
                mailbox[:count] = self._invert(mailbox[:count])
            else:
                mailbox[:1] = self._log_increment(mailbox[:1], mailbox[1:2])
        if np.isnan(mailbox[:count]).any():
            raise ValueError("the utility is not a number between the points that were checked")


def custom_callback(utility: Utility, scratch: Floats) -> Callable[[int, int], None] | None:
    """What a kernel calls to ask about a custom utility. Keep it alive while the kernel has its id."""
    return partial(utility._answer, scratch[frame.MAILBOX_ROW]) if isinstance(utility, CustomUtility) else None
