import numpy as np
import pytest

from allocators import AlphaFair, Exponential, Logarithmic, Problem, create

GOOD = {"quality": [1, 0.5], "total": 100, "utility": Logarithmic(1)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"quality": [1, np.nan]}, "quality must be between 0 and 1, got nan for user 1"),
        ({"quality": [[1, 1], [1.5, 1]]}, "got 1.5 for problem 1, user 0"),
        ({"quality": [-0.1, 1]}, "quality must be between"),
        ({"quality": []}, "at least one user"),
        ({"quality": 0.5}, "one value per user"),
        ({"quality": [[1], [1, 1]]}, "rows of one length"),
        ({"quality": ["good", "bad"]}, "real numbers"),
        ({"quality": [1j, 1]}, "real numbers"),
        ({"quality": np.ones((2, 2, 2))}, "must have shape"),
        ({"backlog": [1, -1]}, "backlog must be 0 or more, got -1.0 for user 1"),
        ({"backlog": [np.nan, 1]}, "backlog must be"),
        ({"backlog": [1, 2, 3]}, r"backlog has shape \(3,\), but quality has shape \(2,\)"),
        ({"total": -1}, "total must be"),
        ({"total": np.nan}, "total must be"),
        ({"total": np.inf}, "total must be"),
        ({"total": [1, 2]}, "total must be one number"),
        ({"utility": np.log}, "utility must be"),
        ({"utility": Exponential([1, 2, 3])}, "scale has shape"),
        ({"utility": Logarithmic(1, weight=[1, 2, 3])}, "weight has shape"),
        ({"tie_seed": -1}, "tie_seed must be"),
    ],
)
def test_problem(change, message):
    with pytest.raises(ValueError, match=message):
        Problem(**GOOD | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Exponential(0), "scale must be positive"),
        (lambda: Logarithmic(-1), "offset must be 0 or more"),
        (lambda: AlphaFair(0, 1), "alpha must be positive"),
        (lambda: AlphaFair(1, 1, weight=[1, np.nan]), "weight must be positive"),
        (lambda: create("grbae"), "Did you mean 'grbea'"),
        (lambda: create("sa"), "needs a block_size"),
        (lambda: create("sa", block_size=0), "block_size must be"),
        (lambda: create("sa", blocksize=25), "Did you mean 'block_size'"),
        (lambda: create("gea", block_size=25), "fluid allocator"),
        (lambda: create("no.such:Thing"), "cannot load"),
        (lambda: create("pathlib:Path"), "not a subclass"),
        (lambda: create("sa", block_size=30).allocate(Problem(**GOOD)), "30 does not divide the total 100"),
    ],
)
def test_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("name", "block_size", "instead"),
    [("ea", None, "gea"), ("mea", None, "gea"), ("rbea", 25, "grbea"), ("mea+sa", 25, r"gea\+sa")],
)
def test_full_buffer_algorithms_name_their_generalisation(name, block_size, instead):
    with pytest.raises(ValueError, match=f"use {instead}$"):
        create(name, block_size=block_size).allocate(Problem(**GOOD, backlog=[np.inf, 5]))


def test_a_problem_keeps_its_own_read_only_copy():
    quality = np.array([[1.0, 0.2], [0.5, 0.2]]).T[0]  # strided, too
    problem = Problem(**GOOD | {"quality": quality})
    quality[0] = np.nan
    assert problem.quality.tolist() == [1, 0.5]
    with pytest.raises(ValueError, match="read-only"):
        problem.quality[0] = 0
