"""The large-scale gain from each site to each user: path loss, shadowing and walls, without antennas."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats
from simulator.decibels import from_db
from simulator.radio import tr38901
from simulator.settings.radio import Channel

POWER_LAW_SITE_HEIGHT_M = 25.0  # only a sector antenna's tilt depends on it


class Paths(NamedTuple):
    gain: Floats
    """Linear, by (users, sites)."""
    site_above_user_m: Floats | float
    """By (users, 1), or one value for all."""


def power_law(channel: Channel, distance_m: Floats, rng: Callable[[], np.random.Generator]) -> Paths:
    with np.errstate(divide="ignore", over="ignore"):
        if channel.path_loss_exponent == 3:  # the paper's, drawn for every frame: this is five times as fast
            gain = distance_m * distance_m
            gain *= distance_m
            np.reciprocal(gain, out=gain)
        else:
            gain = np.power(distance_m, -channel.path_loss_exponent)
    if channel.shadowing_std_db:
        gain *= np.exp(rng().normal(0, channel.shadowing_std_db * np.log(10) / 10, gain.shape))
    return Paths(gain, POWER_LAW_SITE_HEIGHT_M - tr38901.STREET_HEIGHT_M)


def _by_tr38901(
    kind: type[tr38901.Environment], channel: Channel, distance_m: Floats, stream: Callable[[], np.random.Generator]
) -> Paths:
    """A user's floor and wall are drawn once. Line of sight and shadowing are independent from site to site."""
    assert channel.carrier_ghz is not None
    environment, rng, each_user = kind(channel.carrier_ghz), stream(), (len(distance_m), 1)
    indoors = rng.random(each_user) < channel.indoor_share
    floor = rng.integers(0, rng.integers(4, 9, each_user)) * (indoors & environment.is_urban)
    height_m = tr38901.STREET_HEIGHT_M + 3.0 * floor
    depth_m = indoors * rng.uniform(0, environment.deepest_indoors_m, (2, *each_user)).min(axis=0)
    high_loss = (rng.random(each_user) < channel.high_loss_share) & environment.is_urban
    low_wall_db, high_wall_db = tr38901.wall_loss_db(channel.carrier_ghz)
    wall_db = rng.normal(
        np.where(high_loss, high_wall_db, low_wall_db),
        np.where(high_loss, tr38901.HIGH_WALL_DEVIATION_DB, tr38901.LOW_WALL_DEVIATION_DB),
    )
    los = rng.random(distance_m.shape) < environment.los_probability(distance_m - depth_m, height_m)
    shadowing_db = rng.normal(
        0, np.where(indoors, environment.indoor_shadowing_db, environment.shadowing_db(distance_m, los))
    )
    loss_db = environment.loss_db(distance_m, height_m, los, rng) + shadowing_db + indoors * wall_db + 0.5 * depth_m
    return Paths(from_db(-loss_db), environment.site_height_m - height_m)


PATH_LOSS: dict[str, Callable[[Channel, Floats, Callable[[], np.random.Generator]], Paths]] = {
    "power-law": power_law,
    "uma": partial(_by_tr38901, tr38901.UrbanMacro),
    "umi": partial(_by_tr38901, tr38901.UrbanMicro),
    "rma": partial(_by_tr38901, tr38901.RuralMacro),
}
"""Each takes the distances by (users, sites), and a function that gives the run's stream if it needs one."""
