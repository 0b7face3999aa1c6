"""A copy of a simulation goes on exactly as the original does, and leaves it alone."""

import copy
import pickle

import numpy as np
import pytest
from cells import NETWORK, SELECTIVE, assert_identical

from allocators import CustomUtility, create
from simulator import Inputs, Scenario, Simulation

PACKETS = {"traffic": {"model": "poisson", "rate_mbps": 3, "packet_bytes": 200, "deadline_s": 0.3}}
WORLDS = {
    "flat": ({"frames": 600, "traffic": {"model": "on-off"}}, {"metrics": ["standard", "optimality_gap"]}),
    "subbands": (SELECTIVE | PACKETS | {"frames": 200}, {"metrics": ["standard", "ceiling_share"], "trace_runs": 1}),
    "real link": (
        NETWORK | PACKETS | {"link": {"model": "real"}, "network": {"sites": 1, "interference": "scheduled"}},
        {},
    ),
    "custom utility": (
        {"utility": {"name": "mine:root"}, "users": 2},
        {"metrics": ["optimality_gap"], "inputs": Inputs(utility=CustomUtility(np.log1p, lambda y: 1 / (1 + y)))},
    ),
}


def play_until(simulation, frame):
    allocator = create("pf")
    while simulation.frame < frame:
        simulation.step(allocator.allocate(simulation.observe()).grid)


@pytest.mark.parametrize("make_copy", [copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))])
@pytest.mark.parametrize("world", WORLDS)
def test_a_copy_goes_on_as_the_original(world, make_copy):
    settings, options = WORLDS[world]
    scenario = Scenario(**{"frames": 60, "warmup_frames": 20} | settings)
    untouched, original = (Simulation(scenario, range(2), **options) for _ in range(2))
    play_until(original, 10)
    original.observe()
    copied = make_copy(original)
    for simulation in (copied, original, untouched):
        play_until(simulation, scenario.frames)
    assert_identical(copied.outcome(), untouched.outcome())
    assert_identical(original.outcome(), untouched.outcome())
