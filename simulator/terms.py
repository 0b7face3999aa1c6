"""A scenario's contracts as arrays, and what a scheduler is shown of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from simulator.records import Delivery
from simulator.settings.scenario import Scenario


class Terms:
    """The same in every cell. Rates are bits in a frame, by (users,), and shares are by (groups,)."""

    def __init__(self, scenario: Scenario) -> None:
        sizes = np.array([users.stop - users.start for users, _ in scenario.members()])
        groups, bits_per_mbps = [group for _, group in scenario.members()], 1e6 * scenario.frame.duration_s
        self.group = np.repeat(np.arange(len(groups)), sizes)
        self.guaranteed_bits = bits_per_mbps * np.repeat([group.guaranteed_mbps for group in groups], sizes)
        self.limit_bits = bits_per_mbps * np.repeat([group.limit_mbps or np.inf for group in groups], sizes)
        self.min_share = np.where(sizes > 0, [group.min_share for group in groups], 0.0)
        self.max_share = np.where(sizes > 0, [group.max_share for group in groups], 1.0)
        self._is_member = np.equal.outer(self.group, np.arange(len(groups))).astype(float)

    def by_group(self, values: NDArray[Any]) -> Floats:
        """From finite values by (rows, users) to their sums by (rows, groups)."""
        return np.asarray(np.einsum("ru,ug->rg", values, self._is_member))


class ShownContracts:
    """The fields of a `Problem` that only a scenario with contracts fills."""

    def __init__(self, scenario: Scenario, runs: int, top_efficiency: float) -> None:
        terms, frame, rows = Terms(scenario), scenario.frame, runs * scenario.cells
        of_users = {
            "guaranteed_rate": terms.guaranteed_bits / top_efficiency,
            "limit_rate": terms.limit_bits / top_efficiency,
            "min_share": terms.min_share[terms.group],
            "max_share": terms.max_share[terms.group],
        }
        self.fixed_hints = {name: np.tile(values, (rows, 1)) for name, values in of_users.items()}
        self.hints = {name: np.zeros(rows * scenario.users) for name in ("last_delivered", "last_share")}
        self._top_efficiency = top_efficiency
        self._mean_resource = frame.total * frame.downlink_share(range(frame.period_frames)).mean()

    def note(self, delivery: Delivery) -> None:
        """After each frame that carries data."""
        np.divide(delivery.delivered_bits, self._top_efficiency, out=self.hints["last_delivered"])
        np.divide(delivery.resource, self._mean_resource, out=self.hints["last_share"])
