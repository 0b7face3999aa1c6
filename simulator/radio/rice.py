"""How the paths of a link arrive at the UE: the direct path of Rice fading, and the directions of the scattered ones.

The share of the power that comes along the direct path is *steady*. For a Rice factor K, it is s = K / (K + 1).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, Integers
from simulator.radio.tr38901 import Flags
from simulator.settings.profiles import steady_share
from simulator.settings.radio import ChannelSettings

# The mean and the deviation of the Rice factor in line of sight, from ITU-R M.2135, Table A1-7.
RICE_FACTOR_DB = {"uma": (9, 3.5), "umi": (9, 5), "rma": (7, 4)}


class Incidence(NamedTuple):
    """How the paths of some links arrive. Arrays are by (links). The default is Rayleigh fading by Clarke's model."""

    steady: Floats | None = None
    """The steady share of the power. None unless the fading is `rice`."""
    azimuth_rad: Floats | None = None
    """From the UE's direction of travel to the site. None if paths arrive evenly from all directions."""
    spread_rad: Floats | None = None
    """The RMS spread of the scattered paths around `azimuth_rad`."""

    def scattered_angles_rad(self, quantiles: Floats) -> Floats:
        """The scattered paths' angles to the direction of travel, for quantiles from 0 to 1 by (..., links).

        They are normal around the azimuth, as in ITU-R M.2135. Without an azimuth they are even on a half circle,
        which gives the same Doppler shifts as the full circle.
        """
        if self.azimuth_rad is None or self.spread_rad is None:
            return np.pi * quantiles
        from scipy.special import ndtri  # here, so that other channels need not wait for SciPy to load

        return np.asarray(self.azimuth_rad + self.spread_rad * ndtri(quantiles))

    def direct_angles_rad(self, quantiles: Floats) -> Floats:
        """The direct paths' angles to the direction of travel: the azimuth, or else even on a half circle."""
        return np.pi * quantiles if self.azimuth_rad is None else self.azimuth_rad

    def rearranged(self, rearrange: Callable[[Floats], Floats]) -> "Incidence":
        """The same with each array repeated, padded or reshaped alike."""
        return Incidence(*(None if values is None else rearrange(values) for values in self))


def _steady_shares(channel: ChannelSettings, links: int, rng: np.random.Generator, los: Flags | bool) -> Floats | None:
    if channel.fading != "rice":
        return None
    if channel.rice_factor_db is not None:
        return np.full(links, steady_share(channel.rice_factor_db))
    mean_db, deviation_db = RICE_FACTOR_DB[channel.path_loss.removeprefix("imt-")]
    return np.where(np.ravel(los), steady_share(rng.normal(mean_db, deviation_db, links)), 0)


def draw_incidence(channel: ChannelSettings, links: int, rng: np.random.Generator, los: Flags | bool) -> Incidence:
    """Each link's Rice factor and direction, for a whole run. `los` says which links have a line of sight."""
    steady = _steady_shares(channel, links, rng, los)
    if channel.angular_spread_deg is None or channel.largest_doppler_hz is None:
        return Incidence(steady)
    # The standards' spread counts the direct path too, which has none. So the scattered rest spreads more widely.
    scattered = np.ones(links) if steady is None else 1 - steady
    spread_rad = np.radians(channel.angular_spread_deg) / np.sqrt(scattered)
    return Incidence(steady, rng.uniform(0, 2 * np.pi, links), spread_rad)


def shared_by_site(values: Sequence[Floats], site: Integers) -> Floats:
    """What the sectors of a site have in common: each of a UE's links takes the value of its first link to that site.

    `values`, `site` and the result are by (faded links, UEs).
    """
    first_link = (site[:, None] == site).argmax(axis=1)
    return np.take_along_axis(np.array(values), first_link, axis=0)


def network_incidences(
    channel: ChannelSettings, streams: Sequence[np.random.Generator], los: Flags, site: Integers
) -> list[Incidence]:
    """One for each faded link of the UEs, shared by the sectors of a site. `los` and `site` are by (streams, UEs)."""
    drawn = [draw_incidence(channel, len(in_sight), rng, in_sight) for rng, in_sight in zip(streams, los, strict=True)]
    fields = [field if field[0] is None else shared_by_site(field, site) for field in zip(*drawn, strict=True)]
    return [Incidence(*link) for link in zip(*fields, strict=True)]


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
