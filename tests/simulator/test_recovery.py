"""`link.recovery: rlc`: what HARQ gives up is late, and not lost."""

import numpy as np
import pytest
from cells import LTE_FRAME, NETWORK, play
from oracles import assert_mean

from allocators import create
from simulator import Inputs, PacketTrace, Scenario, Simulation

STEADY = {"model": "real", "mcs_table": 1, "outer_loop_step_db": 0, "report_period_s": 100, "max_retransmissions": 0}
RLC = STEADY | {"recovery": "rlc", "recovery_delay_s": 0.005}
EACH_FRAME = {"model": "constant", "packet_bytes": 125, "rate_mbps": 1}


def with_failures(failing, frames=20):
    sinr_db = np.full((frames, 1), 40.0)
    sinr_db[failing] = -20
    return Inputs(sinr_db=sinr_db)


@pytest.mark.parametrize(
    ("failing", "frame", "filled_in"),
    [([2], {}, {2: 7}), ([2, 7], {}, {2: 12}), ([2, 4], {}, {2: 7, 4: 9}), ([2], {"tdd_pattern": "DDDDU"}, {2: 10})],
)
def test_packets_wait_in_order_until_the_hole_is_filled(failing, frame, filled_in):
    """A packet arrives in each frame. `filled_in` says when the data of a failed frame gets through."""
    settings = {"users": 1, "frames": 21, "frame": LTE_FRAME | frame, "link": RLC, "traffic": EACH_FRAME}
    found = play("rr", settings, 1, inputs=with_failures(failing, 21)).metrics
    sent = [packet + (bool(frame) and packet % 5 == 4) for packet in range(21)]
    delivered = np.maximum.accumulate([filled_in.get(packet, sent[packet]) for packet in range(21)])
    assert found["undelivered_rate"] == 0
    assert found["mean_delay_ms"] == pytest.approx(np.mean(delivered + 1 - np.arange(21)))
    assert found["throughput_mbps"] == pytest.approx(1)


def test_the_scheduler_sees_returned_data_with_the_age_of_its_packet():
    traffic = EACH_FRAME | {"model": "trace", "packet_trace": "one", "random_start": False, "deadline_s": 0.1}
    inputs = Inputs(sinr_db=with_failures([1]).sinr_db, packet_traces={"one": PacketTrace([0, 0.001, 1], [125] * 3)})
    scenario = Scenario(users=1, frames=20, frame=LTE_FRAME, link=RLC, traffic=traffic)
    simulation = Simulation(scenario, range(1), inputs=inputs)
    for _ in range(6):
        assert simulation.observe().active.all() == (simulation.frame < 2)
        simulation.step(create("rr").allocate(simulation.observe()).grid)
    problem = simulation.observe()
    assert problem.backlog == problem.head_size == pytest.approx(1000 / (6 * 948 / 1024))
    assert (problem.head_delay_s.item(), problem.head_time_left_s.item()) == pytest.approx((0.006, 0.095))


def test_a_packet_is_late_if_its_block_is_lost():
    """On the threshold, a tenth of the blocks fail. Packets are far enough apart not to hold each other up."""
    traffic = {"model": "constant", "packet_bytes": 100, "rate_mbps": 0.02, "deadline_s": 0.004}
    settings = {"users": 1, "frames": 8000, "frame": LTE_FRAME, "link": RLC, "traffic": traffic}
    found = play("rr", settings, 20, {"block_size": 132}, inputs=Inputs(sinr_db=np.full((8000, 1), 0.7))).metrics
    assert_mean(found["late_rate"], 0.1)
    assert_mean(found["mean_delay_ms"], 1 + 5 * 0.1 / 0.9)
    assert found["undelivered_rate"].max() <= 1 / 200


@pytest.mark.parametrize("name", ["optimal", "pf"])
@pytest.mark.parametrize("pattern", [None, "DDDSU"])
@pytest.mark.parametrize("traffic", [{"model": "ftp3", "file_bytes": 5000}, {"model": "xr", "deadline_s": 0.01}])
def test_bits_are_conserved_and_none_are_lost(name, pattern, traffic):
    link = {"model": "real", "max_retransmissions": 1, "recovery": "rlc", "target_bler": 0.5}
    settings = NETWORK | {"frames": 500, "traffic": traffic | {"rate_mbps": 3}, "link": link}
    settings |= {
        "channel": NETWORK["channel"] | {"speed_kmh": 60},
        "frame": NETWORK["frame"] | {"tdd_pattern": pattern},
    }
    found = play(name, settings, 3)
    users = found.per_user
    left = users["final_queue_bits"] + users["in_flight_bits"] + users.get("dropped_bits", 0)
    np.testing.assert_allclose(5e5 * users["offered_mbps"], 5e5 * users["throughput_mbps"] + left, rtol=1e-9)
    assert found.metrics["residual_loss"].min() > 0.01
    assert users["lost_bits"].max() == 0
    assert users["final_queue_bits"].min() >= 0
