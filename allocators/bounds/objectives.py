"""The two problems that the dual solver is given: the ceiling on fair throughput, and the headroom of the GBRs."""

import math
from typing import NamedTuple

import numpy as np

from allocators.bounds.dual import NO_SHARES, Demand, DualSolver, GroupShares
from allocators.kernels.frame import Floats, Integers

# With alpha this near 1, the utility's constant 1 / (1 - alpha) is left out, as it would swamp the digits of the rest.
NEAR_LOG = 0.01


def log_power_mean(log_data: Floats, weight: Floats, alpha: float) -> float:
    """ln of the weighted power mean (sum of w y^(1 - alpha))^(1 / (1 - alpha)); at alpha = 1, of the geometric mean.

    That is the equal amount of data with the same alpha-fair utility. Both arrays have shape (users,), and the
    weights add up to 1.
    """
    if alpha == 1:
        return float((weight * log_data).sum())
    powers = (1 - alpha) * log_data
    largest = powers.max()
    if np.isinf(largest):
        return -np.inf
    return float((largest + np.log((weight * np.exp(powers - largest)).sum())) / (1 - alpha))


class DataLimits(NamedTuple):
    """Limits on each user's data over the run, of shape (users,)."""

    reach_bits: Floats
    """What all resources would carry to the user; positive."""
    least_bits: Floats
    """What its guaranteed bit rate (GBR) requires; 0 without one."""
    cap_bits: Floats
    """The most that it can be credited with: positive, at least `least_bits`, and inf for a full buffer."""

    def of(self, users: Integers) -> "DataLimits":
        return DataLimits(*(bits[users] for bits in self))


class CeilingSolver(DualSolver):
    """Bounds the power mean of the users' data y, by the dual of

        maximise the sum of w(i) y(i)^(1 - alpha) / (1 - alpha),   with least(i) <= y(i) <= cap(i).

    At the price p, a user demands (w / p)^(1 / alpha), clipped to its limits. The problem must be feasible.

    Args:
        limits: of each user's data.
        weight: w, of shape (users,).
        alpha: of the alpha-fair utility (Mo and Walrand, 2000); 1 is the logarithm, or proportional fairness.
        resource: the size of all resources together, in resource units (REs).
        shares: the limits on the groups' shares.
    """

    def __init__(
        self, limits: DataLimits, weight: Floats, alpha: float, resource: float, shares: GroupShares = NO_SHARES
    ) -> None:
        self._weight, self._alpha = weight / weight.sum(), alpha
        # Data is counted in a typical user's amount, so that its powers stay in range. That amount comes
        # from the best shares of time on steady channels.
        log_time = (np.log(self._weight) + (1 - max(alpha, 1)) * np.log(limits.reach_bits)) / max(alpha, 1)
        time = np.exp(log_time - log_time.max())
        typical_bits = np.clip(limits.reach_bits * time / time.sum(), limits.least_bits, limits.cap_bits)
        self._log_unit = log_power_mean(np.log(typical_bits), self._weight, alpha)
        self._reach, self._least, cap = (bits / math.exp(self._log_unit) for bits in limits)
        self._cap = np.minimum(cap, self._reach)
        self._weighted_reach, self._least_fraction = self._weight * self._reach, self._least / self._reach
        super().__init__(limits.reach_bits, resource, shares, self._weighted_reach ** (1 - min(alpha, 1)))

    def _utility(self, data: Floats) -> float:
        power = 1 - self._alpha
        if abs(power) > NEAR_LOG:
            return float(self._weight.dot(data**power) / power)
        return float(self._weight.dot(np.expm1(power * np.log(data)) / power if power else np.log(data)))

    def _log_bound(self, utility: float) -> float:
        """ln of the equal amount of data that has this utility; inf if none has."""
        power = 1 - self._alpha
        if not power:
            return utility
        log_data = (np.log(power * utility) if abs(power) > NEAR_LOG else np.log1p(power * utility)) / power
        return float(log_data) if math.isfinite(log_data) else np.inf

    def _within_limits(self, data: Floats) -> Floats:
        return np.minimum(np.maximum(data, self._least), self._cap)

    def _dual_at_zero(self) -> float:
        with np.errstate(over="ignore"):
            return self._utility(self._cap)

    def _rescaling(self, prices: Floats, cost: float) -> float:
        """Exact if no user reaches or leaves a limit on the way."""
        wanted = (self._weighted_reach / prices) ** (1 / self._alpha)
        data = self._within_limits(wanted)
        costs = prices * data / self._reach
        elastic, left_for_elastic = costs.dot(data == wanted), cost - costs.dot(data != wanted)
        return float((elastic / left_for_elastic) ** self._alpha) if left_for_elastic > 0 else 1.0

    def _demand(self, prices: Floats) -> Demand:
        wanted = (self._weighted_reach / prices) ** (1 / self._alpha)
        data = self._within_limits(wanted)
        fraction, utility, power = data / self._reach, self._utility(data), 1 - self._alpha
        return Demand(
            value=utility - prices.dot(fraction),
            data=fraction,
            hessian=np.diag(np.where(data == wanted, fraction / (self._alpha * prices), 0)),
            scale=power * utility + (abs(power) <= NEAR_LOG),  # the sum of w y^(1 - alpha)
        )

    def _primal(self, received: Floats, demand: Demand) -> tuple[float, Floats]:
        return self._utility(self._within_limits(received * self._reach)), self._least_fraction

    @property
    def log_ceiling(self) -> float:
        """ln of a power mean of the users' bits that no allocation within the limits exceeds."""
        with np.errstate(all="ignore"):
            return self._log_bound(self._upper) + self._log_unit

    def sensitivities(self) -> tuple[Floats, Floats]:
        """How fast `log_ceiling` rises as the requirements are relaxed, which the multipliers tell.

        Returns:
            For each user, the derivative by the fraction of its GBR that it goes without. For each group, that by
            the share that it goes without, which is negative where it gains by passing its maximum.
        """
        users, multipliers = self._users, self._multipliers_of_bound
        with np.errstate(all="ignore"):
            scale = self._demand(multipliers[:users]).scale
            of_users = multipliers[:users] * self._least_fraction - self._weight * self._least ** (1 - self._alpha)
        of_groups = np.bincount(self._entry[users:] - users, (self._factor * multipliers)[users:], self._groups)
        return np.where(self._least > 0, np.maximum(of_users, 0), 0) / scale, of_groups / scale


class HeadroomSolver(DualSolver):
    """Bounds the factor t by which all guaranteed bit rates (GBRs) could be raised, by the dual of

        maximise ln t,   with y(i) >= t guaranteed(i) for every user.

    At the prices p, the best t is 1 / (p . guaranteed).

    Args:
        reach_bits: of shape (users,), what all resources would carry to each user; positive where it has a GBR.
        guaranteed_bits: of shape (users,), over the whole run; positive for at least one user.
        resource: the size of all resources together, in resource units (REs).
        shares: the limits on the groups' shares, which must be kept meanwhile.
    """

    def __init__(self, reach_bits: Floats, guaranteed_bits: Floats, resource: float, shares: GroupShares) -> None:
        self._guaranteed = guaranteed_bits / np.where(reach_bits > 0, reach_bits, 1)
        super().__init__(reach_bits, resource, shares, (guaranteed_bits > 0).astype(float))

    def _log_bound(self, utility: float) -> float:
        return utility

    def _rescaling(self, prices: Floats, cost: float) -> float:
        """The demand costs 1 at any prices."""
        return 1 / cost if cost > 0 else np.inf

    def _demand(self, prices: Floats) -> Demand:
        cost = prices.dot(self._guaranteed)
        data = self._guaranteed / cost
        return Demand(value=-np.log(cost) - 1, data=data, hessian=np.outer(data, data), scale=1.0)

    def _primal(self, received: Floats, demand: Demand) -> tuple[float, Floats]:
        return demand.value + 1, demand.data

    @property
    def headroom(self) -> float:
        """No allocation within the shares has a larger t."""
        return float(np.exp(self._upper))
