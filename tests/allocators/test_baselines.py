"""The baselines' options: weights, turns, subbands and deadlines."""

import itertools

import numpy as np
import pytest
from oracles import assert_mean, random_batch
from subband_oracles import faded_batch

from allocators import Exponential, Logarithmic, Problem, certify, check_allocator, create

BASELINES = ["round-robin", "max-rate", "proportional-fair", "equal-throughput", "m-lwdf", "exp-pf", "edf"]
BASELINES += ["max-weight", "log-rule", "exp-rule", "triage"]
OPTIONS = [
    {},
    {"block_size": 25, "turn": "block"},
    {"whole_subbands": True},
    {"whole_subbands": True, "turn": "block"},
    {"whole_subbands": True, "wideband": True},
    {"turn": "block"},
]


@pytest.mark.parametrize("options", [{}, {"block_size": 10, "turn": "block"}])
@pytest.mark.parametrize("name", ["proportional-fair", "m-lwdf", "exp-pf", "edf", "log-rule", "exp-rule"])
def test_weight_counts(name, options):
    utility = Logarithmic(1, weight=[1, 3])
    problem = Problem([1, 0.5], total=10, utility=utility, average_rate=100, head_delay_s=0.01)
    assert create(name, **options).allocate(problem).resource.tolist() == [0, 10]


@pytest.mark.parametrize("fairness", [0, 0.5, 1, 3])
def test_proportional_fair_on_each_subband_with_an_exponent(fairness):
    batch = faded_batch(100, 6, 5, load=None)
    metric = batch.subband_quality / batch.average_rate[..., None] ** fairness
    grid = create("proportional-fair", fairness=fairness).allocate(batch).grid
    np.testing.assert_allclose((metric * grid).sum(axis=1), metric.max(axis=1))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("name", BASELINES)
def test_every_option_passes_the_checks_without_waste(name, options):
    assert check_allocator(name, **options).warnings == ()


@pytest.mark.parametrize("name", BASELINES)
def test_wideband_ignores_the_subbands(name):
    batch = faded_batch(50, 6, 5)
    flat = Problem(
        batch.quality, total=5, backlog=batch.backlog, utility=batch.utility, average_rate=batch.average_rate
    )
    found = create(name, wideband=True).allocate(batch)
    np.testing.assert_array_equal(found.served, create(name).allocate(flat).served)


@pytest.mark.parametrize(("users", "blocks"), [(7, 30), (7, 3), (200, 1)])
def test_round_robin_by_block_is_even_to_within_a_block(users, blocks):
    allocator, so_far = create("round-robin", block_size=1, turn="block"), np.zeros(users)
    for frame in range(450):
        problem = Problem(np.linspace(0.1, 1, users), total=blocks, utility=Exponential(1), tie_seed=frame)
        resource = allocator.allocate(problem).resource
        so_far += resource
        assert (np.ptp(resource) <= 1, np.ptp(so_far) <= 1, resource.sum()) == (True, True, blocks)


@pytest.mark.parametrize("name", BASELINES)
def test_dealing_favours_no_user_and_no_subband(name):
    quality, cls = np.ones((3, 2)), type(create(name))  # a newer name costs a search of the installed plug-ins
    problems = (Problem.from_subbands(quality, 1, backlog=0.5, utility=Logarithmic(1), tie_seed=n) for n in range(1500))
    assert_mean([create(cls, whole_subbands=True).allocate(problem).grid.ravel() for problem in problems], 1 / 3)


def test_proportional_fair_by_block_comes_close_to_the_optimum():
    batch = random_batch(full_buffers=True)
    idle, best = batch.utility.value(0).sum(axis=1), create("optimal", block_size=25).allocate(batch).utility
    by_block, by_frame = (create("pf", block_size=25, turn=turn).allocate(batch).utility for turn in ("block", "frame"))
    assert ((by_block - idle) / (best - idle)).min() > 0.9999
    assert ((by_frame - idle) / (best - idle)).max() < 0.9


def test_turn_block_needs_something_to_deal():
    with pytest.raises(ValueError, match="needs a block_size"):
        create("rr", turn="block").allocate(random_batch())
    with pytest.raises(ValueError, match="unknown turn 'blocks'"):
        create("rr", turn="blocks")


@pytest.mark.parametrize("name", ["m-lwdf", "exp-pf", "log-rule", "exp-rule"])
def test_own_deadlines_and_plain_proportional_fair_for_the_rest(name):
    base, deadline_s = random_batch(full_buffers=True), np.array([0.05, 0.3] * 3 + [np.inf] * 6)
    hints = {"average_rate": base.average_rate, "head_delay_s": base.head_delay_s / 8, "deadline_s": deadline_s}
    problem = Problem(base.quality, total=7500, utility=base.utility, **hints)
    real_time, lateness = np.isfinite(deadline_s), -np.log(0.05) / deadline_s * problem.head_delay_s
    delay_s, counted = problem.head_delay_s, real_time & (problem.quality > 0)
    mean, mean_delay_s = (np.mean(values, axis=1, keepdims=True, where=counted) for values in (lateness, delay_s))
    factor = {
        "m-lwdf": lateness,
        "exp-pf": np.exp((lateness - mean) / (1 + np.sqrt(mean))),
        "log-rule": np.log(1.1 + 5 * delay_s / deadline_s),
        "exp-rule": np.exp(6 * delay_s / deadline_s / (1 + np.sqrt(mean_delay_s))),
    }[name]
    metric = np.where(real_time, factor, 1) * problem.quality / problem.average_rate
    winner = create(name).allocate(problem).resource.argmax(axis=1)
    np.testing.assert_array_equal(winner, metric.argmax(axis=1))
    assert 0.05 < real_time[winner].mean() < 0.95


@pytest.mark.parametrize("name", ["log-rule", "exp-rule"])
def test_urgency_and_fairness_shift_the_winner(name):
    problem = Problem([1, 0.5], total=1, utility=Logarithmic(1), average_rate=[1, 1000], head_delay_s=[0.001, 0.09])
    options = [{}, {"fairness": 0}, {"fairness": 0, "urgency": 0.01}, {"fairness": 0, "delay_target_s": 100}]
    assert [create(name, **own).allocate(problem).resource.argmax() for own in options] == [0, 1, 0, 0]
    with pytest.raises(ValueError, match="urgency must be positive"):
        create(name, urgency=0)


def test_max_weight_serves_by_backlog_times_quality_and_full_buffers_last():
    state = {"backlog": [30, 20, 50, np.inf, np.inf], "average_rate": [1, 1, 1, 9, 1]}
    problems = (Problem([1, 1, 0.5, 1, 0.5], total=total, utility=Logarithmic(1), **state) for total in (40, 160))
    found = [create("max-weight").allocate(problem).resource.tolist() for problem in problems]
    assert found == [[30, 0, 10, 0, 0], [30, 20, 100, 0, 10]]


def can_meet(blocks, first, last, capacity, frame=0):
    """Brute force: every way to hand out every frame's blocks."""
    if any(left and frame > due for left, due in zip(blocks, last, strict=True)):
        return False
    options = [range(left + 1) if frame >= start else [0] for left, start in zip(blocks, first, strict=True)]
    most = min(capacity, sum(option[-1] for option in options))
    return not any(blocks) or any(
        can_meet(np.subtract(blocks, given), first, last, capacity, frame + 1)
        for given in itertools.product(*options)
        if sum(given) == most
    )


def test_edf_meets_every_deadline_whenever_brute_force_can():
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(300):
        blocks, first = rng.integers(1, 5, 4), rng.integers(0, 3, 4)
        last, left = first + rng.integers(0, 3, 4), 0.5 * blocks
        for frame in range(5):
            backlog = left * (first <= frame) * (frame <= last)
            hints = {"head_time_left_s": np.where(backlog > 0, last + 1 - frame, np.inf), "average_rate": rng.random(4)}
            problem = Problem([0.5] * 4, total=3, backlog=backlog, utility=Logarithmic(1), **hints)
            allocation = create("edf", block_size=1).allocate(problem)
            assert certify(problem, allocation.resource, 1).feasible
            left = left - allocation.served
        outcomes.append(can_meet(blocks, first, last, 3))
        assert (left == 0).all() == outcomes[-1]
    assert 50 < sum(outcomes) < 250


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("pf", "proportional-fair"),
        ("RR", "round-robin"),
        ("bet", "equal-throughput"),
        ("mlwdf", "m-lwdf"),
        *((name, "max-rate") for name in ("max-throughput", "maxci", "best-cqi", "mt")),
    ],
)
def test_the_usual_names(typed, meant):
    assert type(create(typed)) is type(create(meant))


@pytest.mark.parametrize("typed", ["tdpf", "fd-mt", "max-min", "max-delay", "throughput", "sra", "fls-rule", "fifo"])
def test_no_hint_on_a_weak_likeness(typed):
    with pytest.raises(ValueError, match=rf"unknown allocator '{typed}'\. Choices"):
        create(typed)
