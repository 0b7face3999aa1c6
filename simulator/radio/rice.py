"""Rice fading: the share of each link's power that comes along the direct path, and is therefore *steady*.

For a Rice factor K, the steady share is s = K / (K + 1).
"""

import numpy as np

from allocators.backend import Floats
from simulator.radio.tr38901 import Flags
from simulator.settings.profiles import steady_share
from simulator.settings.radio import ChannelSettings

# The mean and the deviation of the Rice factor in line of sight, from ITU-R M.2135, Table A1-7.
RICE_FACTOR_DB = {"uma": (9, 3.5), "umi": (9, 5), "rma": (7, 4)}


def steady_shares(channel: ChannelSettings, links: int, rng: np.random.Generator, los: Flags | bool) -> Floats | None:
    """The steady share of each link, or None unless the fading is `rice`. `los` says which have a line of sight."""
    if channel.fading != "rice":
        return None
    if channel.rice_factor_db is not None:
        return np.full(links, steady_share(channel.rice_factor_db))
    mean_db, deviation_db = RICE_FACTOR_DB[channel.path_loss.removeprefix("imt-")]
    return np.where(np.ravel(los), steady_share(rng.normal(mean_db, deviation_db, links)), 0)


def random_array_gain(antennas: int, links: int, rng: np.random.Generator) -> Floats:
    """The gain of n antennas for a direct path from another direction than they are weighted for, by (links).

    It is |sum_k exp(i phase_k)|^2 / n with random phases, and its mean is 1. From the same direction, the gain is n.
    """
    return np.asarray(np.abs(np.exp(2j * np.pi * rng.random((antennas, links))).sum(axis=0)) ** 2 / antennas)


def after_combining(steady: Floats, signal_steady: Floats, array_gain: Floats, antennas: int) -> tuple[Floats, Floats]:
    """The mean power and the steady share of an interferer after maximum ratio combining. Our own approximation.

    The weights follow the signal. As far as the signal is steady, so are they, and they pass the interferer's direct
    path with `array_gain`. As far as the signal fades, that gain fades too, with the mean 1 and the variance
    (n - 1) / (n + 1) for n antennas. The result is the Rice fading with about the mean and the variance of the whole.

    Args:
        steady: the interferer's steady share at one antenna, by (UEs).
        signal_steady: the signal's steady share, by (UEs).
        array_gain: the gain for the interferer's direct path, if the weights suit the signal's; linear, by (UEs).
        antennas: the UE's receive antennas.
    """
    mean_gain = signal_steady * array_gain + 1 - signal_steady
    gain_variance = (1 - signal_steady**2) * (antennas - 1) / (antennas + 1)
    power = steady * mean_gain + 1 - steady
    return power, steady * np.sqrt(np.maximum(mean_gain**2 - gain_variance, 0)) / power
