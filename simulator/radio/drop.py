"""The drop of a network: where its UEs stand, and their coupling gains to all cells.

Candidates are scattered evenly, and each joins its strongest sector. A cell keeps the first of its
candidates until it has its number, and turns the later ones away. So the users of each cell are
uniform over the area that it serves, and where cells are not alike, a small one is more crowded.
"""

from typing import NamedTuple

import numpy as np

from allocators.backend import Floats
from simulator.common.streams import Purpose, generator
from simulator.radio.layout import SECTOR_BEARINGS_DEG, Positions, from_sites, m2135_sector_gain, scatter, sector_gain
from simulator.radio.path_loss import PATH_LOSS
from simulator.radio.tr38901 import Flags
from simulator.settings.scenario import Scenario
from simulator.settings.sections import SettingError

MOST_CANDIDATES_PER_USER = 2000
MOST_PAIRS_AT_ONCE = 200_000  # of a candidate and a cell


class Drop(NamedTuple):
    """The UEs of one run, cell by cell. Each array has a first axis of UEs."""

    position_m: Positions
    distance_m: Floats
    """To the serving site."""
    gain: Floats
    """From each cell, by (users, cells), with the antenna: the linear coupling gain."""
    los: Flags
    """By (users, sites)."""


def _candidates(scenario: Scenario, positions_m: Positions, rng: np.random.Generator) -> Drop:
    network, channel = scenario.network, scenario.channel
    ways_m = from_sites(network, positions_m)
    distance_m = np.abs(ways_m)
    paths = PATH_LOSS[channel.path_loss](channel, distance_m, lambda: rng)
    gain = paths.gain[..., None] * 10 ** (-channel.extra_loss_db / 10)
    if network.sectors > 1:
        azimuth_deg = np.angle(ways_m, deg=True)[..., None] - SECTOR_BEARINGS_DEG
        below_horizon_deg = np.degrees(np.arctan2(paths.site_above_user_m, distance_m))[..., None]
        if network.antenna == "m2135":
            gain = gain * m2135_sector_gain(azimuth_deg, below_horizon_deg, network.tilt_deg)
        else:
            gain = gain * sector_gain(azimuth_deg, below_horizon_deg, network.antenna_elements, network.tilt_deg)
    gain = gain.reshape(len(positions_m), scenario.cells)
    los = np.broadcast_to(paths.los, distance_m.shape)
    serving_site = gain.argmax(axis=1) // network.sectors
    return Drop(positions_m, distance_m[np.arange(len(gain)), serving_site], gain, los)


def drop_users(scenario: Scenario, run: int) -> Drop:
    """The drop of one run, with `scenario.users` UEs in every cell."""
    cells, users = scenario.cells, scenario.users
    placement, shadowing = (
        generator(scenario.seed, run, purpose) for purpose in (Purpose.PLACEMENT, Purpose.SHADOWING)
    )
    los = np.empty((cells * users, cells // scenario.network.sectors), bool)
    drop = Drop(np.empty(cells * users, complex), np.empty(cells * users), np.empty((cells * users, cells)), los)
    joined = np.zeros(cells, int)
    at_once = max(1, min(cells * users + 100, MOST_PAIRS_AT_ONCE // cells))
    for _ in range(MOST_CANDIDATES_PER_USER * cells * users // at_once + 1):
        candidates = _candidates(scenario, scatter(scenario.network, scenario.channel, placement, at_once), shadowing)
        serving = candidates.gain.argmax(axis=1)
        for cell in np.flatnonzero(joined < users):
            taken = np.flatnonzero(serving == cell)[: users - joined[cell]]
            places = cell * users + joined[cell] + np.arange(len(taken))
            for kept, offered in zip(drop, candidates, strict=True):
                kept[places] = offered[taken]
            joined[cell] += len(taken)
        if (joined == users).all():
            return drop
    advice = "move the sites apart, or widen the area between channel.min_distance_m and channel.radius_m"
    raise SettingError(
        "network", f"cell {joined.argmin()} is hardly anywhere the strongest, and finds no users; {advice}"
    )
