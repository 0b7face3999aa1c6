"""Bounds under contracts: the ceiling, and how far the guarantees could be raised.

They extend the ceiling's auction. A guarantee is a lower limit on what its user demands. A group
with a minimum share gets a premium a >= 0 on top of its users' offers for each unit of resource,
and one with a maximum share a discount b >= 0. For any such prices, no allocation that keeps the
contracts beats

    the users' surplus  +  sum_goods size * max(0, max_i offer_i)  +  sum_groups (b max_share - a min_share).

The search smooths the maximum, and takes damped Newton steps on prices that stay at or above 0.
Data is counted as a fraction of each user's reach and resource as a fraction of all, so that
prices are of one size.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.bounds.plain import log_level, log_power_mean, utilities
from allocators.bounds.plain_pass import solve_in_place
from allocators.bounds.subgradient import GroupSales, no_group_sales, sell_to_groups
from allocators.kernels.frame import Floats, Integers

FIRST_BLUR, SHARPENING, LEAST_BLUR = 0.1, 3.0, 1e-7
SHARP_ENOUGH = 3e-4  # a bound that the blur raises by less than this is not sharpened further
FIRST_DAMPING, LEAST_DAMPING = 1.0, 1e-8


class Shares(NamedTuple):
    """The groups' contracts on one cell's resource."""

    group: Integers
    """Each user's group, numbered from 0."""
    least: Floats
    """For each group."""
    most: Floats
    resource: float
    """The size of all goods together."""


class Demand(NamedTuple):
    """What the users would buy at some prices."""

    surplus: float
    """Its worth, less its cost."""
    data: Floats
    fall: Floats
    """Minus the derivatives of `data` by the prices."""
    scale: float
    """The worth of a rise of 1 in ln of the bound."""


class _Point(NamedTuple):
    """Prices, with the smoothed bound there and its derivatives."""

    prices: Floats
    value: float
    slope: Floats
    curvature: Floats


class ContractSearch(ABC):
    """`sell` all goods, `update` the prices, and repeat until `gap` is small."""

    def __init__(self, reach: Floats, shares: Shares, first_prices: Floats) -> None:
        self._users, self._groups, self._resource = len(reach), len(shares.least), shares.resource
        self._group = (self._users + shares.group).astype(np.int64)
        self._per_unit = np.append(shares.resource / np.where(reach > 0, reach, 1), np.ones(self._groups))
        # The search's prices are the users', then the premiums, then the discounts. Each acts on one of the auction's.
        with_least, with_most = np.flatnonzero(shares.least > 0), np.flatnonzero(shares.most < 1)
        self._acts_on = np.concatenate([np.arange(self._users), self._users + with_least, self._users + with_most])
        self._sign = np.repeat([1.0, -1.0], [self._users + len(with_least), len(with_most)])
        self._share_asked = np.append(shares.least[with_least], -shares.most[with_most])
        self._prices = np.append(first_prices, np.zeros(len(self._share_asked)))
        self._blur, self._scale = FIRST_BLUR, 1.0
        self._sales = no_group_sales(len(self._per_unit))
        self.change_goods()

    @abstractmethod
    def _demand(self, prices: Floats) -> Demand: ...

    def change_goods(self) -> None:
        """Forget the bound, which held for a sample, and keep the prices."""
        self._upper, self.gap, self._damping = np.inf, np.inf, FIRST_DAMPING
        self._best: _Point | None = None

    def _auction_prices(self, prices: Floats) -> Floats:
        return np.asarray(np.bincount(self._acts_on, self._sign * prices, len(self._per_unit)), float)

    def sell(self, levels: NDArray[Any], efficiency: Floats, size: Floats) -> None:
        """Some of the goods, as for `PriceSearch`."""
        prices, blur = self._auction_prices(self._prices) * self._per_unit, self._blur * self._scale
        sell_to_groups(levels, efficiency, size / self._resource, prices, self._group, blur, self._sales)

    def _point(self, sales: GroupSales, demand: Demand) -> _Point:
        factor = self._sign * self._per_unit[self._acts_on]
        slope = factor * sales.received[self._acts_on] - np.append(demand.data, self._share_asked)
        curvature = sales.response[np.ix_(self._acts_on, self._acts_on)] * np.outer(factor, factor)
        curvature /= self._blur * self._scale
        curvature[: self._users, : self._users] += demand.fall
        paid_for_shares = (self._prices[self._users :] * self._share_asked).sum()
        return _Point(self._prices, demand.surplus + sales.revenue[1] - paid_for_shares, slope, curvature)

    def update(self) -> None:
        """Call it under `np.errstate(all="ignore")`."""
        sales, self._sales = self._sales, no_group_sales(len(self._per_unit))
        demand = self._demand(self._prices[: self._users])
        point, best = self._point(sales, demand), self._best
        if best is not None and not point.value <= best.value:
            self._damping *= 8
            self._step_from(best)
            return
        self._best, self._damping = point, max(self._damping / 4, LEAST_DAMPING)
        self._upper = min(self._upper, point.value - sales.revenue[1] + sales.revenue[0])
        self._prices_of_bound = point.prices
        # The bound is above the optimum for two reasons: blurred sharing, and sales that do not match the demand.
        blurred = sales.revenue[0] - (self._auction_prices(point.prices) * self._per_unit * sales.received).sum()
        mismatch = ((point.prices + demand.scale * (point.slope < 0)) * np.abs(point.slope)).sum()
        self.gap = float((blurred + mismatch) / demand.scale)
        if max(mismatch, SHARP_ENOUGH * demand.scale) < blurred and self._blur > LEAST_BLUR:
            self._sharpen(point, demand)
        elif not 1 / SHARPENING < demand.scale / self._scale < SHARPENING:  # a large alpha moves it far
            self._scale, self._best = demand.scale, None
        else:
            self._step_from(point)

    def _sharpen(self, point: _Point, demand: Demand) -> None:
        """Less blur acts on the sales like higher prices all round. The step makes up for that in advance."""
        users = self._users
        rise = (point.curvature * point.prices).sum(axis=1)
        rise[:users] -= (demand.fall * point.prices[:users]).sum(axis=1)
        self._best = point._replace(slope=point.slope + rise * (1 - 1 / SHARPENING))
        self._step_from(self._best)
        self._blur /= SHARPENING

    def _step_from(self, point: _Point) -> None:
        free = np.flatnonzero((point.prices > 0) | (point.slope < 0))
        matrix = point.curvature[np.ix_(free, free)] + np.eye(len(free)) * self._damping / self._scale
        step = -point.slope[free].reshape(1, -1)
        solve_in_place(matrix, step)
        self._prices = point.prices.copy()
        self._prices[free] = np.maximum(point.prices[free] + step[0], 0)


class HeadroomSearch(ContractSearch):
    """Bounds the largest t such that each user can have t times its guarantee. The users' utility is ln t.

    Args:
        reach: the data that each user would get from all goods; positive where it has a guarantee.
        guaranteed: data, for each user; positive for some.
        shares: what must be kept meanwhile.
    """

    def __init__(self, reach: Floats, guaranteed: Floats, shares: Shares) -> None:
        self._guaranteed = guaranteed / np.where(reach > 0, reach, 1)
        super().__init__(reach, shares, (guaranteed > 0).astype(float))

    def _demand(self, prices: Floats) -> Demand:
        cost = (prices * self._guaranteed).sum()
        data = self._guaranteed / cost
        return Demand(-np.log(cost) - 1, data, np.outer(data, data), 1.0)

    @property
    def headroom(self) -> float:
        return float(np.exp(self._upper))


class DataLimits(NamedTuple):
    """The data of each user."""

    reach: Floats
    """From all goods; positive."""
    least: Floats
    cap: Floats
    """Positive, at least `least`, and inf for a full buffer."""


class ContractCeilingSearch(ContractSearch):
    """Bounds the power mean of the users' data, among the allocations that keep the contracts. There must be one."""

    def __init__(self, limits: DataLimits, shares: Shares, weight: Floats, alpha: float) -> None:
        self._weight, self._alpha = weight / weight.sum(), alpha
        # Start from the best shares of time on steady channels, and count data in their power mean.
        log_time = (np.log(self._weight) + (1 - max(alpha, 1)) * np.log(limits.reach)) / max(alpha, 1)
        time = np.exp(log_time - log_time.max())
        first = np.clip(limits.reach * time / time.sum(), limits.least, limits.cap)
        self._log_unit = log_power_mean(np.log(first), self._weight, alpha)
        self._reach, self._least, cap = (data / np.exp(self._log_unit) for data in limits)
        self._cap = np.minimum(cap, self._reach)
        super().__init__(limits.reach, shares, np.ones(len(weight)))

    def _demand(self, prices: Floats) -> Demand:
        wanted = (self._weight * self._reach / prices) ** (1 / self._alpha)
        data = np.clip(wanted, self._least, self._cap)
        fraction = data / self._reach
        surplus = (utilities(np.log(data), self._weight, self._alpha) - prices * fraction).sum()
        fall = np.diag(np.where(data == wanted, fraction / (self._alpha * prices), 0))
        return Demand(surplus, fraction, fall, (self._weight * data ** (1 - self._alpha)).sum())

    @property
    def log_ceiling(self) -> float:
        """ln of a power mean of the users' data that no allocation exceeds, if it keeps the contracts."""
        with np.errstate(all="ignore"):
            return log_level(self._upper, self._alpha) + self._log_unit

    def gains(self) -> tuple[Floats, Floats]:
        """How fast `log_ceiling` rises as contracts give way.

        For each user, by the fraction of its guarantee that it goes without. For each group, by the share that it
        goes without, which is negative where it gains by taking more than its maximum.
        """
        prices = self._auction_prices(self._prices_of_bound)
        with np.errstate(all="ignore"):
            scale = self._demand(prices[: self._users]).scale
            beyond_worth = prices[: self._users] * self._least / self._reach - self._weight * self._least ** (
                1 - self._alpha
            )
        return np.where(self._least > 0, np.maximum(beyond_worth, 0), 0) / scale, prices[self._users :] / scale
