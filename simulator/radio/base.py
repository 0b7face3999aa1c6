"""The interface of a radio."""

from abc import ABC, abstractmethod

from allocators.backend import Floats
from simulator.decibels import Powers, to_db
from simulator.settings.scenario import Scenario

THERMAL_NOISE_DBM_PER_HZ = -174.0


class Radio(ABC):
    """The channels of all users in one run. In a network, the users of cell 0 come first."""

    facts: dict[str, Floats]
    """What stays the same for each user during the run, such as `distance_m`."""

    @abstractmethod
    def next_sinr(self, frames: int) -> Powers:
        """The linear SINR by (frames, users, subbands). The last axis may have length 1 on a flat channel."""


def snr_at_unit_gain(scenario: Scenario) -> float:
    """The transmit power over the noise, linear."""
    channel, noise_dbm = scenario.channel, scenario.channel.noise_dbm
    if channel.noise_figure_db is not None:
        noise_dbm = THERMAL_NOISE_DBM_PER_HZ + float(to_db(scenario.bandwidth_hz)) + channel.noise_figure_db
    return float(10 ** ((channel.tx_power_dbm - noise_dbm) / 10))
