"""TDD: data in downlink frames only, and news from the users in uplink frames only."""

from functools import partial

import numpy as np
import pytest
from cells import LTE_FRAME, NEAR, NETWORK, assert_identical, play
from pydantic import ValidationError

from allocators import Allocator, create
from simulator import Inputs, Scenario, Simulation, simulate

DDDSU = LTE_FRAME | {"tdd_pattern": "DDDSU", "special_share": 10 / 14}
UNITS = 6600
STEADY = {"model": "real", "mcs_table": 1, "outer_loop_step_db": 0, "report_period_s": 100}


def traced(sinr_db, link, frame=DDDSU, name="rr", **settings):
    sinr_db = np.array(sinr_db, float).reshape(len(sinr_db), -1)
    settings = {"users": sinr_db.shape[1], "frames": len(sinr_db), "frame": frame, "link": link} | settings
    return play(name, settings, 1, inputs=Inputs(sinr_db=sinr_db), trace_runs=1)


@pytest.mark.parametrize("link", ["ideal", "perfect", "real"])
@pytest.mark.parametrize("subchannels", [None, 10])
@pytest.mark.parametrize(
    ("pattern", "special", "symbols"),
    [("DDDSU", 10, 52 / 70), ("DDDDDDDSUU", 6, 104 / 140), ("uDDDDDDSUU", 8, 92 / 140)],
)
def test_throughput_is_the_share_of_downlink_symbols(link, subchannels, pattern, special, symbols):
    settings = {"users": 2, "frames": 100, "channel": NEAR, "link": {"model": link}}
    frame = LTE_FRAME | {"subband_subchannels": subchannels}
    tdd = frame | {"tdd_pattern": pattern, "special_share": special / 14}
    found, fdd = (play("pf", settings | {"frame": frame}, 1) for frame in (tdd, frame))
    assert found.metrics["throughput_mbps"] == pytest.approx(symbols * fdd.metrics["throughput_mbps"])


def test_no_scheduler_is_called_in_an_uplink_frame_while_packets_arrive_and_age():
    seen = []

    class Idle(Allocator):
        def solve(self, problem):
            seen.append(
                (problem.head_delay_s[0], problem.backlog[0] * 4.5, problem.quality[0], problem.elapsed_frames[0])
            )
            return np.zeros(1)

    traffic = {"model": "constant", "packet_bytes": 125, "rate_mbps": 1}
    play(Idle, {"users": 1, "frames": 7, "frame": DDDSU, "channel": NEAR, "traffic": traffic}, 1)
    frames = np.array([0, 1, 2, 3, 5, 6])
    expected = [(frames + 1) / 1000, (frames + 1) * 1000, [1, 1, 1, 10 / 14, 1, 1], [1, 1, 1, 1, 2, 1]]
    np.testing.assert_allclose(np.transpose(seen), expected)


def test_reports_wait_for_the_uplink():
    """The channel improves in frame 11. That report would be there in frame 13, but the uplink is frame 14."""
    link = STEADY | {"report_period_s": 0.001, "report_delay_s": 0.002, "max_retransmissions": 0}
    sinr_db = np.where(np.arange(20) >= 11, 40, 1.5)
    for frame, first_at_the_top in ((LTE_FRAME, 13), (DDDSU, 15)):
        assert (traced(sinr_db, link, frame).trace["quality"].ravel() == 1).argmax() == first_at_the_top


@pytest.mark.parametrize(
    ("failing", "round_trip_frames", "repeating"),
    [([1], 1, [5]), ([2], 3, [5]), ([2], 4, [10]), ([1, 2, 3], 1, [5, 6, 7]), ([1, 5], 1, [5, 10])],
)
def test_a_retransmission_waits_for_the_uplink_and_for_room(failing, round_trip_frames, repeating):
    sinr_db = np.full(15, 40.0)
    sinr_db[failing] = -20
    found = traced(sinr_db, STEADY | {"round_trip_s": round_trip_frames / 1000})
    whole = np.tile([1, 1, 1, 10 / 14, 0], 3)
    assert np.flatnonzero(found.trace["quality"].ravel() < whole - 1e-9).tolist() == repeating
    assert found.metrics["residual_loss"] == 0


def test_a_whole_frames_block_does_not_fit_a_special_frame():
    """Frames 1 and 2 fail, and are heard of in frame 4. Frame 5 is too short for the second."""
    sinr_db = np.array([40, -20, -20] + [40] * 9)
    frame = LTE_FRAME | {"tdd_pattern": "DDDUDSDDDDDD", "special_share": 0.5}
    quality = traced(sinr_db, STEADY | {"round_trip_s": 0.001}, frame).trace["quality"].ravel()
    assert quality[3:8].tolist() == [0, 0, 0.5, 0, 1]


def test_the_outer_loop_hears_of_a_failure_after_the_uplink():
    link = STEADY | {"outer_loop_step_db": 5, "round_trip_s": 0.001, "max_retransmissions": 0, "target_bler": 1e-6}
    quality = traced([10, -20] + [10] * 5, link).trace["quality"].ravel()
    assert quality[2] == quality[0]
    assert quality[5] < 0.7 * quality[0]


@pytest.mark.parametrize("parameters", [{}, {"whole_subbands": True}, {"block_size": 250, "turn": "block"}])
def test_bits_and_resource_are_conserved_under_many_errors(parameters):
    frame = NETWORK["frame"] | {"tdd_pattern": "DDSUU", "special_share": 0.4}
    settings = NETWORK | {"frames": 400, "frame": frame, "link": {"model": "real", "target_bler": 0.6}}
    settings |= {"traffic": {"model": "poisson", "rate_mbps": 4}, "channel": NETWORK["channel"] | {"speed_kmh": 100}}
    found = play("pf", settings, 2, parameters, trace_runs=1)
    users, by_subband = found.per_user, found.trace["grid"].reshape(400, 3, 3, 3).sum(axis=2)
    left = users["lost_bits"] + users["final_queue_bits"] + users["in_flight_bits"]
    np.testing.assert_allclose(4e5 * users["offered_mbps"], 4e5 * users["throughput_mbps"] + left, rtol=1e-10)
    assert users["lost_bits"].sum() > 0
    assert (by_subband.max(axis=(1, 2)) <= np.tile([2500, 2500, 1000, 0, 0], 80) * (1 + 1e-5)).all()


@pytest.mark.parametrize("link", ["ideal", "perfect"])
def test_neighbours_interfere_fully_in_a_special_frame(link):
    frame = NETWORK["frame"] | {"tdd_pattern": "DSU", "special_share": 0.2}
    settings = NETWORK | {"frames": 90, "warmup_frames": 3, "frame": frame, "link": {"model": link}}
    settings["channel"] = NETWORK["channel"] | {"fading": "none"}
    scheduled, full_load = (
        play("mt", settings | {"network": {"sites": 1, "interference": kind}}).metrics["throughput_mbps"]
        for kind in ("scheduled", "full-load")
    )
    assert scheduled == pytest.approx(full_load)


def test_stepping_skips_the_uplink_and_equals_simulate():
    frame, traffic = NETWORK["frame"] | {"tdd_pattern": "UDSU"}, {"model": "poisson", "rate_mbps": 5}
    scenario = Scenario(**NETWORK | {"frames": 40, "frame": frame, "traffic": traffic, "link": {"model": "real"}})
    simulation, allocator, shown, played = Simulation(scenario, range(2)), create("rr"), [], []
    while not simulation.finished:
        shown.append(simulation.frame)
        played.append(simulation.step(allocator.allocate(simulation.observe()).grid).frames)
    assert (shown[:4], played[:4], sum(played)) == ([1, 2, 5, 6], [1, 3, 1, 3], 39)
    assert_identical(simulation.outcome(), simulate(scenario, {"rr": partial(create, "rr")}, range(2))["rr"])


def test_the_steps_utilities_add_up_to_the_metric():
    simulation, total = Simulation(Scenario(users=3, frames=50, frame=DDDSU), range(2)), 0
    while not simulation.finished:
        served = simulation.step(np.full((2, 3), UNITS / 3))
        total += served.utility * served.frames
    assert total / 50 == pytest.approx(simulation.outcome().metrics["utility_sum"])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"tdd_pattern": "DDDS"}, "at least one U"),
        ({"tdd_pattern": "DDXU"}, "letters D, S and U"),
        ({"tdd_pattern": "SU", "special_share": 0}, "no frame that carries data"),
        ({"tdd_pattern": "UUUD"}, "all the measured frames are uplink"),
    ],
)
def test_impossible_patterns(frame, message):
    with pytest.raises(ValidationError, match=message):
        Scenario(frames=3, frame=frame)
