"""The links by name."""

from simulator.link.base import Encoder, LinkModel
from simulator.link.ideal import IdealLink
from simulator.link.perfect import PerfectLink
from simulator.link.real import RealLink
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario

LINKS: dict[str, type[LinkModel]] = {"ideal": IdealLink, "perfect": PerfectLink, "real": RealLink}


def encoder_for(scenario: Scenario, inputs: Inputs) -> Encoder:
    return LINKS[scenario.link.model].encoder_kind(scenario, inputs)
