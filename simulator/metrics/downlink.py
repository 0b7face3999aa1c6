"""The measured frames that carry data. Without TDD, they are all measured frames."""

import numpy as np

from allocators.backend import Integers
from simulator.settings.scenario import Scenario


class Downlink:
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
