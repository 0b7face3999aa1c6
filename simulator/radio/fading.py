"""Fast fading: the power gain of each link on each subband, with a mean of 1 at each antenna.

Maximum ratio combining weights each antenna by its own gain, so the signal's power is the sum over the antennas. The
weights have nothing to do with an interferer's gains, so a Rayleigh interferer keeps the power and the fading of one
antenna.
"""

from collections.abc import Callable

import numpy as np

from allocators.backend import Floats, Integers
from simulator.common.records import Powers
from simulator.radio.base import FadingModel
from simulator.radio.rayleigh import rayleigh
from simulator.radio.rice import (
    Incidence,
    after_combining,
    draw_incidence,
    network_incidences,
    random_array_gain,
    shared_by_site,
)
from simulator.radio.tr38901 import Flags
from simulator.settings.inputs import Inputs, OwnPart
from simulator.settings.scenario import Scenario
from simulator.settings.sections import is_own


class _NoFading(FadingModel):
    """A channel without fast fading: every power gain is 1."""

    def next_power(self, frames: int) -> Powers:
        return np.ones((frames, self.links, 1))


class _OwnFading(FadingModel):
    """A user's own fading model, whose powers are checked."""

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


class _MaximumRatioCombining(FadingModel):
    """The power gain after maximum ratio combining: sum_k |h_k|^2 over the receive antennas."""

    def __init__(self, antennas: list[FadingModel]) -> None:
        self._antennas = antennas

    def next_power(self, frames: int) -> Powers:
        power = self._antennas[0].next_power(frames)
        for antenna in self._antennas[1:]:
            power += antenna.next_power(frames)
        return power


FADINGS: dict[str, Callable[[Scenario, int, np.random.Generator, Incidence], FadingModel]] = {
    "rayleigh": rayleigh,
    "rice": rayleigh,
    "none": lambda scenario, links, rng, _: _NoFading(scenario, links, rng),
}
"""Each takes the number of links, the generator to draw from, and how the links' paths arrive."""


def _at_one_antenna(
    scenario: Scenario, inputs: Inputs, links: int, rng: np.random.Generator, incidence: Incidence
) -> FadingModel:
    name = scenario.channel.fading
    if is_own(name):
        return _OwnFading(scenario, links, rng, inputs.parts.get(name))
    return FADINGS[name](scenario, links, rng, incidence)


def _at_all_antennas(
    scenario: Scenario, inputs: Inputs, links: int, rng: np.random.Generator, incidence: Incidence
) -> FadingModel:
    further = scenario.channel.receive_antennas - 1
    if not further:
        return _at_one_antenna(scenario, inputs, links, rng, incidence)
    streams = (rng, *rng.spawn(further))
    return _MaximumRatioCombining([_at_one_antenna(scenario, inputs, links, stream, incidence) for stream in streams])


def fading_for(
    scenario: Scenario, inputs: Inputs, links: int, rng: np.random.Generator, los: Flags | bool = False
) -> FadingModel:
    """The fading of the signal, after combining. `los` says which links have a line of sight."""
    return _at_all_antennas(scenario, inputs, links, rng, draw_incidence(scenario.channel, links, rng, los))


def network_fadings(
    scenario: Scenario, inputs: Inputs, streams: list[np.random.Generator], los: Flags, site: Integers
) -> tuple[list[FadingModel], Floats]:
    """The signal's fading and then each interferer's, with a factor on their mean powers.

    The sectors of a site share the direct path to a UE: its Rice factor and its direction. So combining amplifies an
    interferer from the UE's own site as it does the signal. `los`, `site` and the factors are by (streams, UEs).
    """
    users, antennas, factors = los.shape[1], scenario.channel.receive_antennas, np.ones(los.shape)
    signal, *interferers = network_incidences(scenario.channel, streams, los, site)
    fadings = [_at_all_antennas(scenario, inputs, users, streams[0], signal)]
    array_gains = np.full(los.shape, float(antennas))
    if signal.steady is not None and antennas > 1:
        drawn = [random_array_gain(antennas, users, rng) for rng in streams[1:]]
        array_gains = shared_by_site([array_gains[0], *drawn], site)
    for link, incidence in enumerate(interferers, start=1):
        if incidence.steady is not None and signal.steady is not None and antennas > 1:
            factors[link], steady = after_combining(incidence.steady, signal.steady, array_gains[link], antennas)
            incidence = incidence._replace(steady=steady)
        fadings.append(_at_one_antenna(scenario, inputs, users, streams[link], incidence))
    return fadings, factors
