"""The large-scale gain from each site to each user: path loss, shadowing and walls, without antennas."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats
from simulator.common.records import from_db
from simulator.radio import m2135, tr38901
from simulator.settings.radio import ChannelSettings

POWER_LAW_SITE_HEIGHT_M = 25.0  # only a sector antenna's tilt depends on it
CAR_LOSS_DB, CAR_DEVIATION_DB = 9, 5


class Paths(NamedTuple):
    """The large-scale state of the links from some sites to some UEs."""

    gain: Floats
    """Linear, by (users, sites)."""
    site_above_user_m: Floats | float
    """By (users, 1), or one value for all."""
    los: tr38901.Flags | bool = False
    """Whether nothing stands between the site and the user, not even a wall."""


def power_law(channel: ChannelSettings, distance_m: Floats, rng: Callable[[], np.random.Generator]) -> Paths:
    """gain = d^-exponent x 10^(X / 10), with d in metres and the shadowing X normal in dB."""
    with np.errstate(divide="ignore", over="ignore"):
        if channel.path_loss_exponent == 3:  # the paper's, drawn for every slot: this is five times as fast
            gain = distance_m * distance_m
            gain *= distance_m
            np.reciprocal(gain, out=gain)
        else:
            gain = np.power(distance_m, -channel.path_loss_exponent)
    if channel.shadowing_std_db:
        gain *= np.exp(rng().normal(0, channel.shadowing_std_db * np.log(10) / 10, gain.shape))
    return Paths(gain, POWER_LAW_SITE_HEIGHT_M - tr38901.STREET_HEIGHT_M)


def _car_loss_db(channel: ChannelSettings, indoors: tr38901.Flags, rng: np.random.Generator) -> Floats | float:
    if not channel.car_share:
        return 0.0
    in_car = (rng.random(indoors.shape) < channel.car_share) & ~indoors
    return np.where(in_car, rng.normal(CAR_LOSS_DB, CAR_DEVIATION_DB, indoors.shape), 0)


def _by_tr38901(
    kind: type[tr38901.Environment],
    channel: ChannelSettings,
    distance_m: Floats,
    stream: Callable[[], np.random.Generator],
) -> Paths:
    """The loss of TR 38.901, in dB: path loss + shadowing + wall + 0.5 x depth indoors / m + car.

    A UE's floor and wall are drawn once. Line of sight and shadowing are independent from site to site.
    """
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
    loss_db += _car_loss_db(channel, indoors, rng)
    return Paths(from_db(-loss_db), environment.site_height_m - height_m, los & ~indoors)


def _by_m2135(
    kind: type[m2135.ImtEnvironment],
    channel: ChannelSettings,
    distance_m: Floats,
    stream: Callable[[], np.random.Generator],
) -> Paths:
    """The loss of M.2135, in dB: path loss + shadowing + wall + 0.5 x depth indoors / m + car.

    A UE's wall or car is drawn once. Its depth indoors, line of sight and shadowing differ from site to site.
    """
    assert channel.carrier_ghz is not None
    environment, rng = kind(channel.carrier_ghz), stream()
    indoors = rng.random((len(distance_m), 1)) < channel.indoor_share
    depth_m = indoors * rng.uniform(0, np.minimum(distance_m, m2135.DEEPEST_INDOORS_M))
    outdoor_m = distance_m - depth_m
    los = rng.random(distance_m.shape) < environment.los_probability(outdoor_m)
    loss_db = np.where(los, environment.los_db(distance_m, outdoor_m), environment.nlos_db(distance_m))
    loss_db += rng.normal(0, np.where(indoors, m2135.INDOOR_SHADOWING_DB, environment.shadowing_db(distance_m, los)))
    loss_db += indoors * m2135.WALL_DB + 0.5 * depth_m + _car_loss_db(channel, indoors, rng)
    return Paths(from_db(-loss_db), environment.site_height_m - tr38901.STREET_HEIGHT_M, los & ~indoors)


PATH_LOSS: dict[str, Callable[[ChannelSettings, Floats, Callable[[], np.random.Generator]], Paths]] = {
    "power-law": power_law,
    "uma": partial(_by_tr38901, tr38901.UrbanMacro),
    "umi": partial(_by_tr38901, tr38901.UrbanMicro),
    "rma": partial(_by_tr38901, tr38901.RuralMacro),
    "imt-uma": partial(_by_m2135, m2135.ImtUrbanMacro),
    "imt-umi": partial(_by_m2135, m2135.ImtUrbanMicro),
    "imt-rma": partial(_by_m2135, m2135.ImtRuralMacro),
}
"""Each takes the distances by (users, sites), and a function that gives the run's stream if it needs one."""
