"""What several parts need from a `Scenario`, derived once: its flows as arrays, and its measured frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers
from simulator.settings.scenario import Scenario


# A scenario's contracts as arrays, and what a scheduler is shown of them.
class FlowTable:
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


# The measured frames that carry data. Without TDD, they are all measured frames.
class MeasuredFrames:
    def __init__(self, scenario: Scenario) -> None:
        self._period_frames = scenario.frame.period_frames
        first_period = scenario.warmup_frames + np.arange(self._period_frames)
        share = scenario.frame.downlink_share(first_period)
        repeats = (scenario.frames - 1 - first_period) // self._period_frames + 1
        self._first_ones = first_period[share > 0]
        self.frames = int(repeats[share > 0].sum())
        """How many they are."""
        self.resource = scenario.frame.total * float((repeats * share).sum())
        """The resource units that they have in one cell."""

    def numbers(self, places: Integers) -> Integers:
        """The frame numbers at these places among them."""
        periods, place_in_period = np.divmod(places, len(self._first_ones))
        return np.asarray(self._first_ones[place_in_period] + periods * self._period_frames)
