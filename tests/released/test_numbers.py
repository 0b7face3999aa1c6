"""A released config with the same seed gives the same numbers in every later release.

`numbers-1.0.json` was written by version 1.0.0. Never regenerate it: a release adds a file of its own.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from allocators import Allocator, CustomUtility, create, serve_by_priority
from simulator import AmcTable, Inputs, Scenario, simulate

METRICS = """utility_sum throughput_mbps edge_throughput_mbps jain_index mean_delay_ms p95_delay_ms drop_rate
    resource_share optimality_gap""".split()  # noqa: SIM905


class Lottery(Allocator):
    """Reads everything that a plug-in is shown, and its random stream."""

    def solve(self, problem):
        urgency = problem.weight * problem.head_delay_s * np.minimum(problem.backlog, 5000) / problem.average_rate
        return serve_by_priority(problem, self.rng.random(problem.users) * urgency * problem.quality)


BASELINES = ["round-robin", "max-rate", "proportional-fair", "equal-throughput", "m-lwdf", "exp-pf"]
ALLOCATORS = {
    **{name: partial(create, name) for name in ["optimal", "ea", "mea", "gea", "pf-mux", *BASELINES]},
    **{
        f"{name} 250": partial(create, name, block_size=250)
        for name in ["optimal", "sa", "rbea", "grbea", "mea+sa", "gea+sa", *BASELINES]
    },
    "pf-mux refreshed": partial(create, "pf-mux", refresh=True),
    "lottery": Lottery,
}
FULL_BUFFERS_ONLY = ["ea", "mea", "rbea 250", "mea+sa 250"]
FOR_QUEUES = [name for name in ALLOCATORS if name not in FULL_BUFFERS_ONLY]
FEW = ["optimal", "proportional-fair 250", "m-lwdf", "lottery"]
LOSSY = {"extra_loss_db": 28}
TRACE_DB = 25 * np.random.default_rng(0).random((120, 4)).round(2)

CASES = {
    "the paper's first scenario": (
        {"users": 30, "frames": 3, "utility": {"name": "exponential"}}
        | {"channel": LOSSY | {"placement": "radius", "redraw": "frame"}},
        [*FULL_BUFFERS_ONLY, "optimal", "sa 250"],
        None,
    ),
    "full buffers": ({"channel": LOSSY}, list(ALLOCATORS), None),
    "on-off over several blocks of frames": (
        {"frames": 1100, "traffic": {"model": "on-off"}, "average": {"window_frames": 5}}
        | {"channel": LOSSY | {"redraw": "frame", "shadowing_std_db": 3}},
        FOR_QUEUES,
        None,
    ),
    "poisson with a short buffer": (
        {"warmup_frames": 30, "seed": 7, "amc": "lte"}
        | {"traffic": {"model": "poisson", "rate_mbps": 1.2, "packet_bytes": 200, "buffer_packets": 9}}
        | {"channel": LOSSY | {"doppler_hz": 20, "shadowing_std_db": 4, "min_distance_m": 100}},
        FEW,
        None,
    ),
    "groups": (
        {"amc": "nr", "utility": {"name": "alpha-fair", "alpha": 3}, "average": {"initial_rate": 4}}
        | {"channel": LOSSY | {"distances_m": [200, 500, 700, 900], "fading": "none"}}
        | {"frame": {"duration_s": 0.001, "subchannels": 50, "subcarriers": 10, "slots": 11}}
        | {
            "groups": [
                {"users": 2, "weight": 3, "traffic": {"model": "constant", "rate_mbps": 2}},
                {"users": 1, "traffic": {"model": "poisson", "rate_mbps": 9, "packet_bytes": 40}},
                {},
            ]
        },
        FEW,
        None,
    ),
    "a trace and a table of modes": (
        {"traffic": {"model": "constant", "rate_mbps": 0.5}},
        FEW,
        Inputs(AmcTable((3, 10.5, 17), (0.5, 2, 3.5)), TRACE_DB),
    ),
    "a custom utility": (
        {"frames": 8, "channel": LOSSY, "utility": {"name": "my:own", "of": "average-rate"}},
        ["optimal", "max-rate"],
        Inputs(utility=CustomUtility(np.sqrt, lambda rate: 0.5 / np.sqrt(rate))),
    ),
}


def numbers(case):
    settings, names, inputs = CASES[case]
    scenario = Scenario(**{"users": 4, "frames": 120} | settings)
    allocators = {name: ALLOCATORS[name] for name in names}
    found = {}
    for name, outcome in simulate(scenario, allocators, range(2), metrics=METRICS, trace_runs=1, inputs=inputs).items():
        found |= {f"{name}: {key}": values for key, values in outcome.metrics.items()}
        found |= {f"{name}: users' {key}": values[1, :4] for key, values in outcome.per_user.items()}
        found |= {f"{name}: traced {key}": values[0, -1, :4] for key, values in outcome.trace.items()}
        if outcome.delay_counts is not None:
            found[f"{name}: delay counts"] = outcome.delay_counts @ np.sqrt(np.arange(outcome.delay_counts.shape[1]))
    return found


@pytest.mark.parametrize("case", CASES)
def test_version_1_0(case):
    released, found = json.loads(Path(__file__).with_name("numbers-1.0.json").read_text())[case], numbers(case)
    assert len(released) > 20
    for key, expected in released.items():
        np.testing.assert_allclose(found[key], expected, rtol=1e-10, atol=1e-11, err_msg=key)
