"""The layout of a network: where sites and users are, and the sector antennas.

A position is the complex number x + iy, in metres. Gains are linear, and an azimuth counts from the sector's boresight.
"""

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from simulator.settings.radio import ChannelSettings, Network

Positions = NDArray[np.complex128]
HEXAGON_DIRECTIONS = np.exp(1j * np.pi / 3 * np.arange(6))
GRID_TURN = np.exp(1j * np.pi / 6)  # neighbouring sites lie at 30, 90, ... degrees, so that each sector faces one
WRAP_SHIFTS = {7: 2.5 + 0.5j * np.sqrt(3), 19: 4 + 1j * np.sqrt(3)}  # to a copy of the grid, in site distances


def site_positions(network: Network) -> Positions:
    """The sites, by (sites): as given, or on the hexagonal grid, with the centre first and then ring by ring."""
    if network.site_positions_m:
        return np.array([complex(x, y) for x, y in network.site_positions_m])
    second_ring = np.column_stack([2 * HEXAGON_DIRECTIONS, HEXAGON_DIRECTIONS * (1 + HEXAGON_DIRECTIONS[1])]).ravel()
    grid = np.concatenate([[0], HEXAGON_DIRECTIONS, second_ring])[: network.sites]
    return np.asarray(network.site_distance_m * GRID_TURN * grid)


def from_sites(network: Network, users: Positions) -> Positions:
    """The vector from each site, or from its nearest copy under wrap-around, to each UE, by (UEs, sites)."""
    vectors_m = users[:, None] - site_positions(network)
    if not network.wrap_around or network.sites not in WRAP_SHIFTS:
        return vectors_m
    shifts = network.site_distance_m * GRID_TURN * WRAP_SHIFTS[network.sites] * HEXAGON_DIRECTIONS
    to_copies = vectors_m[..., None] - np.append(0, shifts)
    nearest = (to_copies.real**2 + to_copies.imag**2).argmin(axis=2)
    return np.take_along_axis(to_copies, nearest[..., None], axis=2)[..., 0]


def scatter(network: Network, channel: ChannelSettings, rng: np.random.Generator, attempts: int) -> Positions:
    """Up to `attempts` points, uniform over the sites' hexagons, or over the union of their disks."""
    sites, reach_m = site_positions(network), network.reach_m(channel)
    home = rng.integers(len(sites), size=attempts)
    offsets = reach_m * np.sqrt(rng.random(attempts)) * np.exp(2j * np.pi * rng.random(attempts))
    if network.sites:
        points = sites[home] + GRID_TURN * offsets
        inside = (offsets[:, None] * HEXAGON_DIRECTIONS).real.max(axis=1) <= network.site_distance_m / 2
    else:  # where disks overlap, only the nearest site's points count
        points = sites[home] + offsets
        inside = np.abs(points[:, None] - sites).argmin(axis=1) == home
    return np.asarray(points[inside & (np.abs(offsets) >= channel.min_distance_m)])


SECTOR_BEARINGS_DEG = np.array([30.0, 150.0, 270.0])
ELEMENT_GAIN_DBI, BEAMWIDTH_DEG, LARGEST_LOSS_DB = 8, 65, 30


def _sideways_deg(azimuth_deg: Floats) -> Floats:
    return (azimuth_deg + 180) % 360 - 180


def sector_gain(azimuth_deg: Floats, below_horizon_deg: Floats, elements: int, tilt_deg: float) -> Floats:
    """The linear gain of a vertical column of n elements of 3GPP TR 38.901, Table 7.3-1. The angles broadcast.

        element, in dBi:  8 - min(12 (azimuth / 65)^2 + 12 (elevation / 65)^2, 30)
        column:           sin^2(n x) / (n sin^2 x),  with x = pi (sin elevation - sin tilt) / 2

    The elements are half a wavelength apart, and the elevation counts downwards from the horizon.
    """
    sideways_deg = _sideways_deg(azimuth_deg)
    loss_db = np.minimum(12 * (below_horizon_deg**2 + sideways_deg**2) / BEAMWIDTH_DEG**2, LARGEST_LOSS_DB)
    off_beam = (np.sin(np.radians(below_horizon_deg)) - np.sin(np.radians(tilt_deg))) / 2
    column = elements * (np.sinc(elements * off_beam) / np.sinc(off_beam)) ** 2
    return np.asarray(10 ** ((ELEMENT_GAIN_DBI - loss_db) / 10) * column)


def m2135_sector_gain(azimuth_deg: Floats, below_horizon_deg: Floats, tilt_deg: float) -> Floats:
    """The linear gain of the sector antenna of ITU-R M.2135. The angles broadcast.

    gain, in dBi = 17 - min(12 (azimuth / 70)^2 + 12 ((elevation - tilt) / 15)^2, 20)
    """
    loss_db = 12 * (_sideways_deg(azimuth_deg) / 70) ** 2 + 12 * ((below_horizon_deg - tilt_deg) / 15) ** 2
    return np.asarray(10 ** ((17 - np.minimum(loss_db, 20)) / 10))
