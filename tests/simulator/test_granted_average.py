"""`average.counts`: which bits the average rate of a scheduler counts."""

import numpy as np
import pytest
from cells import LTE_FRAME, assert_identical, play

from experiments import InputError
from experiments.config.campaign import load_campaign
from simulator import Inputs, Scenario, Simulation

NO_ADAPTATION = {"model": "real", "mcs_table": 1, "outer_loop_step_db": 0, "report_period_s": 100}


@pytest.mark.parametrize("link", [{"max_retransmissions": 0}, {"max_retransmissions": 0, "recovery": "rlc"}])
def test_a_failed_block_counts_only_as_granted(link):
    """The first report is good, and every later block fails. RLC sends the same data again in new blocks."""
    sinr_db = np.array([[40.0]] + [[-20.0]] * 29)

    def last_average(counts):
        average = {"counts": counts, "window_frames": 2}
        scenario = Scenario(users=1, frames=30, frame=LTE_FRAME, link=NO_ADAPTATION | link, average=average)
        run = Simulation(scenario, range(1), inputs=Inputs(sinr_db=sinr_db))
        for _ in range(29):
            run.step([[scenario.frame.total]])
        return run.observe().average_rate.item() / scenario.frame.total

    assert last_average("granted") == pytest.approx(1)
    assert last_average("delivered") == pytest.approx(0, abs=1e-6)


def test_one_scheduler_can_count_otherwise_than_the_scenario():
    cell = {"users": 3, "frames": 100, "frame": LTE_FRAME, "link": {"model": "real"}, "channel": {"extra_loss_db": 28}}
    for_all, delivered = play("pf", cell | {"average": {"counts": "granted"}}), play("pf", cell)
    assert_identical(play("pf", cell, parameters={"counts": "granted"}), for_all)
    assert_identical(play("pf", cell | {"average": {"counts": "granted"}}, 2, {"counts": "delivered"}), delivered)
    assert (for_all.metrics["throughput_mbps"] != delivered.metrics["throughput_mbps"]).all()


@pytest.mark.parametrize(
    "keys", [{"counts": "granted"}, {"average.counts": "granted"}, {"average": {"counts": "granted"}}]
)
def test_a_config_may_spell_it_as_the_scenario_does(keys):
    (case,) = load_campaign({"allocators": [{"name": "pf"} | keys]}).cases
    assert case.entry.parameters == {"counts": "granted"}


@pytest.mark.parametrize(
    ("keys", "message"), [({"counts": "sent"}, "delivered, granted"), ({"average.idle": "decay"}, "for one allocator")]
)
def test_what_one_scheduler_cannot_have_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_campaign({"allocators": [{"name": "pf"} | keys]})
