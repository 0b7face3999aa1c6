"""The link: from SINR to what a scheduler is offered, and from an allocation to what is delivered."""

from simulator.link.base import ChannelView, Encoder, LinkInterface, LinkModel
from simulator.link.ideal import IdealLink
from simulator.link.layers import LayeredEncoder
from simulator.link.multiplexing import multiplexed
from simulator.link.perfect import PerfectLink
from simulator.link.real import RealLink
from simulator.link.recovery import RlcRecovery
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario

LINKS: dict[str, type[LinkModel]] = {"ideal": IdealLink, "perfect": PerfectLink, "real": RealLink}


def encoder_for(scenario: Scenario, inputs: Inputs) -> Encoder:
    """The encoder of the link that `link.model` names, with rank adaptation around it if the channel is matrices."""
    encoder = LINKS[scenario.link.model].encoder_kind(scenario, inputs)
    if scenario.has_matrices or inputs.channel_matrices is not None:
        return LayeredEncoder(scenario, inputs, encoder)
    return encoder


def link_for(
    scenario: Scenario, runs: range, encoder: Encoder, channel: ChannelView, block_size: float | None
) -> LinkInterface:
    """One allocator's link for a batch of runs, with RLC recovery around it if the scenario has that."""
    link = multiplexed(LINKS[scenario.link.model](scenario, runs, encoder, channel, block_size), scenario)
    if scenario.link.recovery == "rlc" and not link.delivery.is_immediate:
        return RlcRecovery(link, scenario)
    return link
