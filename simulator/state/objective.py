"""The utility that a cell reports, and its form in one frame's `Problem`."""

from allocators import AlphaFair, CustomUtility, Exponential, Logarithmic, Utility
from allocators.backend import rescaled, unweighted
from simulator.common.derived import FlowTable
from simulator.link import encoder_for
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import UTILITIES, Scenario
from simulator.settings.sections import SettingError

LEAST_AVERAGE = 1e-100  # R stops decaying here, so that a long outage leaves every utility finite


class Objective:
    """The scenario's utility U, and the users' weights.

    U is a function of the bits served in a frame, or of the average rate R after it. A `Problem` counts the amount
    served, y, in REs at the top efficiency c_max. By equation (12) of Lee, Huang and Chen (IEEE TVT, 2012),

        new R = (offset + y) c_max / (w M T),    offset = (w - 1) M T R / c_max,

    where w is the averaging window in frames, M the subchannels (PRBs) and T the slots (OFDM symbols) of a frame.
    So a utility of R is given to the scheduler as one of offset + y.
    """

    def __init__(self, scenario: Scenario, inputs: Inputs, top_efficiency: float | None = None) -> None:
        settings, window = scenario.utility, scenario.average.window_frames
        self.top_efficiency = top = top_efficiency or float(encoder_for(scenario, inputs).efficiency.max())
        """Bits per resource unit (RE) at a quality of 1."""
        self.weight = FlowTable(scenario).weight
        """By (users,)."""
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
                prb_symbols = scenario.frame.subchannels * scenario.frame.slots
                scale = top / (window * prb_symbols)
                largest = max(largest / prb_symbols, scenario.average.initial_rate)
            reported, self.frame_utility = self._rescale_custom(inputs.utility, scale, largest * (1 + 1e-9))
        self.values = unweighted(reported)
        """From each user's R, or bits served, to its unweighted utility."""

    def _rescale_custom(self, custom: CustomUtility, scale: float, largest: float) -> tuple[Utility, Utility]:
        """A custom utility as it is reported, and as a function of the amount served. Its weights join the groups'."""
        if custom.offset.ndim or custom.weight.shape not in ((), self.weight.shape):
            raise SettingError("utility.name", "a custom utility needs one offset, and one weight or one a user")
        self.weight = self.weight * custom.weight
        try:
            return rescaled(custom, 1.0, largest, self.weight), rescaled(custom, scale, largest, self.weight)
        except ValueError as error:
            raise SettingError("utility.name", str(error)) from None
