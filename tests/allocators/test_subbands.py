import itertools
import os

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import random_batch
from subband_oracles import best_whole_utilities, cvxpy_optimum, duality_gap, faded_batch

from allocators import (
    Allocator,
    AlphaFair,
    CustomUtility,
    Exponential,
    Logarithmic,
    Problem,
    certify,
    create,
    serve_by_subband,
)

FLUID, WHOLE = create("optimal"), create("optimal", whole_subbands=True)
DUALITY_PROBLEMS = int(os.environ.get("DUALITY_PROBLEMS", 24_000))
WEIGHT, ALPHA = np.array([1, 3, 0.5, 2, 1]), np.array([0.3, 0.5, 2, 3, 0.7])
UTILITIES = {
    "logarithmic": (lambda o: Logarithmic(o), lambda y, o: cp.sum(cp.log(o + y))),
    "weighted": (lambda o: Logarithmic(o, weight=WEIGHT), lambda y, o: WEIGHT @ cp.log(o + y)),
    "exponential": (lambda o: Exponential(o, weight=WEIGHT), lambda y, o: WEIGHT @ (1 - cp.exp(-y / o))),
    "alpha-fair": (
        lambda o: AlphaFair(ALPHA, o, weight=WEIGHT),
        lambda y, o: sum(WEIGHT[i] * cp.power(o[i] + y[i], 1 - a, approx=False) / (1 - a) for i, a in enumerate(ALPHA)),
    ),
    "custom": (
        lambda o: CustomUtility(lambda z: np.sqrt(z) + np.log1p(z), lambda z: 0.5 / np.sqrt(z) + 1 / (1 + z), offset=o),
        lambda y, o: cp.sum(cp.sqrt(o + y) + cp.log(1 + o + y)),
    ),
}


@pytest.mark.parametrize("load", [None, 3, 0.7])
@pytest.mark.parametrize("kind", UTILITIES)
def test_the_fluid_optimum_equals_cvxpy(kind, load):
    ours, theirs = UTILITIES[kind]
    batch = faded_batch(6, 5, 4, load=load, utility=ours, size=[2, 2, 1, 0.5])
    allocation, parameter = FLUID.allocate(batch), 4 * batch.average_rate
    expected = [
        cvxpy_optimum(quality, batch.subband_size, backlog, lambda y, own=own: theirs(y, own))
        for quality, backlog, own in zip(batch.subband_quality, batch.backlog, parameter, strict=True)
    ]
    np.testing.assert_allclose(allocation.utility, expected, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(allocation.resource, allocation.grid.sum(axis=2))
    np.testing.assert_array_equal(allocation.bound, allocation.utility)
    assert certify(batch, allocation.grid)


def test_the_duality_gap_with_ties_outages_and_empty_queues():
    """DUALITY_PROBLEMS=1000000 runs the full million."""
    rng, largest = np.random.default_rng(1), 0.0
    for seed in range(DUALITY_PROBLEMS // 500):
        users, subbands = rng.integers(2, 21, 2)
        weight = rng.choice([1, 1, 2, 5], users) if seed % 2 else 1
        options = {"window": rng.choice([2, 5, 100]), "load": rng.choice([None, 0.5, 1, 3]), "seed": seed}
        options |= {"levels": np.array([0, 2, 4])} if seed % 3 == 0 else {}  # heavy ties
        batch = faded_batch(500, users, subbands, utility=lambda o, w=weight: Logarithmic(o, weight=w), **options)
        grid = FLUID.allocate(batch).grid
        assert (grid >= 0).all()
        assert (grid.sum(axis=1) <= 1 + 1e-12).all()
        largest = max(largest, np.abs(duality_gap(batch, grid)).max(), key=lambda gap: np.nan_to_num(gap, nan=np.inf))
    print(f"largest duality gap: {largest:.1e}")
    assert largest < 1e-9


@given(st.data(), st.integers(1, 6), st.integers(2, 6), st.sampled_from(["log", "exponential", "alpha-fair"]))
def test_degenerate_and_badly_scaled_problems_end_at_the_optimum(data, users, subbands, kind):
    def each(count, values):
        return np.array(data.draw(st.lists(st.sampled_from(values), min_size=count, max_size=count)))

    quality = each(users * subbands, [0, 0.25, 0.5, 1, 1, 1e-6]).reshape(users, subbands)
    weight, backlog = each(users, [1, 1, 2, 1e4]), each(users, [0, 0.25, 0.5, 1, 2, 1e-7, np.inf])
    utility = {
        "log": lambda: Logarithmic(each(users, [0, 1, 1, 2, 1e5]), weight=weight),
        "exponential": lambda: Exponential(each(users, [1e-3, 1, 1, 1e3]), weight=weight),
        "alpha-fair": lambda: AlphaFair(each(users, [1e-3, 0.5, 1, 2, 20]), each(users, [0, 1]), weight=weight),
    }[kind]()
    problem = Problem.from_subbands(quality, each(subbands, [1, 1, 2, 100]), backlog=backlog, utility=utility)
    verdict = certify(problem, FLUID.allocate(problem).grid)
    assert verdict, verdict.reason
    assert certify(problem, WHOLE.allocate(problem).grid, whole_subbands=True).feasible


@pytest.mark.parametrize("block_size", [None, 250])
def test_one_subband_and_alike_subbands_give_the_flat_answer(block_size):
    flat, optimal = random_batch(), create("optimal", block_size=block_size)
    expected = optimal.allocate(flat)
    for size in ([7500], [3000, 3000, 1500]):
        quality = np.repeat(flat.quality[..., None], len(size), axis=2)
        problem = Problem.from_subbands(quality, size, backlog=flat.backlog, utility=flat.utility)
        allocation = optimal.allocate(problem)
        np.testing.assert_allclose(allocation.resource, expected.resource, atol=1e-9)
        np.testing.assert_array_equal(allocation.bound, allocation.utility)
        assert certify(problem, allocation.grid, block_size)


@pytest.mark.parametrize(("window", "load"), [(100, None), (5, None), (5, 3), (5, 1), (5, 0.5)])
def test_whole_subbands_against_exact_search(window, load):
    batch = faded_batch(200, 8, 10, window, load)
    allocation, best = WHOLE.allocate(batch), best_whole_utilities(batch)
    idle = batch.utility.value(0).sum(axis=1)
    share = (allocation.utility - idle)[best > idle] / (best - idle)[best > idle]
    print(f"window {window}, load {load}: mean {share.mean():.4%}, worst {share.min():.1%}")
    assert share.mean() >= 0.9987 - 2 * share.std() / np.sqrt(len(share))  # what the manual claims
    assert (allocation.utility <= best + 1e-10).all()
    assert (allocation.bound >= best - 1e-10).all()
    assert np.isin(allocation.grid, (0, 1)).all()
    verdict = certify(batch, allocation.grid, whole_subbands=True)
    assert verdict.feasible.all()
    np.testing.assert_allclose(allocation.utility[verdict.optimal], best[verdict.optimal], atol=1e-8)
    assert "not proven" in verdict.reason


@pytest.mark.parametrize("load", [None, 3, 1])
def test_no_move_or_swap_of_whole_subbands_would_gain(load):
    batch = faded_batch(200, 8, 10, load=load)
    allocation, tried = WHOLE.allocate(batch), []
    for first, second in itertools.combinations(range(10), 2):
        tried.append(allocation.grid.copy())
        tried[-1][..., [first, second]] = allocation.grid[..., [second, first]]
    for subband, taker in itertools.product(range(10), np.eye(8)):
        tried.append(allocation.grid.copy())
        tried[-1][..., subband] = taker
    utilities = batch.utility.value(batch.served_by_grid(np.array(tried))).sum(axis=-1)
    assert (utilities <= allocation.utility + 1e-9).all()


@pytest.mark.parametrize("kind", ["weighted", "exponential", "alpha-fair"])
def test_whole_subbands_and_blocks_for_other_utilities(kind):
    batch = faded_batch(100, 5, 4, load=2, utility=UTILITIES[kind][0], size=[2, 2, 2, 1])
    in_units = np.repeat(batch.subband_quality, [2, 2, 2, 1], axis=2)
    as_blocks = Problem.from_subbands(in_units, 1, backlog=batch.backlog, utility=batch.utility)
    idle = batch.utility.value(0).sum(axis=1)
    for options, exact in (({"whole_subbands": True}, batch), ({"block_size": 1}, as_blocks)):
        allocation, best = create("optimal", **options).allocate(batch), best_whole_utilities(exact)
        assert (allocation.utility - idle).sum() >= 0.997 * (best - idle).sum()
        assert (allocation.bound >= best - 1e-10).all()
        assert certify(batch, allocation.grid, **options).feasible.all()


def test_whole_subbands_are_exact_where_they_are_alike():
    flat = random_batch(50, 5)
    batch = Problem.from_subbands(
        np.repeat(flat.quality[..., None], 6, 2), 1250, backlog=flat.backlog, utility=flat.utility
    )
    allocation = WHOLE.allocate(batch)
    np.testing.assert_allclose(allocation.utility, best_whole_utilities(batch), rtol=1e-13)
    np.testing.assert_array_equal(allocation.bound, allocation.utility)
    assert certify(batch, allocation.grid, whole_subbands=True)


@pytest.mark.parametrize("load", [None, 1, 0.4])
def test_the_certificate_passes_exactly_what_reaches_the_optimum(load):
    batch, rng = faded_batch(2000, 4, 3, load=load), np.random.default_rng(2)
    best = FLUID.allocate(batch)
    moved = best.grid.copy()
    rows, subband, giver, taker = np.arange(2000), *rng.integers([[3], [4], [4]], size=(3, 2000))
    amount = moved[rows, giver, subband] * 0.3
    moved[rows, giver, subband] -= amount
    moved[rows, taker, subband] += amount
    for grid in (moved, 0.99 * best.grid, create("max-rate").allocate(batch).grid):
        loss = best.utility - batch.utility.value(batch.served_by_grid(grid)).sum(axis=1)
        verdict = certify(batch, grid)
        assert (loss > 1e-9).sum() > 100
        assert not verdict.optimal[loss > 1e-9].any()
        assert verdict.optimal[loss < 1e-14].all()


def test_the_certificate_sees_an_exchange_between_satisfied_users():
    """Users 0 and 1 each sit on their worse subband, and swapping would free resource for user 2."""
    quality, backlog = [[1, 0.5], [0.5, 1], [0.1, 0.1]], [0.5, 0.5, np.inf]
    problem = Problem.from_subbands(quality, 1, backlog=backlog, utility=Logarithmic(1))
    assert not certify(problem, [[0, 1], [1, 0], [0, 0]])
    assert certify(problem, [[0.5, 0], [0, 0.5], [0.5, 0.5]])


@pytest.mark.parametrize(("name", "block_size"), [("gea", None), ("sa", 25), ("pf-mux", 25)])
def test_a_released_allocator_is_spread_over_the_band(name, block_size):
    batch, size = faded_batch(20, 6, 3, size=[3000, 3000, 1500]), np.array([3000, 3000, 1500])
    np.testing.assert_allclose(batch.quality, batch.subband_quality @ size / 7500)
    flat = Problem(batch.quality, total=7500, backlog=batch.backlog, utility=batch.utility)
    found, expected = (create(name, block_size=block_size).allocate(problem) for problem in (batch, flat))
    np.testing.assert_array_equal(found.utility, expected.utility)
    np.testing.assert_allclose(found.grid, expected.resource[..., None] * size / 7500)
    assert certify(batch, found.grid, block_size).feasible.all()
    np.testing.assert_allclose(found.bound, np.maximum(FLUID.allocate(batch).utility, found.utility))


def test_the_helper_against_a_plain_loop():
    batch = faded_batch(200, 6, 5, load=1.5, size=[4, 4, 4, 4, 2])
    priority = np.random.default_rng(3).random(batch.subband_quality.shape)
    for options in ({}, {"block_size": 2}, {"whole_subbands": True}, {"max_users": 2}):
        found = serve_by_subband(batch, priority, **options)
        for quality, backlog, keys, grid in zip(batch.subband_quality, batch.backlog, priority, found, strict=True):
            keys = np.where((quality > 0) & (backlog[:, None] > 0), keys, -1)
            keys[np.argsort(-keys.max(axis=1))[options.get("max_users", 6) :]] = -1
            left, room, expected = backlog.copy(), batch.subband_size.copy(), np.zeros(keys.shape)
            for user, subband in sorted(np.argwhere(keys >= 0).tolist(), key=lambda pair: -keys[*pair]):
                if left[user] > 1e-12:
                    step = options.get("block_size") or ("whole_subbands" in options) * 4
                    needed = left[user] / quality[user, subband]
                    expected[user, subband] = min(np.ceil(needed / step) * step if step else needed, room[subband])
                    room[subband] -= expected[user, subband]
                    left[user] -= expected[user, subband] * quality[user, subband]
            np.testing.assert_allclose(grid, expected, atol=1e-9)


PROBLEM = Problem.from_subbands([[1, 0.5], [0.5, 1]], [4, 2], utility=Logarithmic(1))


@pytest.mark.parametrize(
    ("answer", "options", "message"),
    [
        ([[4, 2], [0, 1]], {}, r"user 1 gets 1 on subband 1, which takes the sum over budget \(3 of 2\)"),
        ([[4, 0], [0, 1]], {"whole_subbands": True}, "user 1 gets 1 on subband 1, which is not a whole subband"),
        ([3, 3], {"whole_subbands": True}, "not a whole subband"),
        ([[3, 1], [0, 0]], {"block_size": 2}, "user 0 gets 3 on subband 0, which is off the block grid"),
        ([[1, 1, 1]], {}, r"or a grid of shape \(2, 2\)"),
    ],
)
def test_a_bad_grid_is_refused(answer, options, message):
    with pytest.raises(ValueError, match=message):
        create(type("PlugIn", (Allocator,), {"solve": lambda self, problem: answer}), **options).allocate(PROBLEM)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Problem.from_subbands([1, 1], 1, utility=Logarithmic(1)), r"needs shape \(users, subbands\)"),
        (lambda: Problem.from_subbands([[1, 2]], 1, utility=Logarithmic(1)), "user 0, subband 1. .* divide gains"),
        (lambda: Problem.from_subbands([[1, 1]], [1, 2, 3], utility=Logarithmic(1)), "has 3 values"),
        (lambda: Problem.from_subbands([[1, 1]], [1, 0], utility=Logarithmic(1)), "subband_size must be positive"),
        (lambda: create("optimal", block_size=3).allocate(PROBLEM), "does not divide a subband of .* whole_subbands"),
        (lambda: create("optimal", block_size=2, whole_subbands=True).allocate(PROBLEM), "not both"),
        (lambda: create("gea", whole_subbands=True).allocate(PROBLEM), "does not choose subbands"),
        (lambda: serve_by_subband(PROBLEM, [1, 2]), r"priority has shape \(2,\)"),
        (lambda: serve_by_subband(PROBLEM, [[1, 2], [np.nan, 1]]), "NaN for user 1, subband 0"),
        (lambda: serve_by_subband(PROBLEM, [[1, 2], [3, 1]], max_users=0), "max_users must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_max_users_admits_the_ues_with_the_best_flows():
    priority = np.array([9, 8, 1, 7, 6, 2])[:, None]
    problem = Problem([1] * 6, backlog=1, total=100, utility=Logarithmic(1), ue=[4, 4, 0, 0, 2, 2])
    assert serve_by_subband(problem, priority, max_users=2).ravel().tolist() == [1, 1, 1, 1, 0, 0]
