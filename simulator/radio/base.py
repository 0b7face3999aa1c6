"""The interface of a radio."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.backend import Floats
from simulator.settings.scenario import Scenario

Powers = NDArray[np.floating[Any]]
"""Linear power ratios, in single or double precision."""
THERMAL_NOISE_DBM_PER_HZ = -174.0


class Radio(ABC):
    """The channels of all users in one run. In a network, the users of cell 0 come first."""

    facts: dict[str, Floats]
    """What stays the same for each user during the run, such as `distance_m`."""

    @abstractmethod
    def next_sinr(self, frames: int) -> Powers:
        """The linear SINR by (frames, users, subbands). The last axis may have length 1 on a flat channel."""


def from_db(level_db: ArrayLike) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(10 ** (np.array(level_db, dtype=float) / 10))


def to_db(ratio: ArrayLike) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(ratio))


def snr_at_unit_gain(scenario: Scenario) -> float:
    """The transmit power over the noise, linear."""
    channel, noise_dbm = scenario.channel, scenario.channel.noise_dbm
    if channel.noise_figure_db is not None:
        noise_dbm = THERMAL_NOISE_DBM_PER_HZ + float(to_db(scenario.bandwidth_hz)) + channel.noise_figure_db
    return float(10 ** ((channel.tx_power_dbm - noise_dbm) / 10))
