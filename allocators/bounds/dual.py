"""The solver of the dual problem of scheduling a whole run in one cell.

The primal problem shares out every resource k, a subband of a slot, so as to maximise a concave utility U of the
users' data y. Relax "y(i) is at most what user i's resources carry" with a multiplier, or price, p(i) >= 0. Relax a
group's minimum share with a >= 0, and its maximum share with b >= 0. That gives the dual function

    D = max over y of [U(y) - p . y]                                               (the users' term)
        + sum over k of size(k) max(0, max over i of [p(i) efficiency(i, k) + a - b])   (the resources' term)
        + sum over groups of [b max_share - a min_share],

where a and b are those of user i's group. By weak duality, D bounds the primal optimum at any multipliers. So poor
multipliers make the bound loose, and never wrong. See Boyd and Vandenberghe, Convex Optimization, chapter 5.

The method is our own combination of standard parts. The inner maximum is smoothed (see `subgradient`), and damped
Newton steps minimise the smoothed function while the smoothing falls. The smoothed shares are also an allocation,
whose utility bounds the optimum from below. The solver has converged when the two bounds meet.

A step needs only sums over the resources, so they can be streamed. Data is counted as a fraction of the user's
*reach*, which is what all resources would carry to it, and resource as a fraction of all. So multipliers are near 1.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.bounds.subgradient import PassSums, solve_in_place
from allocators.kernels.frame import Floats, Integers

# These constants affect the number of passes, and not whether the bound holds. They were checked on 36 scenarios with
# alpha from 0.05 to 20, with and without contracts.
FIRST_SMOOTHING = 0.125  # a larger one costs more rounds of sharpening, and a smaller one more steps in the first
SHARPENING = 3.0  # divides the smoothing in each round; at 4, one scenario did not converge
SHARP_ENOUGH = 3e-4  # a third of the accuracy that is promised; sharpening beyond it only makes the steps harder
LEAST_SMOOTHING = 1e-8  # below this, rounding would decide the shares
# A step moves a multiplier by at most about radius x smoothing, as the Hessian holds only that far.
FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 3.0, 1e-3, 1e9
MOST_RESCALING = 3.0  # of all multipliers together, in one step


class GroupShares(NamedTuple):
    """The limits on the groups' shares of one cell's resource."""

    group: Integers
    """Shape (users,): each user's group, numbered from 0."""
    least: Floats
    """Shape (groups,), from 0 to 1."""
    most: Floats
    """Shape (groups,), from 0 to 1."""


NO_SHARES = GroupShares(np.empty(0, np.int64), np.empty(0), np.empty(0))


class Demand(NamedTuple):
    """The solution of the users' term of the dual function, at some prices."""

    value: float
    """The term itself: U(y) - p . y."""
    data: Floats
    """Shape (users,): the maximising y, as fractions of the reach."""
    hessian: Floats
    """Shape (users, users): minus the derivatives of `data` by the prices."""
    scale: float
    """How much the utility rises if ln of the bound rises by 1."""


class _NewtonSystem(NamedTuple):
    """A point, with what a Newton step from it needs."""

    multipliers: Floats
    smoothing: float
    gradient: Floats
    hessian: Floats
    residual: Floats
    """What the step should cancel: the gradient, with corrections."""


class DualSolver(ABC):
    """Minimises the dual function. A subclass supplies the users' term.

    One *pass* is `add_resources` for all resources of the run, and then `update`. Repeat until `gap` is small.

    Args:
        reach_bits: of shape (users,), what all resources would carry to each user.
        resource: the size of all resources together, in resource units (REs).
        shares: the limits on the groups' shares.
        first_prices: of shape (users,).
    """

    def __init__(self, reach_bits: Floats, resource: float, shares: GroupShares, first_prices: Floats) -> None:
        self._users = users = len(reach_bits)
        self._resource, self._groups = resource, len(shares.least)
        # The multipliers are the users' prices, then those of the minimum shares, then those of the maximum shares.
        # Multiplier j adds factor[j] times itself to entry[j] of the prices that the pass is given.
        with_least, with_most = np.flatnonzero(shares.least > 0), np.flatnonzero(shares.most < 1)
        self._entry = np.concatenate([np.arange(users), users + with_least, users + with_most])
        per_bit = resource / np.where(reach_bits > 0, reach_bits, 1)
        self._factor = np.concatenate([per_bit, np.ones(len(with_least)), -np.ones(len(with_most))])
        self._factor_products = np.outer(self._factor, self._factor)
        self._share_limits = np.concatenate([shares.least[with_least], -shares.most[with_most]])
        self._group = (users + shares.group[: users if len(self._share_limits) else 0]).astype(np.int64)
        self._sums = PassSums(users + self._groups if len(self._group) else users)
        self._multipliers = np.concatenate([first_prices, np.zeros(len(self._share_limits))])
        self._smoothing = FIRST_SMOOTHING
        self.restart()

    @abstractmethod
    def _demand(self, prices: Floats) -> Demand: ...

    @abstractmethod
    def _rescaling(self, prices: Floats, cost: float) -> float:
        """The factor on all prices after which the demand would cost `cost` at these prices."""

    @abstractmethod
    def _primal(self, received: Floats, demand: Demand) -> tuple[float, Floats]:
        """The utility of the received data, if each user had at least the data that is returned with it."""

    @abstractmethod
    def _log_bound(self, utility: float) -> float:
        """ln of the bounded quantity, up to a constant."""

    def _dual_at_zero(self) -> float:
        """The dual function with all multipliers at 0."""
        return np.inf

    def restart(self) -> None:
        """Forget the bounds, which held for a sample of the resources, and keep the multipliers."""
        self._upper, self._lower = self._dual_at_zero(), -np.inf
        self._multipliers_of_bound = np.zeros(len(self._multipliers))
        self.gap = np.inf
        """The fraction by which the bound may be too high. With GBRs or shares that bind, it is an estimate."""
        self._radius = FIRST_RADIUS
        self._last: _NewtonSystem | None = None

    def add_resources(self, levels: NDArray[Any], efficiency: Floats, size: Floats) -> None:
        """Add some resources to this pass. `PassSums.add` describes the arguments."""
        prices: NDArray[Any] = np.bincount(self._entry, self._factor * self._multipliers, len(self._sums.received))
        self._sums.add(levels, efficiency, size / self._resource, prices, self._group, self._smoothing)

    def update(self) -> None:
        """End the pass: update the bounds and the multipliers. Call it under `np.errstate(all="ignore")`."""
        self._update_from(self._sums)
        self._sums.clear()

    def _update_from(self, sums: PassSums) -> None:
        users, tried = self._users, self._multipliers
        received = self._factor * sums.received[self._entry]
        received_cost, shares_cost = tried.dot(received), tried[users:].dot(self._share_limits)
        # Scaling the multipliers and the smoothing together changes no share, so that step needs no pass. It is
        # left out while steps are being rejected, because it could then keep them from ever descending.
        factor = self._rescaling(tried[:users], received_cost - shares_cost) if self._radius > 1 else 1.0
        factor = min(max(factor, 1 / MOST_RESCALING), MOST_RESCALING)
        multipliers, smoothing = factor * tried, factor * self._smoothing
        demand = self._demand(multipliers[:users])
        dual = demand.value + factor * (sums.best_metric - shares_cost)
        duality_gap = self._update_bounds(multipliers, dual, received, demand)
        if self.gap < SHARP_ENOUGH:  # these multipliers are the best start for more resources, too
            self._multipliers, self._smoothing = multipliers, smoothing
            return
        smoothing_loss = factor * (sums.best_metric - received_cost)

        gradient = received - np.concatenate([demand.data, self._share_limits])
        if self._last and not self._judge_step(self._last, tried, gradient):
            self._step_from(self._last)
            return
        hessian = sums.half_hessian + sums.half_hessian.T
        if len(self._group):
            hessian = hessian[np.ix_(self._entry, self._entry)]
        hessian *= self._factor_products / smoothing
        residual = gradient.copy()
        # The rest of the duality gap comes from users who do not get their demand. Reduce the larger part.
        sharpens = max(duality_gap - smoothing_loss, SHARP_ENOUGH * demand.scale) < smoothing_loss
        sharpens &= smoothing > LEAST_SMOOTHING * demand.scale
        # A small share grows exponentially with its price, so an excess is cancelled on the logarithmic scale.
        excess = np.where(demand.data > 0, np.maximum(received[:users] / demand.data, 1), 1)
        np.copyto(residual[:users], received[:users] * np.log(excess), where=excess > 1)
        if sharpens:  # less smoothing acts like higher multipliers all round, and the step makes up for that
            residual += (SHARPENING - 1) * (hessian * multipliers).sum(axis=1)
            hessian *= SHARPENING
            smoothing, self._radius = smoothing / SHARPENING, FIRST_RADIUS
        hessian[:users, :users] += demand.hessian * excess[:, None]
        system = _NewtonSystem(multipliers, smoothing, gradient, hessian, residual)
        self._last = None if sharpens else system
        self._step_from(system)

    def _update_bounds(self, multipliers: Floats, dual: float, received: Floats, demand: Demand) -> float:
        """Keep the best bounds so far, and return this pass's duality gap."""
        if dual < self._upper:
            self._upper, self._multipliers_of_bound = dual, multipliers
        utility, required = self._primal(received[: self._users], demand)
        # An allocation that misses a GBR or a share proves nothing. It is penalised by more than the miss gains.
        missed = np.maximum(np.concatenate([required, self._share_limits]) - received, 0)
        penalty = (2 * multipliers + demand.scale).dot(missed)
        if penalty == 0:
            self._lower = max(self._lower, utility)
            self.gap = self._log_gap(self._upper, self._lower)
        else:
            self.gap = min(self._log_gap(self._upper, self._lower), self._log_gap(dual, utility - penalty))
        return float(dual - utility + penalty)

    def _log_gap(self, upper: float, lower: float) -> float:
        log_lower = self._log_bound(lower)
        return self._log_bound(upper) - log_lower if abs(log_lower) < np.inf else np.inf

    def _judge_step(self, start: _NewtonSystem, end: Floats, gradient: Floats) -> bool:
        """Adapt the radius to the slopes at both ends of the last step. False if the step went uphill on average."""
        step = end - start.multipliers
        slope_before, slope_after = start.gradient.dot(step), gradient.dot(step)
        if slope_after > -slope_before and self._radius > LEAST_RADIUS:
            self._radius /= 4
            return False
        if slope_after < 0.9 * slope_before:  # hardly anything changed, as for a user who seldom meets a rival
            self._radius = min(3 * self._radius, MOST_RADIUS)
        elif slope_after < 0:  # short of the minimum
            self._radius *= 1.5
        elif slope_after > -0.5 * slope_before:  # well beyond it
            self._radius /= 2
        return True

    def _step_from(self, system: _NewtonSystem) -> None:
        """A damped Newton step, projected on multipliers of 0 or more."""
        multipliers, self._smoothing, gradient, hessian, residual = system
        matrix, step = hessian.copy(), -residual
        diagonal = matrix.ravel()[:: len(matrix) + 1]
        diagonal += (np.abs(gradient) / self._radius + 1e-9) / self._smoothing
        if np.count_nonzero(multipliers) < len(multipliers):
            stays_zero = (multipliers == 0) & (gradient >= 0)
            matrix[stays_zero], step[stays_zero] = 0, 0
            diagonal[stays_zero] = 1
        solve_in_place(matrix, step)
        self._multipliers = np.maximum(multipliers + step, 0)
