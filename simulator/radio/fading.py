"""Fast fading: the power gain of each link on each subband, with a mean of 1."""

from abc import ABC, abstractmethod

import numpy as np

from simulator.decibels import Powers
from simulator.own import OwnPart
from simulator.radio.rayleigh import rayleigh
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario
from simulator.settings.sections import is_own


class FadingModel(ABC):
    """Subclass this for a fading model of your own. Each run gets an instance, and so does each faded interferer.

    Args:
        scenario: all settings.
        links: how many users there are, each with a link that fades on its own.
        rng: the seeded generator to draw from.
    """

    def __init__(self, scenario: Scenario, links: int, rng: np.random.Generator) -> None:
        self.scenario, self.links, self.rng = scenario, links, rng

    @abstractmethod
    def next_power(self, frames: int) -> Powers:
        """The next power gains, by (frames, links, subbands). The last axis has length 1 if all subbands fade alike."""


class _Rayleigh(FadingModel):
    def __init__(self, scenario: Scenario, links: int, rng: np.random.Generator) -> None:
        self._draw = rayleigh(scenario, links, rng)

    def next_power(self, frames: int) -> Powers:
        return self._draw(frames)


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


FADINGS: dict[str, type[FadingModel]] = {"rayleigh": _Rayleigh, "none": _NoFading}


def fading_for(scenario: Scenario, inputs: Inputs, links: int, rng: np.random.Generator) -> FadingModel:
    name = scenario.channel.fading
    if is_own(name):
        return _OwnFading(scenario, links, rng, inputs.parts.get(name))
    return FADINGS[name](scenario, links, rng)
