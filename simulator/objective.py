"""The utility that a cell reports, and its form as one frame's problem.

A utility of the average rate is one of `offset + y`: by equation (12) the new R is
(offset + y) c_max / (w M T), with offset = (w - 1) M T R / c_max.
"""

import copy

import numpy as np

from allocators import AlphaFair, CustomUtility, Exponential, Logarithmic, Utility
from allocators.kernels.frame import Floats
from simulator import queues
from simulator.inputs import Inputs
from simulator.settings import UTILITIES, Scenario, SettingError

LEAST_AVERAGE = 1e-100  # R stops decaying here, so that a long outage leaves every utility finite


class Objective:
    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        settings, window = scenario.utility, scenario.average.window_frames
        top = inputs.amc_table(scenario).efficiency[-1]
        self.slots_in_frame = float(scenario.frame.subchannels * scenario.frame.slots)
        self.weight = np.concatenate([[g.weight] * (s.stop - s.start) for s, g in scenario.members()])
        self.least_average = LEAST_AVERAGE
        self.of_average = settings.name != "exponential"
        self._reported: Utility
        self._posed: Utility
        if settings.name == "exponential":
            self._reported = Exponential(settings.scale_bits)
            self._posed = Exponential(settings.scale_bits / top, weight=self.weight)
        elif settings.name == "alpha-fair" and settings.alpha != 1:
            self.least_average **= 1 / max(1, settings.alpha - 1)
            self._reported = AlphaFair(settings.alpha)
            self._posed = AlphaFair(settings.alpha, weight=self.weight)
        elif settings.name in UTILITIES:
            self._reported, self._posed = Logarithmic(0), Logarithmic(0, weight=self.weight)
        elif inputs.utility is None:
            raise SettingError("utility.name", "pass the custom utility as Inputs(utility=...)")
        else:
            self.of_average = settings.of == "average-rate"
            scale, largest = top, top * scenario.frame.total
            if self.of_average:
                scale = top / (window * self.slots_in_frame)
                largest = max(largest / self.slots_in_frame, scenario.average.initial_rate)
            self._adopt(inputs.utility, scale, largest * (1 + 1e-9))

    def _adopt(self, custom: CustomUtility, scale: float, largest: float) -> None:
        """Pose a custom utility of x as one of y = x / scale."""
        if custom.offset.ndim or custom.weight.shape not in ((), self.weight.shape):
            raise SettingError("utility.name", "a custom utility needs one offset, and one weight or one a user")
        shift, inverse = float(custom.offset), custom._functions[2]
        self.weight = self.weight * custom.weight
        self._reported = CustomUtility(lambda x: custom._value(shift + x), lambda x: custom._marginal(shift + x))
        self._posed = CustomUtility(
            lambda y: custom._value(shift + scale * y),
            lambda y: scale * custom._marginal(shift + scale * y),
            inverse and (lambda marginal: (np.asarray(inverse(marginal / scale)) - shift) / scale),
            weight=self.weight,
        )
        try:
            custom._cover(shift, shift + largest)  # first, so that a refusal is in the user's own units
            self._posed._cover(0.0, largest / scale)
        except ValueError as error:
            raise SettingError("utility.name", str(error)) from None

    def posed(self, offset: Floats) -> Utility:
        """The frame's utility, looking at the caller's offsets."""
        utility = copy.copy(self._posed)
        if self.of_average:
            utility.offset = offset
        return utility

    def values(self, state: Floats) -> Floats:
        """Each user's unweighted utility after the frame's service."""
        return self._reported._value(state[queues.AVERAGE if self.of_average else queues.SERVED_BITS])
