"""Fast fading: the power gain of each link on each subband, with a mean of 1."""

import pkgutil
from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np

from simulator.decibels import Powers
from simulator.settings.scenario import Scenario

FADING = {
    "rayleigh": "simulator.radio.rayleigh:rayleigh",
    "none": "simulator.radio.fading:NoFading",
}
"""Each is called with (scenario, links, rng), and returns a `Fading`."""


class Fading(Protocol):
    def next_power(self, frames: int) -> Powers:
        """A new array by (frames, links, subbands). The last axis may have length 1 if all subbands fade alike."""


class NoFading:
    def __init__(self, scenario: Scenario, links: int, rng: np.random.Generator) -> None:
        self._links = links

    def next_power(self, frames: int) -> Powers:
        return np.ones((frames, self._links, 1))


@cache
def _resolved(target: str) -> Callable[[Scenario, int, np.random.Generator], Fading]:
    return pkgutil.resolve_name(target)  # type: ignore[no-any-return]


def fading_for(scenario: Scenario, links: int, rng: np.random.Generator) -> Fading:
    return _resolved(FADING[scenario.channel.fading])(scenario, links, rng)
