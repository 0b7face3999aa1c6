"""`@rule`: a formula as an allocator."""

import pickle
from functools import partial

import numpy as np
import pytest
from cells import NETWORK, SELECTIVE, assert_identical, play
from commands import cli, write
from subband_oracles import faded_batch

from allocators import Allocator, Logarithmic, Problem, check_allocator, create, rule
from simulator import AllocatorError, Scenario, Simulation, simulate

XR = {"traffic": {"model": "xr", "rate_mbps": 2, "deadline_s": 0.03}}


@rule
def fair(users, fairness=1.0):
    return users.quality / users.average_rate**fairness


@rule
def fair_as_logarithm(users, fairness=1.0):
    return np.log(users.quality) - fairness * np.log(1e9 * users.average_rate)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fairness": 0.5, "whole_subbands": True, "max_users": 2, "window_frames": 7},
        {"fairness": 2, "whole_subbands": True, "turn": "block"},
        {"wideband": True, "block_size": 250, "turn": "block"},
    ],
    ids=str,
)
@pytest.mark.parametrize("mine", [fair, fair_as_logarithm])
def test_the_formula_of_proportional_fair_is_proportional_fair(mine, options):
    for world in (SELECTIVE | XR, NETWORK | {"link": {"model": "real"}}):
        assert_identical(*(play(name, world | {"frames": 60}, 2, options) for name in (mine, "pf")))


def test_by_block_a_rule_is_ranked_as_if_it_were_called_again_with_the_new_averages():
    """Users differ in their exponents."""
    batch, exponent = faded_batch(40, 4, 6, load=None), np.array([0, 0.5, 1, 3])
    mine = rule(lambda users: users.quality / users.average_rate**exponent)
    quality, grid, rows = batch.subband_quality, np.zeros((40, 4, 6)), np.arange(40)
    quality = np.maximum(quality, 0.01) * np.random.default_rng(1).uniform(0.99, 1, quality.shape)  # no ties
    for _ in range(6):
        average = batch.average_rate + (quality * grid).sum(axis=2) / 4
        priority = quality / (average**exponent)[..., None] * ~grid.any(axis=1, keepdims=True)
        grid[(rows, *np.unravel_index(priority.reshape(40, -1).argmax(axis=1), (4, 6)))] = 1
    problem = Problem.from_subbands(quality, 1, utility=batch.utility, average_rate=batch.average_rate, window_frames=5)
    np.testing.assert_array_equal(create(mine, whole_subbands=True, turn="block").allocate(problem).grid, grid)
    assert (create(mine, whole_subbands=True).allocate(problem).grid != grid).any()


def test_a_rule_sees_the_packets_also_through_a_helper():
    def urgency(users):
        return users.head_delay_s

    mine = rule(lambda users: np.maximum(urgency(users), 1e-9) * users.quality / users.average_rate)
    world = SELECTIVE | {"frames": 60, "traffic": {"model": "poisson", "rate_mbps": 0.8}}
    assert_identical(*(play(name, world, metrics=["throughput_mbps"]) for name in (mine, "m-lwdf")))


@pytest.mark.parametrize("plug_in", [False, True])
def test_an_own_window_changes_what_is_shown_but_not_the_utility(plug_in):
    class Mine(Allocator):
        def solve(self, problem):
            return create("pf").allocate(problem).resource

    world, name = {"users": 4, "frames": 80, "channel": {"extra_loss_db": 26}}, Mine if plug_in else "pf"
    own = play(name, world, 1, {"window_frames": 5}, trace_runs=1)
    everybodys = play(name, world | {"average": {"window_frames": 5}}, 1, trace_runs=1)
    np.testing.assert_array_equal(own.trace["resource"], everybodys.trace["resource"])
    assert (own.trace["resource"] != play(name, world, 1, trace_runs=1).trace["resource"]).any()
    average = np.ones(4)
    for bits in own.trace["served_bits"][0]:
        average = 0.99 * average + bits / (100 * 300)
    np.testing.assert_allclose(own.trace["average_rate"][0, -1], average)


def test_a_plug_ins_own_window_frames_stays_its_own():
    class Mine(Allocator):
        def __init__(self, window_frames=3):
            self.window_frames = window_frames

        def solve(self, problem):
            assert (self.window_frames, problem.window_frames) == (9, 100)
            return np.zeros(problem.users)

    assert play(Mine, {"frames": 1}, 1, {"window_frames": 9}).metrics["throughput_mbps"] == 0


def test_stepping_with_an_own_window():
    scenario, make = Scenario(**SELECTIVE, frames=30), partial(create, fair, window_frames=4, turn="block")
    with pytest.raises(ValueError, match="give Simulation the same window_frames"):
        make().allocate(Simulation(scenario, range(2)).observe())
    simulation = Simulation(scenario, range(2), window_frames=4)
    while not simulation.finished:
        simulation.step(make().allocate(simulation.observe()).grid)
    assert_identical(simulation.outcome(), simulate(scenario, {"mine": make}, range(2))["mine"])


def test_it_passes_the_checks_and_can_be_pickled():
    assert check_allocator(fair, fairness=2, whole_subbands=True, turn="block").warnings == ()
    problem = Problem([1, 0.5], average_rate=[9, 4], total=10, utility=Logarithmic(1))
    assert pickle.loads(pickle.dumps(create("pf", fairness=0.5))).allocate(problem).resource.tolist() == [10, 0]


def test_in_a_config_in_workers_and_in_check(here):
    write("mine.py", "from allocators import rule\n@rule\ndef mine(users, k=1.0):\n    return users.quality**k\n")
    write("c.yaml", "runs: 40\nframes: 3000\nallocators: [{name: mine.py:mine, k: 2}, max-rate]\nmetrics: []\n")
    cli("run", "c.yaml", "--out", "out", "--workers", 2, "--no-figures")
    _, mine, built_in = (
        line.split(",")[-5:]
        for line in (here / "out/summary.csv").read_text().splitlines()
        if "utility_sum" in line or "mean" in line
    )
    assert mine == built_in
    assert "21 of 21 cases passed" in cli("check", "mine.py:mine", "--set", "k=3").stdout
    write("mine.py", "def mine(users):\n    return users.quality\n")
    assert "put @rule above it" in cli("run", "c.yaml", code=2).stderr


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda users: None, "must return a number for each user"),
        (lambda users: users.quality[..., :2], r"got the shape \(.*2"),
        (lambda users: users.quality * np.nan, "priority is NaN for"),
        (lambda users: users.avg_rate, "Did you mean 'average_rate'"),
        (lambda users: users.quality.fill(0), "read-only"),
    ],
)
@pytest.mark.parametrize("world", [{}, SELECTIVE])
def test_faults_are_named(formula, message, world):
    with pytest.raises(AllocatorError, match=message):
        play(rule(formula), world | {"frames": 2})


def test_parameters_are_checked():
    with pytest.raises(ValueError, match="cannot have a parameter turn"):
        rule(lambda users, turn=1: 0)
    with pytest.raises(ValueError, match="Did you mean 'fairness'"):
        create(fair, fairnes=1)
    with pytest.raises(ValueError, match="needs the parameter 'k'"):
        create(rule(lambda users, k: 0))
    with pytest.raises(ValueError, match="window_frames must be one number, above 1"):
        create(fair, window_frames=1)


def test_the_checks_pose_deadlines():
    with pytest.raises(AssertionError, match="priority is NaN"):
        check_allocator(rule(lambda users: np.sqrt(users.head_time_left_s - 0.1)))
