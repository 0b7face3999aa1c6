"""The path losses, cars, walls and antenna of ITU-R M.2135."""

import numpy as np
import pytest
from oracles import assert_mean
from pydantic import ValidationError

from simulator import Scenario
from simulator.radio import m2135
from simulator.radio.layout import m2135_sector_gain
from simulator.radio.path_loss import PATH_LOSS

UMA, UMI, RMA = m2135.ImtUrbanMacro, m2135.ImtUrbanMicro, m2135.ImtRuralMacro


@pytest.mark.parametrize(
    ("environment", "distance_m", "expected_db"),
    [(UMI(2), 55.9017, 94.6573), (UMA(2), 141.4214, 103.6212), (RMA(0.8), 2899.1378, 135.4543)],
)
def test_blocked_paths_equal_some_of_imtaphys_test_values(environment, distance_m, expected_db):
    assert environment.nlos_db(np.array(distance_m)) == pytest.approx(expected_db, abs=1e-3)


def test_clear_paths_and_the_antenna_by_hand():
    distance_m = np.array([100.0, 1000])  # the breakpoint is at 320 m in UMa, and at 880 m in RMa
    assert UMA(2).los_db(distance_m, distance_m) == pytest.approx([78.021, 108.977], abs=1e-3)
    assert RMA(0.8).los_db(distance_m, distance_m) == pytest.approx([70.898, 93.553], abs=1e-3)
    gain = m2135_sector_gain(np.array([0, 35, 325, 0, 180]), np.array([12, 12, 19.5, 60, 12]), 12)
    assert 10 * np.log10(gain) == pytest.approx([17, 14, 11, -3, -3])


def loss_db(distance_m, **keys):
    """By (users, two sites)."""
    channel = Scenario(channel={"carrier_ghz": 2, "min_distance_m": 10} | keys).channel
    paths = PATH_LOSS[channel.path_loss](channel, np.full((20_000, 2), distance_m), lambda: np.random.default_rng(0))
    return -10 * np.log10(paths.gain)


@pytest.mark.parametrize("path_loss", ["imt-uma", "uma"])
def test_a_car_loses_the_same_towards_every_site(path_loss):
    car_db = loss_db(100.0, path_loss=path_loss, car_share=1) - loss_db(100.0, path_loss=path_loss)
    np.testing.assert_allclose(car_db[:, 0], car_db[:, 1], atol=1e-9)
    assert_mean(car_db[:, 0], 9)
    assert_mean((car_db[:, 0] - 9) ** 2, 25)


def test_a_wall_and_the_depth_behind_it():
    """At 16 m there is always a line of sight, and the depth is uniform up to 16 m. Nobody indoors is in a car."""
    more_db = loss_db(16.0, path_loss="imt-umi", indoor_share=1, car_share=1)[:, 0] - (28 + 22 * 1.20412 + 6.0206)
    assert_mean(more_db, 20 + 4)
    assert_mean((more_db - 24) ** 2, 7**2 + 8**2 / 12)


@pytest.mark.parametrize(
    ("keys", "message"), [({"indoor_share": 0.5}, "has no walls"), ({"carrier_ghz": 28}, "from 2 to 6")]
)
def test_settings_outside_the_model_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        loss_db(100.0, path_loss="imt-uma", **keys)
