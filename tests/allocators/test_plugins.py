"""The baselines, and the checks that any allocator can be put through."""

import itertools
import pickle

import numpy as np
import pytest
from oracles import assert_mean, random_batch

from allocators import (
    Allocator,
    Logarithmic,
    Problem,
    available,
    certify,
    check_allocator,
    checks,
    create,
    rule,
    serve_by_priority,
)

BASELINES = ["round-robin", "max-rate", "proportional-fair", "equal-throughput", "m-lwdf", "exp-pf"]


@pytest.mark.parametrize("block_size", [None, 250])
@pytest.mark.parametrize("name", BASELINES)
def test_baselines_waste_nothing(name, block_size):
    allocator = create(name, block_size=block_size)
    for seed in range(3):
        problem = random_batch(users=6, seed=seed)
        resource = allocator.allocate(problem).resource
        usable = np.ceil(problem.demand / block_size) * block_size if block_size else problem.demand
        assert certify(problem, resource, block_size).feasible.all()
        assert np.all(resource <= usable * (1 + 1e-12))
        np.testing.assert_allclose(resource.sum(axis=1), np.minimum(usable.sum(axis=1), 7500))


@pytest.mark.parametrize("name", BASELINES)
def test_baselines_favour_no_index(name):
    problems = (Problem([1] * 5, total=5, utility=Logarithmic(1), tie_seed=seed) for seed in range(1500))
    assert_mean([create(name).allocate(problem).resource for problem in problems], 1)


@pytest.mark.parametrize("name", ["max-rate", "proportional-fair", "m-lwdf", "exp-pf"])
def test_the_winner_has_the_textbook_metric(name):
    problem = random_batch(full_buffers=True)
    fair, lateness = problem.quality / problem.average_rate, -np.log(0.05) / 0.1 * problem.head_delay_s
    mean = np.mean(lateness, axis=1, keepdims=True, where=problem.quality > 0)
    metric = {
        "max-rate": problem.quality,
        "proportional-fair": fair,
        "m-lwdf": fair * problem.head_delay_s,
        "exp-pf": fair * np.exp((lateness - mean) / (1 + np.sqrt(mean))),
    }[name]
    resource = create(name).allocate(problem).resource
    np.testing.assert_array_equal(metric[resource == 7500], metric.max(axis=1))


@pytest.mark.parametrize("name", [name for name in available() if name != "ea"])
def test_built_ins_pass_the_checks(name):
    report = check_allocator(name, block_size=None if name in ("mea", "gea") else 25)
    # A slice gets whole subbands, so it may leave a part of one idle.
    assert len(report.warnings) == (name == "sliced")
    assert (report.max_gap < 1e-10) == (name in ("optimal", "mea", "gea", "sa", "rbea", "grbea", "mea+sa"))


def plug_in(solve):
    return type("PlugIn", (Allocator,), {"solve": lambda self, problem: solve(problem)})


COUNTER = itertools.count()


@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (lambda p: np.full(p.shape, p.total), "all users tied, frame 0: user 1 gets 7500, which takes the sum over"),
        (lambda p: np.zeros(p.users + 1), "expected shape"),
        (lambda p: None, "expected an array of real numbers"),
        (
            lambda p: p.active * (p.total / int(p.active.sum())),
            "(?s)everybody in outage.*test_plugins.py.*ZeroDivision",
        ),
        (lambda p: p.quality.fill(0), "read-only"),
        (lambda p: np.full(p.shape, next(COUNTER) % 2), "two fresh instances answer differently"),
        (lambda p: serve_by_priority(p, np.full(p.shape, np.nan)), "priority is NaN for user 0"),
    ],
)
def test_the_checks_catch(solve, message):
    with pytest.raises(AssertionError, match=message):
        check_allocator(plug_in(solve))


def test_the_checks_catch_ea_and_warn_of_waste():
    with pytest.raises(AssertionError, match="over budget"):
        check_allocator("ea")
    report = check_allocator(plug_in(lambda p: np.full(p.shape, p.total / p.users / 2)))
    assert len(report.warnings) == 2
    assert report.mean_gap > 1


def test_a_plain_plug_in_solves_a_batch_row_by_row():
    batch = random_batch(problems=5)
    allocation = plug_in(lambda p: serve_by_priority(p, p.quality / p.utility.offset))().allocate(batch)
    np.testing.assert_array_equal(allocation.resource, create("proportional-fair").allocate(batch).resource)


def test_the_gaps_are_computed_only_when_they_are_read(monkeypatch):
    made = []
    monkeypatch.setattr(checks, "Optimal", lambda *a, make=checks.Optimal, **k: made.append(1) or make(*a, **k))
    report = check_allocator("max-rate")
    assert (made, "gap" in str(report)) == ([], False)
    assert report.max_gap > report.mean_gap > 0
    assert (made, "worst" in str(report), "with subbands" in str(report)) == ([1], True, False)
    assert pickle.loads(pickle.dumps(report)).mean_subband_gap == report.mean_subband_gap > 0


@pytest.mark.parametrize("options", [{}, {"whole_subbands": True, "turn": "block"}], ids=str)
def test_the_check_warns_of_a_served_priority_of_minus_infinity_and_names_skip(options):
    last = rule(lambda users: np.where(users.five_qi == 82, -np.inf, users.quality))
    (warning,) = check_allocator(last, **options).warnings
    assert "priority is -inf" in warning and "users.skip(mask)" in warning
    skipping = rule(lambda users: users.skip(users.five_qi == 82) or np.where(users.five_qi == 82, -np.inf, 1))
    assert check_allocator(skipping, **options).warnings == ()
