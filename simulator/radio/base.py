"""The interfaces of a radio and of a fading model."""

from abc import ABC, abstractmethod

import numpy as np

from allocators.backend import Floats
from simulator.common.records import Merge, Powers, to_db
from simulator.settings.scenario import Scenario

THERMAL_NOISE_DBM_PER_HZ = -174.0


class Radio(ABC):
    """The channels of all UEs in one run. In a network, the UEs of cell 0 come first."""

    facts: dict[str, Floats]
    """What stays the same for each user during the run, such as `distance_m`."""

    @abstractmethod
    def next_sinr(self, slots: int) -> Powers:
        """The linear SINR by (slots, users, subbands). The last axis may have length 1 on a flat channel."""


class FadingModel(ABC):
    """Subclass this for a fading model of your own. Each antenna and each faded interferer of a run gets an instance.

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


def by_subband(sinr: Powers, samples: int, merge: Merge | None) -> Powers:
    """Merge a last axis that holds every subband's first sample, then every subband's second, and so on."""
    if samples == 1:
        return sinr
    assert merge is not None
    return merge(np.moveaxis(sinr.reshape(*sinr.shape[:-1], samples, -1), -2, 0))


def noise_power_dbm(scenario: Scenario) -> float:
    """The noise over the whole band. With a noise figure, it is -174 dBm/Hz + 10 log10(bandwidth / Hz) + that."""
    channel = scenario.channel
    if channel.noise_figure_db is None:
        return channel.noise_dbm
    return THERMAL_NOISE_DBM_PER_HZ + float(to_db(scenario.bandwidth_hz)) + channel.noise_figure_db


def snr_at_unit_gain(scenario: Scenario) -> float:
    """The SNR of a link without loss: the transmit power over the noise power, linear."""
    return float(10 ** ((scenario.channel.tx_power_dbm - noise_power_dbm(scenario)) / 10))
