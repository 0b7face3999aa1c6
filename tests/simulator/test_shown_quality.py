"""What a scheduler is shown on the real link, on channels where every block's fate is certain."""

import numpy as np
import pytest
from cells import LTE_FRAME

from simulator import Inputs, Scenario, Simulation

# Schemes of TS 38.214's table 1 over its top scheme, by their SNR in dB for 10% block errors.
QUALITY_AT_DB = {-3.5: 2 * 193 / (6 * 948), -1.4: 2 * 308 / (6 * 948), 0.7: 2 * 449 / (6 * 948)}
ONE_REPORT = {"model": "real", "mcs_table": 1, "report_period_s": 100, "round_trip_s": 0.004}


def shown(link, later_db, shares):
    """Qualities by (users, frames) if user 0 gets these shares. The one report says 0.75 dB, but it is `later_db`."""
    sinr_db = np.full((len(shares), 2), float(later_db))
    sinr_db[0] = 0.75
    scenario = Scenario(users=2, frames=len(shares), frame=LTE_FRAME, link=ONE_REPORT | link)
    run, qualities = Simulation(scenario, range(1), inputs=Inputs(sinr_db=sinr_db)), []
    for share in shares:
        problem = run.observe()
        qualities.append(problem.quality[0])
        run.step([[share * problem.total, 0]])
    return np.transpose(qualities)


def test_retransmissions_lower_everybodys_quality_by_the_share_that_they_take():
    """A block on a quarter of frame 1 fails every time, so it is repeated in frames 5 and 9."""
    qualities = shown({"outer_loop_step_db": 0, "max_retransmissions": 2}, -30, [0, 0.25] + [0] * 13)
    room = np.ones(15)
    room[[5, 9]] = 0.75
    np.testing.assert_allclose(qualities, [QUALITY_AT_DB[0.7] * room] * 2)


def test_each_failure_lowers_that_users_quality_by_the_outer_loops_step():
    """Blocks fail in frames 1 and 3, and their answers come 4 frames later."""
    served, idle = shown({"outer_loop_step_db": 2.1, "max_retransmissions": 0}, -30, [0, 1, 0, 1] + [0] * 6)
    assert served == pytest.approx([QUALITY_AT_DB[0.7]] * 5 + [QUALITY_AT_DB[-1.4]] * 2 + [QUALITY_AT_DB[-3.5]] * 3)
    assert idle == pytest.approx(QUALITY_AT_DB[0.7])


def test_successes_raise_it_by_steps_that_balance_at_the_target():
    """At a target of 0.2, a success is worth a quarter of the step. The fourth reaches the next scheme, at 1.65 dB."""
    served, _ = shown({"outer_loop_step_db": 1.0, "target_bler": 0.2}, 30, [0] + [1] * 4 + [0] * 5)
    assert served == pytest.approx([QUALITY_AT_DB[0.7]] * 8 + [2 * 526 / (6 * 948)] * 2)
