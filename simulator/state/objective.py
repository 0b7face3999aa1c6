"""The utility that a cell reports, and its form as one frame's problem.

A utility of the average rate is one of `offset + y`: by equation (12) the new R is
(offset + y) c_max / (w M T), with offset = (w - 1) M T R / c_max.
"""

from allocators import AlphaFair, CustomUtility, Exponential, Logarithmic, Utility
from allocators.backend import rescaled, unweighted
from simulator.common.derived import FlowTable
from simulator.link import encoder_for
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import UTILITIES, Scenario
from simulator.settings.sections import SettingError

LEAST_AVERAGE = 1e-100  # R stops decaying here, so that a long outage leaves every utility finite


class Objective:
    def __init__(self, scenario: Scenario, inputs: Inputs, top_efficiency: float | None = None) -> None:
        settings, window = scenario.utility, scenario.average.window_frames
        self.top_efficiency = top = top_efficiency or float(encoder_for(scenario, inputs).efficiency.max())
        """Bits per resource unit at a quality of 1."""
        self.weight = FlowTable(scenario).weight
        self.least_average = LEAST_AVERAGE
        self.of_average = settings.name != "exponential"
        """Whether the utility's argument is R, or else the bits served in the frame."""
        self.frame_utility: Utility
        """The frame's utility, before the offsets are filled in."""
        reported: Utility
        if settings.name == "exponential":
            reported = Exponential(settings.scale_bits)
            self.frame_utility = Exponential(settings.scale_bits / top, weight=self.weight)
        elif settings.name == "alpha-fair" and settings.alpha != 1:
            self.least_average **= 1 / max(1, settings.alpha - 1)
            reported, self.frame_utility = AlphaFair(settings.alpha), AlphaFair(settings.alpha, weight=self.weight)
        elif settings.name in UTILITIES:
            reported, self.frame_utility = Logarithmic(0), Logarithmic(0, weight=self.weight)
        elif inputs.utility is None:
            raise SettingError("utility.name", "pass the custom utility as Inputs(utility=...)")
        else:
            self.of_average = settings.of == "average-rate"
            scale, largest = top, top * scenario.frame.total
            if self.of_average:
                slots_in_frame = scenario.frame.subchannels * scenario.frame.slots
                scale = top / (window * slots_in_frame)
                largest = max(largest / slots_in_frame, scenario.average.initial_rate)
            reported, self.frame_utility = self._adopt(inputs.utility, scale, largest * (1 + 1e-9))
        self.values = unweighted(reported)
        """From each user's R, or bits served, to its unweighted utility."""

    def _adopt(self, custom: CustomUtility, scale: float, largest: float) -> tuple[Utility, Utility]:
        if custom.offset.ndim or custom.weight.shape not in ((), self.weight.shape):
            raise SettingError("utility.name", "a custom utility needs one offset, and one weight or one a user")
        self.weight = self.weight * custom.weight
        try:
            return rescaled(custom, 1.0, largest, self.weight), rescaled(custom, scale, largest, self.weight)
        except ValueError as error:
            raise SettingError("utility.name", str(error)) from None
