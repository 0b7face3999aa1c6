import numpy as np
import pytest
from cells import LTE_FRAME, NETWORK, play

from simulator import Inputs, Scenario, Simulation
from simulator.link.mcs import mcs_table
from simulator.radio.single_cell import SingleCellRadio

PERFECT = {"model": "perfect", "mcs_table": 1}
QPSK_449 = 2 * 449 / 1024  # its threshold is 0.7 dB, and the next scheme's 1.7 dB


@pytest.mark.parametrize(
    ("sinr_db", "efficiency"),
    [(-5.6, 0), (0.69, 2 * 379 / 1024), (0.7, QPSK_449), (1.6, QPSK_449), (50, 6 * 948 / 1024)],
)
def test_a_steady_channel_carries_the_scheme_that_it_reaches(sinr_db, efficiency):
    settings, inputs = {"users": 1, "frames": 50, "link": PERFECT}, Inputs(sinr_db=np.full((50, 1), float(sinr_db)))
    assert play("rr", settings, 1, inputs=inputs).metrics["throughput_mbps"] == pytest.approx(1.5 * efficiency)


def test_reports_are_never_late():
    sinr_db = np.tile([0.7, 50], 10)[:, None]
    found = play("rr", {"users": 1, "frames": 20, "link": PERFECT}, 1, inputs=Inputs(sinr_db=sinr_db), trace_runs=1)
    assert found.trace["quality"].ravel() == pytest.approx([QPSK_449 / (6 * 948 / 1024), 1] * 10)


def test_one_scheme_by_eesm_and_nothing_below_the_lowest():
    channel = {"extra_loss_db": 36, "distances_m": [1000], "delay_profile": "independent"}
    scenario = Scenario(users=1, frames=1, frame={"subband_subchannels": 10}, channel=channel, link=PERFECT)
    grid, table = np.array([2500, 500, 0]), mcs_table(1)
    served = Simulation(scenario, range(200)).step(np.tile(grid, (200, 1, 1)))
    sinr = np.array([SingleCellRadio(scenario, Inputs(), run).next_sinr(1)[0] for run in range(200)])
    effective = -table.beta * np.log(np.exp(-sinr / table.beta[:, None]) @ grid / 3000)
    expected = np.where(effective >= table.threshold, table.efficiency, 0).max(axis=1)
    np.testing.assert_allclose(served.served_bits[:, 0], 3000 * expected)
    assert expected.min() == 0 and len(set(expected)) > 8


def test_it_equals_a_real_link_that_is_never_late_and_never_fails():
    """12.3 dB is 0.7 dB above a threshold, where blocks of this size fail once in a billion."""
    traffic = {"model": "poisson", "rate_mbps": 7, "packet_bytes": 5000}
    settings, inputs = (
        {"users": 2, "frames": 300, "frame": LTE_FRAME, "traffic": traffic},
        Inputs(sinr_db=np.full((300, 2), 12.3)),
    )
    real = {"model": "real", "mcs_table": 1, "outer_loop_step_db": 0}
    found, expected = (
        play("pf", settings | {"link": link}, 2, {"whole_subbands": True}, inputs=inputs).metrics
        for link in (PERFECT, real)
    )
    assert expected["first_bler"].max() == 0
    for name, values in found.items():
        assert values == pytest.approx(expected[name]), name


def test_silent_neighbours_do_not_interfere():
    traffic = {"model": "poisson", "rate_mbps": 0.5}
    found = [
        play("pf", NETWORK | {"frames": 200, "link": PERFECT, "traffic": traffic, "network": network}, 2).metrics
        for network in ({"sites": 7}, {"sites": 7, "interference": "scheduled"})
    ]
    assert (found[1]["resource_share"] < 0.9 * found[0]["resource_share"]).all()
