import numpy as np
import pytest
from cells import NETWORK, play
from oracles import assert_mean
from published import CALIBRATION_DB
from pydantic import ValidationError

import experiments
from simulator import Scenario, Simulation
from simulator.radio import tr38901
from simulator.radio.layout import SECTOR_BEARINGS_DEG, from_sites, sector_gain, site_positions
from simulator.radio.single_cell import SingleCellRadio
from simulator.settings.link import AMC_TABLES
from simulator.settings.sections import SettingWarning

UMA, UMI, RMA = tr38901.UrbanMacro, tr38901.UrbanMicro, tr38901.RuralMacro
TWO_SITES = {
    "users": 4,
    "frames": 3,
    "amc": "nr",
    "network": {"site_positions_m": [[0, 0], [600, 0]], "sectors": 1},
    "channel": {"radius_m": 400, "min_distance_m": 50, "extra_loss_db": 28, "fading": "none"},
}


@pytest.fixture(scope="module", params=CALIBRATION_DB)
def calibration(request):
    """With 160 runs, the standard error of a percentile of the SIR is at most 0.06 dB."""
    config = f"3gpp-{request.param.lower()}-calibration"
    return request.param, experiments.run(config, overrides={"runs": 160}, workers=1, progress=False).user_runs


def test_the_calibration_with_nothing_fitted(calibration):
    name, users = calibration
    allowed_db = {"coupling_gain_db": 1.5, "geometry_sinr_db": 0.7, "geometry_sir_db": 0.3}
    for column, (percentiles, published_db) in CALIBRATION_DB[name].items():
        np.testing.assert_allclose(np.percentile(users[column], percentiles), published_db, atol=allowed_db[column])


def test_each_sector_faces_a_neighbouring_site():
    sites = site_positions(Scenario(network={"sites": 7}).network)
    ahead = 500 * np.exp(1j * np.radians(SECTOR_BEARINGS_DEG))
    assert np.abs(sites[:, None] - ahead).min(axis=0) == pytest.approx(0, abs=1e-9)


def test_given_sites_stay_where_they_are_and_face_30_150_and_270_degrees():
    settings = TWO_SITES | {"users": 50, "network": {"site_positions_m": [[100, 0]]}}
    users = play("rr", settings, 1).per_user
    bearing_deg = np.degrees(np.arctan2(users["y_m"], users["x_m"] - 100))
    assert np.abs((bearing_deg - (30 + 120 * users["cell"]) + 180) % 360 - 180).max() <= 60


def test_no_cell_differs_from_the_centre_under_wrap_around(calibration):
    _, users = calibration
    assert (users.groupby(["run", "cell"]).size() == 10).all()
    by_cell = users.pivot_table("geometry_sir_db", "run", "cell").to_numpy()
    assert_mean(by_cell[:, 3:] - by_cell[:, :3].mean(axis=1, keepdims=True), 0)


def test_without_wrap_around_the_edge_is_better_off():
    users = experiments.run("3gpp-uma-calibration", overrides={"runs": 80, "network.wrap_around": False}).user_runs
    difference = (
        users[users.cell >= 21].groupby("run").geometry_sir_db.mean()
        - users[users.cell < 3].groupby("run").geometry_sir_db.mean()
    )
    assert difference.mean() > 4 * difference.sem()


@pytest.mark.parametrize(("sites", "rings"), [(7, [0] + [1] * 6), (19, [0] + [1] * 6 + [3**0.5] * 6 + [2] * 6)])
def test_every_site_sees_the_centres_neighbourhood(sites, rings):
    network = Scenario(network={"sites": sites, "site_distance_m": 1}).network
    np.testing.assert_allclose(
        np.sort(np.abs(from_sites(network, site_positions(network)))), [rings] * sites, atol=1e-12
    )


def loss_db(kind, los, distance_m, carrier_ghz=5, height_m=1.5):
    arguments = np.array([distance_m], float), np.array([height_m]), np.array([los])
    return kind(carrier_ghz).loss_db(*arguments, np.random.default_rng(0))[0]


@pytest.mark.parametrize(
    ("kind", "los", "distance_m", "expected_db"),
    [  # A few of the values in ns-3's test suite of these models, at 5 GHz.
        (UMA, True, 100, 86.2362),
        (UMA, True, 5000, 137.6794),
        (UMA, False, 1000, 144.7641),
        (UMI, True, 10, 69.8591),
        (UMI, True, 1000, 119.3114),
        (UMI, False, 100, 107.9432),
        (RMA, True, 1000, 108.5577),
        (RMA, True, 10_000, 140.3896),
        (RMA, False, 10, 77.3784),
        (RMA, False, 5000, 160.5169),
    ],
)
def test_path_loss_equals_ns3(kind, los, distance_m, expected_db):
    assert loss_db(kind, los, distance_m) == pytest.approx(expected_db, abs=1e-4)


def test_path_loss_walls_and_antenna_by_hand():
    assert loss_db(UMI, True, 100, 10, height_m=10) == pytest.approx(32.4 + 21 * 2 + 20)
    assert loss_db(UMI, False, 100, 10, height_m=10) == pytest.approx(22.4 + 35.3 * 2 + 21.3 - 0.3 * 8.5)
    assert tr38901.wall_loss_db(6) == pytest.approx((13.40, 30.69), abs=0.005)
    assert UMI(6).los_probability(np.array([5, 36]), 1.5) == pytest.approx([1, 0.5 + 0.5 / np.e])
    assert RMA(5).los_probability(np.array([5, 1010]), 1.5) == pytest.approx([1, 1 / np.e])
    gain_db = 10 * np.log10(sector_gain(np.array([0, 32.5, 180]), np.array(12.0), 10, 12))
    assert gain_db == pytest.approx([18 - 12 * (12 / 65) ** 2, 15 - 12 * (12 / 65) ** 2, 18 - 30])


def test_a_single_cell_with_a_3gpp_path_loss_and_thermal_noise():
    """Within 18 m there is always a line of sight, so the SINR is normal in dB with 4 dB of shadowing."""
    channel = {"path_loss": "umi", "carrier_ghz": 5, "distances_m": [10], "fading": "none", "redraw": "frame"}
    channel |= {"noise_figure_db": 9, "bandwidth_mhz": 10, "tx_power_dbm": 69.8591 - 174 + 70 + 9 + 16}
    quality = play("rr", {"frames": 2000, "channel": channel}, 1, trace_runs=1).trace["quality"].ravel()
    assert_mean(quality == 1, 0.158655)  # 20 dB is one deviation above the mean


def test_a_two_cell_sinr_by_hand():
    found = play("rr", TWO_SITES, trace_runs=2)
    users = found.per_user
    snr = [10**10 / np.hypot(users["x_m"] - x_m, users["y_m"]) ** 3 for x_m in (0, 600)]
    signal, interference = np.maximum(*snr), np.minimum(*snr)
    assert users["cell"].tolist() == np.argmax(snr, axis=0).tolist() == [[0] * 4 + [1] * 4] * 2
    np.testing.assert_allclose(users["coupling_gain_db"], 10 * np.log10(signal) - 128)
    np.testing.assert_allclose(users["geometry_sir_db"], 10 * np.log10(signal / interference))
    np.testing.assert_allclose(users["geometry_sinr_db"], 10 * np.log10(signal / (1 + interference)))
    np.testing.assert_array_equal(found.trace["quality"][:, 0], quality_at(signal / (1 + interference)))
    assert found.metrics["throughput_mbps"] == pytest.approx(users["throughput_mbps"].sum(axis=1) / 2)
    assert found.metrics["edge_throughput_mbps"] == pytest.approx(np.percentile(users["throughput_mbps"], 5, axis=1))


def quality_at(sinr):
    table = AMC_TABLES["nr"]
    return np.array([0, *table.efficiency])[np.searchsorted(table.min_sinr_db, 10 * np.log10(sinr))] / 7.4063


@pytest.mark.parametrize("activity", [0, 0.25, 1])
def test_a_neighbour_interferes_only_as_much_as_it_sends(activity):
    settings = TWO_SITES | {"frame": {"subband_subchannels": 15}, "frames": 1, "users": 30}
    run = Simulation(Scenario(**settings | {"network": TWO_SITES["network"] | {"interference": "scheduled"}}), range(1))
    grid = np.zeros((2, 30, 2))
    grid[0], grid[1, 0, 1] = 125, 3750 * activity  # the neighbour never sends on subband 0
    served_bits = run.step(grid).served_bits[0]
    users = run.outcome().per_user
    signal, interference = (
        10**10 / np.hypot(users["x_m"][0, :30] - x_m, users["y_m"][0, :30]) ** 3 for x_m in (0, 600)
    )
    expected = quality_at(signal) + quality_at(signal / (1 + activity * interference))
    np.testing.assert_allclose(served_bits, 125 * 7.4063 * expected)


def test_resource_for_an_empty_queue_is_silent():
    groups = [{"users": 3}, {"users": 1, "traffic": {"model": "poisson", "rate_mbps": 0}}]
    scenario = Scenario(
        **TWO_SITES | {"groups": groups, "network": TWO_SITES["network"] | {"interference": "scheduled"}}
    )
    quiet, padded = (Simulation(scenario, range(1)).step([[2500] * 3 + [0], [0] * 3 + [n]]) for n in (0, 7500))
    np.testing.assert_array_equal(quiet.served_bits, padded.served_bits)


def test_scheduled_interference_at_full_buffers_is_full_load():
    """Round robin on the whole band keeps every cell busy, as long as somebody is out of outage."""
    settings = NETWORK | {"frames": 30, "users": 6, "network": {"sites": 7}}
    full, scheduled = (
        play("rr", settings | {"network": {"sites": 7, "interference": kind}}, 1, {"wideband": True}, trace_runs=1)
        for kind in ("full-load", "scheduled")
    )
    np.testing.assert_array_equal(scheduled.trace["subband_quality"][0, 1:], full.trace["subband_quality"][0, 1:])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"carrier_ghz": None, "speed_kmh": None}, "needs carrier_ghz"),
        ({"carrier_ghz": 200}, "from 0.5 to 100"),
        ({"min_distance_m": 5}, "must be 10 or more"),
        ({"radius_m": 6000}, "holds from 10 to 5000 m"),
        ({"distances_m": [100]}, "is for a single cell"),
        ({"redraw": "frame"}, "do not move"),
        ({"doppler_hz": 5}, "set one of them to null"),
    ],
)
def test_settings_outside_the_model_are_refused(change, message):
    with pytest.raises(ValidationError, match=message):
        Scenario(**NETWORK | {"channel": NETWORK["channel"] | change})


def test_far_interferers_are_warned_of():
    with pytest.warns(SettingWarning, match="up to 12.6 km away"):
        play("rr", NETWORK | {"frames": 1, "network": {"sites": 19, "site_distance_m": 5000}}, 1)


@pytest.mark.parametrize("name", ["nr-cell", "lte-cell"])
def test_the_shipped_cells_cover_their_radius(name):
    """Fading lifts a user's best subband by about 6 dB now and then, and the lowest scheme needs -5.5 dB."""
    scenario, inputs = experiments.load_scenario(name, {"users": 20_000, "channel.fading": "none"})
    snr_db = 10 * np.log10(SingleCellRadio(scenario, inputs, 0).next_sinr(1))
    assert (snr_db < -11.5).mean() < 0.01
