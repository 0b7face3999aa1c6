"""Why `video-voice-data` loses fewer video packets than LTE-Sim: its differences, added one at a time.

python benchmarks/against_lte_sim.py
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators import Problem, create
from experiments import load_scenario
from experiments.campaign.statistics import interval
from simulator import AmcTable, Inputs, Outcome, Simulation

RUNS = 10
SCHEDULERS: dict[str, dict[str, Any]] = {
    "proportional-fair": {},
    "exp-pf": {"violation_probability": 0.135},
    "m-lwdf": {"violation_probability": 0.1},
}
# From AMCModule.cpp of LTE-Sim: the least SINR of each CQI, and the size of a transport block of 25 PRBs at that CQI.
CQI_SINR_DB = (-4.63, -2.6, -0.12, 2.26, 4.73, 7.53, 8.67, 11.32, 14.24, 15.21, 18.63, 21.32, 23.47, 28.49, 34.6)
BLOCK_BITS = (680, 1096, 1800, 2600, 3496, 4008, 4968, 6456, 7736, 7992, 9912, 11448, 13536, 15264, 18336)
VIDEO, DATA = 0, 2  # their places in `flows`


def at_worst_prb(problem: Problem, grid: NDArray[np.float64]) -> NDArray[np.float64]:
    """Shrink each grant to the bits that it would carry at the CQI of its worst PRB.

    LTE-Sim chooses a flow's MCS by EESM with a beta of 1, which is close to that.
    """
    quality = np.where(grid > 0, problem.subband_quality, 1)
    return np.asarray(grid * quality.min(axis=2, keepdims=True) / quality)


def outcome_of(scheduler: str, users: int, differences: set[str]) -> Outcome:
    overrides: dict[str, Any] = {"users": users}
    if "smooth" in differences:
        overrides["flows.0.traffic.model"] = "xr"
    if "thresholds" in differences:
        overrides["link.model"] = "ideal"
    if "worst PRB" in differences:
        overrides["carrier.rbg_prbs"] = 1
    if "no drops" in differences and scheduler == "proportional-fair":
        overrides["traffic.late"] = "deliver"
    scenario, inputs = load_scenario("video-voice-data", overrides)
    if "thresholds" in differences:
        inputs = Inputs(amc=AmcTable(CQI_SINR_DB, tuple(bits / scenario.frame.total for bits in BLOCK_BITS)))
    allocator = create(scheduler, whole_subbands=True, turn="frame", **SCHEDULERS[scheduler])
    run = Simulation(scenario, range(RUNS), window_frames=5, metrics=["late_rate", "throughput_mbps"], inputs=inputs)
    while not run.finished:
        problem = run.observe()
        grid = allocator.allocate(problem).grid
        run.step(at_worst_prb(problem, grid) if "worst PRB" in differences else grid)
    return run.outcome()


def print_row(users: int, *differences: str) -> None:
    outcomes = [outcome_of(scheduler, users, set(differences)) for scheduler in SCHEDULERS]
    late = [interval(100 * outcome.per_group["late_rate"][:, VIDEO]) for outcome in outcomes]
    cells = [f"{found.mean:.1f} ± {found.ci_high - found.mean:.1f}" for found in late]
    data_mbps = outcomes[-1].per_group["throughput_mbps"][:, DATA].mean()
    print(f"| {users} | {', '.join(differences)} | {' | '.join(cells)} | {data_mbps:.1f} |", flush=True)


if __name__ == "__main__":
    print(f"| UEs | differences | {' | '.join(SCHEDULERS)} | data with m-lwdf, Mb/s |\n| ---: | --- |{' ---: |' * 4}")
    print_row(20, "smooth")
    print_row(20, "thresholds")
    print_row(20, "thresholds", "worst PRB")
    for count in (20, 10):
        print_row(count, "thresholds", "worst PRB", "no drops")
