"""The fields in physical units, as a rule and a class see them in a run."""

from functools import partial

import numpy as np
import pytest
from cells import NETWORK, SELECTIVE, assert_identical, play

from allocators import Allocator, create, rule, serve_by_subband
from simulator import Inputs, Scenario, Simulation, simulate

NR_SLOT = {"duration_s": 0.001, "subchannels": 10, "subcarriers": 12, "slots": 12, "subband_subchannels": 4}


def slots_of(settings, **options):
    """Each slot's problem, with what serving it achieved."""
    simulation, allocator = Simulation(Scenario(**settings), range(1), **options), create("pf")
    while not simulation.finished:
        problem = simulation.observe()
        grid = allocator.allocate(problem).grid
        yield problem, grid, simulation.step(grid)


@pytest.mark.parametrize(
    ("link", "cqi"),
    [
        ({"model": "real"}, [0, 1, 6, 14]),  # 10% block errors at -7.4 dB for CQI 1, 8.5 for 6 and 23.3 for 14
        ({"model": "perfect", "mcs_table": 1}, [0, 1, 9, 15]),
        ({"model": "ideal"}, [0, 0, 2, 7]),  # the paper's modes begin at 5, 8, 10.5, ... 20 dB
    ],
    ids=str,
)
def test_sinr_and_cqi_are_as_reported_in_every_kind_of_slot(link, cqi):
    sinr_db = [-7.5, -7.4, 8.5, 25.0]
    settings = {"users": 4, "frames": 60, "link": link, "frame": NR_SLOT | {"tdd_pattern": "DDSU"}}
    problems = [problem for problem, _, _ in slots_of(settings, inputs=Inputs(sinr_db=np.tile(sinr_db, (60, 1))))]
    for problem in problems:
        np.testing.assert_allclose(problem.sinr_db[0], sinr_db, atol=1e-9)
        assert problem.cqi[0].tolist() == problem.subband_cqi[0, :, 2].tolist() == cqi
    assert problems[2].bits[0, 3] < 0.9 * problems[0].bits[0, 3]  # the S slot


def test_the_real_link_shows_the_delayed_report():
    link = {"model": "real", "report_period_s": 0.004, "report_delay_s": 0.002}
    settings = {"users": 1, "frames": 12, "link": link, "frame": NR_SLOT}
    problems = list(slots_of(settings, inputs=Inputs(sinr_db=np.arange(12.0)[:, None])))
    assert [round(problem.sinr_db.item(), 6) for problem, _, _ in problems] == [0] * 6 + [4] * 4 + [8] * 2


def test_bits_and_average_mbps_are_what_the_ue_is_served():
    average = {"window_frames": 4, "idle": "decay", "initial_rate": 1e-9}
    settings = SELECTIVE | {"users": 3, "frames": 20, "average": average}
    average_mbps = np.zeros(3)
    for problem, grid, served in slots_of(settings):
        np.testing.assert_allclose(problem.average_mbps[0], average_mbps, atol=1e-9)
        np.testing.assert_allclose((problem.subband_bits * grid / problem.subband_size).sum(axis=2), served.served_bits)
        average_mbps += (served.served_bits[0] / 0.005 / 1e6 - average_mbps) / 4


def test_queue_and_head_count_whole_packets_of_an_unserved_ue():
    traffic = {"model": "poisson", "rate_mbps": 8, "packet_bytes": 1000}
    simulation = Simulation(Scenario(users=20, frames=30, amc="nr", traffic=traffic), range(1))
    for _ in range(20):
        simulation.step(np.zeros((1, 20)))
    last = simulation.observe()
    np.testing.assert_allclose(last.queue_bytes.mean(), 21 * 0.005 * 8e6 / 8, rtol=0.09)  # four standard errors
    assert (set(last.queue_bytes[0] % 1000), set(last.head_bytes[0])) == ({0}, {1000})


@pytest.mark.parametrize("world", [SELECTIVE, NETWORK | {"link": {"model": "real"}}], ids=["ideal", "real"])
def test_a_rule_sees_on_each_subband_what_a_class_sees(world):
    class Mine(Allocator):
        batched = True

        def solve(self, p):
            of_ue = p.packet_size[..., 0].clip(1, 1e3) / p.average_mbps
            return serve_by_subband(p, (p.subband_bits + 9 * p.subband_cqi + p.subband_sinr_db) * of_ue[..., None])

    @rule
    def mine(users):
        of_ue = users.packet_size[..., 0].clip(1, 1e3) / users.average_mbps
        return (users.bits + 9 * users.cqi + users.sinr_db) * of_ue

    Mine.packets_shown, world = 8, world | {"frames": 30, "traffic": {"model": "poisson", "rate_mbps": 3}}
    assert_identical(play(mine, world), play(Mine, world))


def test_a_rule_in_a_flat_cell_follows_the_reports_from_slot_to_slot():
    scenario = Scenario(users=4, frames=40, amc="nr", channel={"extra_loss_db": 26})
    makers = {"cqi": partial(create, rule(lambda users: users.cqi)), "rate": partial(create, "max-rate")}
    assert_identical(*simulate(scenario, makers, range(2)).values())
