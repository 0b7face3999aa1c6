"""Fast fading: the power gain of each link on each subband, with a mean of 1 at each antenna.

Maximum ratio combining weights each antenna by its own gain, so the signal's power is the sum over the antennas. The
weights have nothing to do with an interferer's gains, so a Rayleigh interferer keeps the power and the fading of one
antenna.
"""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from allocators.backend import Floats, Integers
from simulator.common.records import Powers
from simulator.radio.base import FadingModel
from simulator.radio.rayleigh import rayleigh
from simulator.radio.rice import after_combining, random_array_gain, steady_shares
from simulator.radio.tr38901 import Flags
from simulator.settings.inputs import Inputs, OwnPart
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


class _Combined(FadingModel):
    def __init__(self, antennas: list[FadingModel]) -> None:
        self._antennas = antennas

    def next_power(self, frames: int) -> Powers:
        power = self._antennas[0].next_power(frames)
        for antenna in self._antennas[1:]:
            power += antenna.next_power(frames)
        return power


FADINGS: dict[str, Callable[[Scenario, int, np.random.Generator, Floats | None], FadingModel]] = {
    "rayleigh": rayleigh,
    "rice": rayleigh,
    "none": lambda scenario, links, rng, _: _NoFading(scenario, links, rng),
}
"""Each also takes the steady share of each link's power, which is None but for `rice`."""


def _at_one_antenna(
    scenario: Scenario, inputs: Inputs, links: int, rng: np.random.Generator, steady: Floats | None
) -> FadingModel:
    name = scenario.channel.fading
    if is_own(name):
        return _OwnFading(scenario, links, rng, inputs.parts.get(name))
    return FADINGS[name](scenario, links, rng, steady)


def _at_all_antennas(
    scenario: Scenario, inputs: Inputs, links: int, rng: np.random.Generator, steady: Floats | None
) -> FadingModel:
    further = scenario.channel.receive_antennas - 1
    if not further:
        return _at_one_antenna(scenario, inputs, links, rng, steady)
    streams = (rng, *rng.spawn(further))
    return _Combined([_at_one_antenna(scenario, inputs, links, stream, steady) for stream in streams])


def fading_for(
    scenario: Scenario, inputs: Inputs, links: int, rng: np.random.Generator, los: Flags | bool = False
) -> FadingModel:
    """Of the signal. `los` says which links have a line of sight."""
    return _at_all_antennas(scenario, inputs, links, rng, steady_shares(scenario.channel, links, rng, los))


def shared_by_site(values: Sequence[Floats], site: Integers) -> Floats:
    """What the sectors of a site have in common: each of a UE's links takes the value of its first link to that site.

    `values`, `site` and the result are by (faded links, UEs).
    """
    first_link = (site[:, None] == site).argmax(axis=1)
    return np.take_along_axis(np.array(values), first_link, axis=0)


def network_fadings(
    scenario: Scenario, inputs: Inputs, streams: list[np.random.Generator], los: Flags, site: Integers
) -> tuple[list[FadingModel], Floats]:
    """The signal's fading and then each interferer's, with a factor on their mean powers.

    The sectors of a site share the direct path to a UE: its Rice factor and its direction. So combining amplifies an
    interferer from the UE's own site as it does the signal. `los`, `site` and the factors are by (streams, UEs).
    """
    users, antennas, factors = los.shape[1], scenario.channel.receive_antennas, np.ones(los.shape)
    drawn = [steady_shares(scenario.channel, users, rng, in_sight) for rng, in_sight in zip(streams, los, strict=True)]
    steady: Sequence[Floats | None] = drawn
    if scenario.channel.fading == "rice":
        steady = shares = list(shared_by_site(cast(list[Floats], drawn), site))
        if antennas > 1:
            gains = [np.full(users, float(antennas)), *(random_array_gain(antennas, users, rng) for rng in streams[1:])]
            for link, array_gain in enumerate(shared_by_site(gains, site)[1:], start=1):
                factors[link], shares[link] = after_combining(shares[link], shares[0], array_gain, antennas)
    fadings = [_at_all_antennas(scenario, inputs, users, streams[0], steady[0])]
    fadings += [_at_one_antenna(scenario, inputs, users, *link) for link in zip(streams[1:], steady[1:], strict=True)]
    return fadings, factors
