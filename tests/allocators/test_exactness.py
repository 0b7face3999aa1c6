"""The optimal algorithms against brute force, CVXPY and the paper's theorems."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import CLOSED_FORMS, KINDS, advantage, brute_force_advantage, cases, cvxpy_resource, random_batch

from allocators import AlphaFair, Exponential, Logarithmic, Problem, certify, create

fewer = settings(max_examples=settings().max_examples // 4)


def solvers(case, general, full_buffer_only):
    return general + full_buffer_only * bool(np.isinf(case.backlog).all())


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_block_optima_equal_brute_force_over_twelve_decades(kind, data):
    case = data.draw(cases(kind))
    problem = case.problem()
    # With fewer blocks than users whose utility starts at -inf, every allocation is worth -inf.
    assume(sum(case.value(i, 0).is_infinite() for i in np.flatnonzero(problem.active)) <= case.blocks)
    for name in solvers(case, ["optimal", "sa", "grbea"], ["rbea"]):
        resource = create(name, block_size=case.block_size).allocate(problem).resource
        assert brute_force_advantage(case, resource) < 1e-9, name
        assert certify(problem, resource, case.block_size), name


@pytest.mark.parametrize("kind", KINDS)
@fewer
@given(data=st.data())
def test_fluid_optima_equal_cvxpy(kind, data):
    case = data.draw(cases(kind, decades=0.7, most_users=6))
    problem, theirs = case.problem(), cvxpy_resource(case)
    assume(theirs is not None)
    values = problem.utility.value(problem.served(theirs))
    for name in solvers(case, ["optimal", "gea"], ["mea"]):
        # Clarabel stops at a gap of 1e-8 in its own scaling.
        expected = pytest.approx(values.sum(), abs=1e-6 * (1 + np.abs(values).sum()))
        assert create(name).allocate(problem).utility == expected, name


@pytest.mark.parametrize("kind", KINDS)
@fewer
@given(data=st.data())
def test_cvxpy_never_does_better_over_twelve_decades(kind, data):
    """Out here CVXPY is often wrong, so it only has to fail to beat us, judged to 60 digits."""
    case = data.draw(cases(kind))
    theirs = cvxpy_resource(case)
    assume(theirs is not None)
    ours = create("optimal").allocate(case.problem()).resource
    assert advantage(case, ours, theirs * (1 - 1e-9)) < 1e-6


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_theorem_4_over_twelve_decades(kind, data):
    case = data.draw(cases(kind, most_users=8 if kind == "custom" else 40, most_blocks=1000))
    problem = case.problem()
    for name in solvers(case, ["optimal", "gea"], ["mea"]):
        resource = create(name).allocate(problem).resource
        assert certify(problem, resource).reason == "optimal", name
        assert resource.min() >= 0
        assert resource.sum() == pytest.approx(min(problem.total, problem.demand.sum()), rel=1e-11), name


@pytest.mark.parametrize("kind", CLOSED_FORMS)
@given(data=st.data())
def test_theorem_5_and_feasible_heuristics_over_twelve_decades(kind, data):
    case = data.draw(cases(kind, most_users=70, most_blocks=3000))
    problem = case.problem()
    for name in solvers(case, ["optimal", "sa", "grbea", "gea+sa", "pf-mux"], ["rbea", "mea+sa"]):
        resource = create(name, block_size=case.block_size).allocate(problem).resource
        verdict = certify(problem, resource, case.block_size)
        assert verdict.optimal or (verdict.feasible and name in ("gea+sa", "mea+sa", "pf-mux")), (name, verdict)
        assert "unused" not in verdict.reason
        assert not resource[~problem.active].any()


@pytest.mark.parametrize("kind", CLOSED_FORMS)
@given(data=st.data())
def test_order_of_users_does_not_change_the_utility(kind, data):
    case = data.draw(cases(kind, decades=1.5, most_users=8, most_blocks=40))
    order = data.draw(st.permutations(range(len(case.quality))))
    for name, block_size in [
        ("optimal", None),
        ("gea", None),
        *((n, case.block_size) for n in ("optimal", "sa", "grbea")),
    ]:
        first, second = (create(name, block_size=block_size).allocate(case.problem(o)) for o in (slice(None), order))
        size = np.abs(first.problem.utility.value(first.served)).sum()
        assert first.utility == pytest.approx(second.utility, abs=1e-11 * size)


@pytest.mark.parametrize("blocks", [3, 3000, 3_000_000, 3 * 10**9])
@pytest.mark.parametrize("utility", [Logarithmic(50), Exponential(700), AlphaFair(3, 20)])
def test_any_number_of_blocks(blocks, utility):
    frames = random_batch()
    problem = Problem(frames.quality, backlog=frames.backlog, total=7500, utility=utility)
    assert certify(problem, create("optimal", block_size=7500 / blocks).allocate(problem).resource, 7500 / blocks)


@pytest.mark.parametrize("block_size", [None, 25, 2500])
@pytest.mark.parametrize("utility", [Logarithmic(0), Logarithmic(300), Exponential(700), AlphaFair(0.5)])
def test_a_crowd(block_size, utility):
    frames = random_batch(problems=1, users=50_000)
    problem = Problem(frames.quality, backlog=frames.backlog, total=250 * 50_000, utility=utility)
    assert certify(problem, create("optimal", block_size=block_size).allocate(problem).resource, block_size)


@pytest.mark.parametrize("name", ["optimal", "gea", "sa", "grbea", "gea+sa", "pf-mux", "max-rate"])
def test_a_batch_equals_its_problems_one_by_one(name):
    batch, allocator = random_batch(problems=40), create(name, block_size=None if name == "gea" else 250)
    together = allocator.allocate(batch)
    for row in range(40):
        utility = Logarithmic(batch.utility.offset[row])
        alone = allocator.allocate(Problem(batch.quality[row], backlog=batch.backlog[row], total=7500, utility=utility))
        np.testing.assert_array_equal(alone.resource, together.resource[row])
        assert alone.utility == together.utility[row]
