"""Worked examples, closed forms and edge cases."""

import numpy as np
import pytest
from oracles import AMC_QUALITIES, assert_mean, random_batch

from allocators import AlphaFair, Exponential, Logarithmic, Problem, certify, create

FLUID, BLOCK = ["optimal", "gea"], ["optimal", "sa", "grbea", "gea+sa", "pf-mux"]
GENERAL = [(name, None) for name in FLUID] + [(name, 25) for name in BLOCK]
FULL_BUFFER = [("ea", None), ("mea", None), ("rbea", 25), ("mea+sa", 25)]


@pytest.mark.parametrize("name", ["rbea", "grbea", "sa", "optimal"])
def test_figure_2(name):
    allocation = create(name, block_size=1000).allocate(Problem([0.7, 0.3], total=3000, utility=Exponential(1000)))
    assert allocation.resource.tolist() == [2000, 1000]
    assert allocation.utility == pytest.approx(1.012585, abs=5e-7)


@pytest.mark.parametrize("name", ["grbea", "sa", "optimal"])
def test_figure_3(name):
    problem = Problem([0.7, 0.3], backlog=[1050, 750], total=3000, utility=Exponential(1000))
    allocation = create(name, block_size=1000).allocate(problem)
    assert allocation.resource.tolist() == [1000, 2000]
    assert allocation.utility == pytest.approx(0.954603, abs=5e-7)


def test_ea_overspends_and_says_so():
    problem = Problem([[1, 0.1], [1, 0.9]], total=1000, utility=Exponential(1000))
    allocation = create("ea").allocate(problem)
    assert allocation.resource[0].sum() == pytest.approx(2184.17, abs=0.005)
    assert allocation.feasible.tolist() == [False, True]
    assert create("mea").allocate(problem).resource[0].tolist() == pytest.approx([1000, 0])


def test_ea_treats_a_power_like_the_logarithm_that_it_equals():
    log, power = (
        create("ea").allocate(Problem([1, 0.1, 0], total=5, utility=u)) for u in (Logarithmic(1), AlphaFair(1, 1))
    )
    assert log.resource.tolist() == pytest.approx([7, 0, 0])
    assert power.resource == pytest.approx(log.resource)
    assert not power.feasible


@pytest.mark.parametrize("name", ["ea", "mea", "gea", "optimal"])
def test_water_filling_of_boyd_and_vandenberghe(name):
    allocation = create(name).allocate(Problem([1, 1, 1], total=1, utility=Logarithmic([0.8, 1.0, 1.2])))
    assert allocation.resource == pytest.approx(np.array([8, 5, 2]) / 15, rel=1e-13)
    assert allocation.utility == pytest.approx(3 * np.log(4 / 3), rel=1e-13)


@pytest.mark.parametrize("alpha", [0.01, 0.5, 1, 2, 50])
def test_alpha_fair_closed_form(alpha):
    quality, weight = np.array([1, 0.9, 0.25]), np.array([1, 1.2, 3])
    shares = (weight * quality ** (1 - alpha)) ** (1 / alpha)
    allocation = create("optimal").allocate(Problem(quality, total=90, utility=AlphaFair(alpha, 0, weight=weight)))
    assert allocation.resource == pytest.approx(90 * shares / shares.sum(), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("hybrid", ["mea+sa", "gea+sa"])
def test_the_hybrids_can_lose_to_optimal(hybrid):
    """The fluid optimum is (2.08, 0.46, 0.46), so the hybrid keeps two blocks that are not both worth it."""
    problem = Problem([1, 1, 1], total=3, utility=Logarithmic([0, 0.001, 0.001], weight=[4.5, 1, 1]))
    ours, theirs = (create(name, block_size=1).allocate(problem) for name in ("optimal", hybrid))
    assert ours.resource.tolist() == [1, 1, 1]
    assert theirs.resource[0] == 2
    assert ours.utility - theirs.utility == pytest.approx(np.log(1001) - 4.5 * np.log(2))
    assert certify(problem, theirs.resource, 1).giver == 0


@pytest.mark.parametrize(("name", "block_size"), GENERAL + FULL_BUFFER)
@pytest.mark.parametrize(
    ("quality", "total", "expected"),
    [([0.5], 500, [500]), ([0, 0], 500, [0, 0]), ([1, 0.5], 0, [0, 0]), ([0, 1, 0], 500, [0, 500, 0])],
)
def test_edge_cases(name, block_size, quality, total, expected):
    allocation = create(name, block_size=block_size).allocate(Problem(quality, total=total, utility=Exponential(100)))
    assert allocation.resource == pytest.approx(expected)
    assert allocation.feasible is True


@pytest.mark.parametrize(("name", "block_size"), GENERAL)
def test_demand_below_supply(name, block_size):
    problem = Problem([0.7, 0.5, 1, 0], backlog=[1050, 26, 0, 9], total=7500, utility=Logarithmic(10))
    allocation = create(name, block_size=block_size).allocate(problem)
    assert allocation.resource == pytest.approx([1500, 75 if block_size else 52, 0, 0])
    assert allocation.served == pytest.approx([1050, 26, 0, 0])


@pytest.mark.parametrize(("name", "block_size"), [*GENERAL[:-1], *FULL_BUFFER])
def test_a_marginal_that_underflows(name, block_size):
    """At exp(-100,000), the shares still follow from equal marginals."""
    problem = Problem([1, 0.5], total=300_000, utility=Exponential(1))
    first = (150_000 + np.log(2)) / 1.5
    resource = create(name, block_size=block_size).allocate(problem).resource
    assert resource == pytest.approx([first, 300_000 - first], abs=block_size or 1e-6)
    assert resource.sum() == pytest.approx(300_000)


@pytest.mark.parametrize(("name", "block_size"), GENERAL)
@pytest.mark.parametrize("utility", [Logarithmic(0), Logarithmic(1), Exponential(1), AlphaFair(0.5)])
def test_the_smallest_floats(name, block_size, utility):
    problem = Problem([5e-324, 1e-300, 1, 1], backlog=[1, 5e-324, 5e-324, 30], total=100, utility=utility)
    allocation = create(name, block_size=block_size).allocate(problem)
    assert certify(problem, allocation.resource, block_size).feasible
    assert allocation.resource[3] >= 25


@pytest.mark.parametrize("name", [*BLOCK, "rbea", "mea+sa", "max-rate"])
def test_ties_favour_nobody(name):
    allocator, utility = create(name, block_size=25), Exponential(100)
    by_seed = [
        allocator.allocate(Problem([1] * 5, total=175, utility=utility, tie_seed=s)).resource for s in range(1500)
    ]
    assert_mean(by_seed, 35)
    quality = np.random.default_rng(0).choice(AMC_QUALITIES[1:], (4000, 9))
    assert_mean(allocator.allocate(Problem(quality, total=900, utility=utility)).resource, 100)


def plain_pf_mux(problem, row, refresh):
    """The rule of docs/reference/algorithms.md, word for word."""
    quality, offset, backlog = problem.quality[row], problem.utility.offset[row], problem.backlog[row]
    needed, held = np.ceil(problem.demand[row] / 25), np.zeros(problem.users)

    def utility(slots):
        return np.log(offset + np.minimum(25 * slots * quality, backlog))

    for _ in range(30):
        order, left = np.argsort(-quality / (offset + refresh * 25 * held * quality)), 10
        while left and (ranked := [user for user in order if held[user] < needed[user]]):
            sizes = [size for size in (1, 2, 4, 8) if size <= min(left, len(ranked))]
            scores = {
                size: (
                    quality[ranked[:size]].mean(),
                    (utility(held + left // size) - utility(held))[ranked[:size]].sum(),
                )
                for size in sizes
            }
            size = max(s for s in sizes if s == 1 or np.all(np.add(scores[s], 1e-12) >= scores[s // 2]))
            granted = np.minimum(left // size, (needed - held)[ranked[:size]])
            held[ranked[:size]] += granted
            left -= int(granted.sum())
    return 25 * held


@pytest.mark.parametrize("refresh", [False, True])
def test_pf_mux_follows_its_rule(refresh):
    problem = random_batch(problems=40, users=16)
    resource = create("pf-mux", refresh=refresh).allocate(problem).resource
    np.testing.assert_array_equal(resource, [plain_pf_mux(problem, row, refresh) for row in range(40)])
