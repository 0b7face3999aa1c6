"""Rice fading: which share of each link's power is *steady*, because it comes along a direct path."""

import numpy as np

from allocators.backend import Floats
from simulator.radio.tr38901 import Flags
from simulator.settings.profiles import steady_share
from simulator.settings.radio import ChannelSettings

# The mean and the deviation of the Rice factor in line of sight, from ITU-R M.2135, Table A1-7.
RICE_FACTOR_DB = {"uma": (9, 3.5), "umi": (9, 5), "rma": (7, 4)}


def steady_shares(channel: ChannelSettings, links: int, rng: np.random.Generator, los: Flags | bool) -> Floats | None:
    """None unless the fading is `rice`."""
    if channel.fading != "rice":
        return None
    if channel.rice_factor_db is not None:
        return np.full(links, steady_share(channel.rice_factor_db))
    mean_db, deviation_db = RICE_FACTOR_DB[channel.path_loss.removeprefix("imt-")]
    return np.where(np.ravel(los), steady_share(rng.normal(mean_db, deviation_db, links)), 0)


def behind_the_weights(
    steady: Floats, signal_steady: Floats, antennas: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The mean power and the steady share of an interferer, after the antennas are weighted to suit the signal.

    The weights pass the interferer's direct path with a gain that depends on its direction. As far as the signal is
    steady, so are the weights, and that gain is a matter of luck for the whole run. As far as the signal fades, the
    gain fades too, with the variance (n - 1) / (n + 1) for n antennas. We take the Rice fading that has about the
    same mean and variance as the whole.
    """
    luck = np.abs(np.exp(2j * np.pi * rng.random((antennas, len(steady)))).sum(axis=0)) ** 2 / antennas
    mean_gain = signal_steady * luck + 1 - signal_steady
    gain_variance = (1 - signal_steady**2) * (antennas - 1) / (antennas + 1)
    power = steady * mean_gain + 1 - steady
    return power, steady * np.sqrt(np.maximum(mean_gain**2 - gain_variance, 0)) / power
