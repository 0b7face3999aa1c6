import re

import numpy as np
import pytest
from oracles import random_batch

from allocators import CustomUtility, Exponential, Logarithmic, Problem, certify, create

ALGORITHMS = [(name, None) for name in ("optimal", "mea", "gea")]
ALGORITHMS += [(name, 250) for name in ("optimal", "sa", "rbea", "grbea", "mea+sa", "gea+sa")]
WEIGHT = np.linspace(1, 3, 6)
TWINS = [
    (Logarithmic(40, weight=WEIGHT), (lambda y: np.log(40 + y), lambda y: 1 / (40 + y))),
    (Logarithmic(40, weight=WEIGHT), (lambda y: np.log(40 + y), lambda y: 1 / (40 + y), lambda m: 1 / m - 40)),
    # Its value is exactly 1.0 from y = 370 on, so only the marginal tells blocks apart.
    (Exponential(10, weight=WEIGHT), (lambda y: 1 - np.exp(-y / 10), lambda y: np.exp(-y / 10) / 10)),
]


@pytest.mark.parametrize(("name", "block_size"), ALGORITHMS)
@pytest.mark.parametrize(("closed_form", "functions"), TWINS)
def test_it_matches_the_closed_form(name, block_size, closed_form, functions):
    frames = random_batch(problems=6, users=6, full_buffers=name in ("mea", "rbea", "mea+sa"))
    first, second = (
        create(name, block_size=block_size).allocate(
            Problem(frames.quality, backlog=frames.backlog, total=7500, utility=u)
        )
        for u in (closed_form, CustomUtility(*functions, weight=WEIGHT))
    )
    np.testing.assert_allclose(second.resource, first.resource, atol=1e-7)
    np.testing.assert_allclose(second.utility, first.utility, rtol=1e-12)


def pose(value, marginal, inverse=None, total=10):
    return Problem([1, 0.5], total=total, utility=CustomUtility(value, marginal, inverse))


@pytest.mark.parametrize(
    ("functions", "fault", "point"),
    [
        ((lambda y: 6 * y - y**2, lambda y: 6 - 2 * y), "is decreasing", 3),
        ((lambda y: (y - 4) ** 3 + y, lambda y: 3 * (y - 4) ** 2 + 1), "is not concave", 4),
        ((lambda y: y**2, lambda y: 2 * y), "is not concave", 0),
        ((lambda y: y**2, lambda y: 1 / (1 + y)), "not its derivative", 0),
        ((lambda y: 2 * y, lambda y: 2.0), "not strictly concave", 0),
        ((np.log1p, lambda y: np.where(y < 7, 1 / (1 + y), np.nan)), "is not a number", 7),
        ((np.log1p, lambda y: 1 / (1 + y), lambda m: 1 / m), "does not undo", 0),
    ],
)
def test_it_is_refused_with_the_point(functions, fault, point):
    with pytest.raises(ValueError, match=fault) as refusal:
        pose(*functions)
    assert float(re.search(r"y = ([\d.e+-]+)", str(refusal.value))[1]) == pytest.approx(point, abs=0.03)


def test_only_the_reachable_range_matters():
    problem = pose(lambda y: 6 * y - y**2, lambda y: 6 - 2 * y, total=2.5)
    assert create("optimal").allocate(problem).resource == pytest.approx([1.7, 0.8])


@pytest.mark.parametrize(("name", "block_size"), ALGORITHMS)
def test_an_unbounded_value_or_an_underflowing_marginal(name, block_size):
    for problem in (
        pose(np.log, lambda y: 1 / y, total=5000),
        pose(lambda y: -np.exp(-y), lambda y: np.exp(-y), total=5000),
    ):
        resource = create(name, block_size=block_size).allocate(problem).resource
        assert resource.sum() == pytest.approx(5000)
        assert certify(problem, resource, block_size)


@pytest.mark.parametrize(("name", "block_size"), ALGORITHMS)
def test_an_exception_crosses_the_kernel(name, block_size):
    broken = []

    def marginal(y):
        return broken[1] if broken else 1 / (1 + y)

    problem = pose(np.log1p, marginal, total=500)
    broken.append(True)
    with pytest.raises(IndexError):
        create(name, block_size=block_size).allocate(problem)


def test_ea_refuses():
    with pytest.raises(ValueError, match="use mea"):
        create("ea").allocate(pose(np.log1p, lambda y: 1 / (1 + y)))
