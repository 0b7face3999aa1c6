"""The long-run ceiling: the best alpha-fair utility of total data that any scheduler could reach.

Every subband of every frame is a good. For any prices p >= 0 on the users' data, no allocation beats

    sum_i max_{y <= cap_i} (U_i(y) - p_i y)  +  sum_goods size * max_i p_i efficiency_i.

That is the upper bound. Sharing each good in proportion to (p_i efficiency_i) ^ sharpness is a real
allocation, and so gives a lower bound. Newton's method moves the prices until each user receives
what it demands at its price, while the sharpness rises, until the two bounds meet.

A step needs only sums over the goods, so they can be streamed, and a sample gives a good start.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.bounds.plain_pass import common_shift, newton_steps, no_sales, sell
from allocators.kernels.frame import Floats

FIRST_SHARPNESS, SHARPENING, MOST_SHARPNESS = 8.0, 3.0, 1e7
# A price moves by at most about radius / sharpness in a step. The radius adapts to how steps turn out.
FIRST_RADIUS, LEAST_RADIUS = 2.0, 0.1
SAME_DIRECTION = 0.95  # a cosine
NEAR_LOG = 0.01


def log_power_mean(log_data: Floats, weight: Floats, alpha: float) -> float:
    """ln of the equal amount of data that would give the same alpha-fair utility. The weights sum to 1."""
    if alpha == 1:
        return float((weight * log_data).sum())
    powers = (1 - alpha) * log_data
    largest = powers.max()
    if np.isinf(largest):
        return -np.inf
    return float((largest + np.log((weight * np.exp(powers - largest)).sum())) / (1 - alpha))


def utilities(log_data: Floats, weight: Floats, alpha: float) -> Floats:
    """Weighted and alpha-fair. Near alpha = 1 a constant is left out, which would swamp the rest."""
    power = 1 - alpha
    if abs(power) > NEAR_LOG:
        return np.asarray(weight * np.exp(power * log_data) / power)
    return np.asarray(weight * (np.expm1(power * log_data) / power if power else log_data))


def log_level(utility: float, alpha: float) -> float:
    """ln of the equal amount of data whose `utilities` add up to this; inf if none does."""
    power = 1 - alpha
    if not power:
        return utility
    level = (np.log(power * utility) if abs(power) > NEAR_LOG else np.log1p(power * utility)) / power
    return float(level) if np.isfinite(level) else np.inf


class PriceSearch:
    """`sell` all goods, `update` the prices, and repeat until `gap` is small.

    Args:
        reach: the data that each user would get from all goods; positive.
        cap: the data that each user has; positive, and inf for a full buffer.
        weight: of each user's utility.
        alpha: of the alpha-fair utility; 1 is the logarithm.
    """

    def __init__(self, reach: Floats, cap: Floats, weight: Floats, alpha: float) -> None:
        self._weight, self._alpha = weight / weight.sum(), alpha
        self._log_weight = np.log(self._weight)
        log_fair_share = np.log(reach) + self._log_weight
        # Data is counted in typical shares, so that its powers stay in range.
        self.log_unit = float((self._weight * np.minimum(log_fair_share, np.log(cap))).sum())
        self._log_cap = np.log(np.minimum(reach, cap)) - self.log_unit
        self.log_price = self._log_weight - min(alpha, 1) * (log_fair_share - self.log_unit)
        self.sharpness = FIRST_SHARPNESS
        self._sales = no_sales(len(reach))
        self.change_goods()

    def change_goods(self) -> None:
        """Forget the bounds, which held for a sample, and keep the prices."""
        self._upper, self._lower = log_power_mean(self._log_cap, self._weight, self._alpha), -np.inf
        self._radius = FIRST_RADIUS
        self._excess: Floats | None = None

    @property
    def log_ceiling(self) -> float:
        """ln of a power mean of the users' data that no allocation exceeds."""
        return self._upper + self.log_unit

    @property
    def gap(self) -> float:
        """The ceiling is at most this fraction above the optimum."""
        return self._upper - self._lower

    def _adapt_radius(self, excess: Floats) -> None:
        """`excess` is what each user received beyond its demand, as a share of the worth of all sales."""
        last, self._excess = self._excess, excess
        if last is None:
            self._radius *= 1.2
        elif (excess * last).sum() > SAME_DIRECTION * np.sqrt((excess**2).sum() * (last**2).sum()):
            # Nobody overshot. A user who seldom meets a rival may have a long way to go before anything changes.
            self._radius = min(2 * self._radius, self.sharpness + FIRST_RADIUS)
        elif np.abs(excess).sum() < np.abs(last).sum():
            self._radius *= 1.2
        else:
            self._radius = max(self._radius / 3, LEAST_RADIUS)

    def sell(self, levels: NDArray[Any], efficiency: Floats, size: Floats) -> None:
        """Some goods: indices into `efficiency` by (frames, subbands, users), and sizes by (frames, subbands)."""
        sell(levels, efficiency * np.exp(-self.log_unit), size, self.log_price, self.sharpness, self._sales)

    def update(self) -> None:
        """Call it under `np.errstate(all="ignore")`."""
        sales, self._sales = self._sales, no_sales(len(self.log_price))
        # Scaling all prices changes no sale, so the best common factor costs no pass over the goods.
        log_received = np.log(sales.received)
        shift = common_shift(self.log_price, self._log_weight, self._log_cap, self._alpha, sales.received)
        self.log_price = self.log_price + shift
        log_wanted = (self._log_weight - self.log_price) / self._alpha
        log_demand, log_served = np.minimum(log_wanted, self._log_cap), np.minimum(log_received, self._log_cap)
        budget, spent = np.exp(self.log_price + log_demand), np.exp(self.log_price + log_received)
        surplus, revenue = (
            (utilities(log_demand, self._weight, self._alpha) - budget).sum(),
            sales.revenue[0] * np.exp(shift),
        )
        self._upper = min(self._upper, log_level(surplus + revenue, self._alpha))
        self._lower = max(self._lower, log_power_mean(log_served, self._weight, self._alpha))

        all_spent = spent.sum()
        self._adapt_radius((spent - budget) / all_spent)
        elasticity = (log_wanted < self._log_cap) / self._alpha
        steps = newton_steps(sales, log_demand, self._log_cap, elasticity, self.sharpness, self._radius)
        self.log_price += steps[0]
        # The distance between the bounds has two parts: users who do not get their demand, and blurred sharing.
        mismatch, blur = (
            surplus + all_spent - utilities(log_served, self._weight, self._alpha).sum(),
            revenue - all_spent,
        )
        if mismatch < blur and self.sharpness < MOST_SHARPNESS:
            self.log_price += np.clip(steps[1], -5 / self.sharpness, 5 / self.sharpness) * (1 - 1 / SHARPENING)
            self.sharpness *= SHARPENING
            self._radius, self._excess = FIRST_RADIUS, None
