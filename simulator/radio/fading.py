"""Fast fading: the power gain of each link on each subband, with a mean of 1."""

from collections.abc import Callable

import numpy as np

from simulator.decibels import Powers
from simulator.own import OwnPart
from simulator.radio.base import FadingModel
from simulator.radio.rayleigh import rayleigh
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario
from simulator.settings.sections import is_own


class _NoFading(FadingModel):
    def next_power(self, frames: int) -> Powers:
        return np.ones((frames, self.links, 1))


class _OwnFading(FadingModel):
    def __init__(self, scenario: Scenario, links: int, rng: np.random.Generator, cls: object) -> None:
        super().__init__(scenario, links, rng)
        self._part = OwnPart(
            "channel.fading", cls, FadingModel, (scenario, links, rng), scenario.channel.fading_parameters
        )

    def next_power(self, frames: int) -> Powers:
        power: Powers = self._part.call(lambda: np.array(self._part.instance.next_power(frames), float))
        shape = (frames, self.links, self.scenario.frame.subbands)
        if power.shape not in (shape, (frames, self.links, 1)):
            raise self._part.fault(f"returned the shape {power.shape}, but (frames, links, subbands) is {shape}")
        if not (np.isfinite(power) & (power >= 0)).all():
            raise self._part.fault("returned a power that is negative or not finite")
        return power


FADINGS: dict[str, Callable[[Scenario, int, np.random.Generator], FadingModel]] = {
    "rayleigh": rayleigh,
    "none": _NoFading,
}


def fading_for(scenario: Scenario, inputs: Inputs, links: int, rng: np.random.Generator) -> FadingModel:
    name = scenario.channel.fading
    if is_own(name):
        return _OwnFading(scenario, links, rng, inputs.parts.get(name))
    return FADINGS[name](scenario, links, rng)
