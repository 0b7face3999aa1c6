"""No way of passing, assigning, copying or subclassing may make a kernel misread memory."""

import copy
import itertools
import pickle
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import random_batch

from allocators import (
    AlphaFair,
    CustomUtility,
    Exponential,
    Logarithmic,
    Problem,
    Utility,
    certify,
    create,
    serve_by_priority,
    serve_by_subband,
)
from allocators.backend import InvalidAllocation
from simulator.backend import SettingError


class Tagged(np.ndarray):
    pass


class MyLogarithm(Logarithmic):
    def describe(self):
        return "harmless"


def strided(values):
    return np.stack([values, np.full(values.shape, np.nan)], axis=-1)[..., 0]


def unaligned(values):
    return np.frombuffer(b"x" + values.tobytes(), offset=1).reshape(values.shape)


LAYOUTS = [
    strided,
    unaligned,
    np.asfortranarray,
    np.ma.array,
    np.ndarray.tolist,
    lambda values: np.flip(np.flip(values).copy()),
    lambda values: values.astype(">f8"),
    lambda values: values.astype(np.float32),
    lambda values: values.astype(object),
    lambda values: values.view(Tagged),
    lambda values: np.broadcast_to(values.flat[0], values.shape) if np.ptp(values) == 0 else values,
]
COPIES = [lambda thing: thing, copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing, 5))]
UTILITIES = {Logarithmic: ["offset"], MyLogarithm: ["offset"], Exponential: ["scale"], AlphaFair: ["alpha", "offset"]}


@given(st.data(), st.sampled_from(list(UTILITIES)), st.sampled_from([(3,), (20,), (4, 3)]), st.sampled_from([1, 3]))
def test_odd_layouts_assignments_copies_and_subclasses_change_no_answer(data, kind, shape, subbands):
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))

    def plain(shape):  # sixteenths, which single precision holds exactly
        return rng.integers(1, 17, shape if rng.random() < 0.8 else ()) / 16 * np.ones(shape)

    def odd(values):
        return data.draw(st.sampled_from(LAYOUTS))(values)

    def copied(thing):
        return data.draw(st.sampled_from(COPIES))(thing)

    quality, backlog, priority = plain((*shape, subbands)), plain(shape), plain((*shape, subbands))
    parameters = {name: plain(shape) for name in ("weight", *UTILITIES[kind])}
    expected = Problem.from_subbands(quality, 1, backlog=backlog, utility=kind(**parameters))
    utility = kind(1)
    for name, values in parameters.items():
        setattr(utility, name, odd(values))
        utility = copied(utility)
    problem = Problem.from_subbands(odd(quality), odd(np.ones(subbands)), backlog=odd(backlog), utility=utility)
    utility.weight = 7 + np.arange(shape[-1])  # too late to matter
    problem = copied(problem)

    for name, options in (("optimal", {}), ("sa", {"block_size": 0.25}), ("pf", {"block_size": 0.25, "turn": "block"})):
        found, wanted = copied(create(name, **options)).allocate(problem), create(name, **options).allocate(expected)
        np.testing.assert_array_equal(found.grid, wanted.grid)
        np.testing.assert_array_equal(found.utility, wanted.utility)
    assert certify(problem, np.asfortranarray(create("optimal").allocate(problem).grid))
    np.testing.assert_array_equal(serve_by_subband(problem, odd(priority)), serve_by_subband(expected, priority))
    wideband = priority[..., 0].copy()
    np.testing.assert_array_equal(serve_by_priority(problem, odd(wideband)), serve_by_priority(expected, wideband))
    assert not any(array.flags.writeable for array in (problem.quality, problem.backlog, problem.utility.weight))


@pytest.mark.parametrize(
    ("utility", "name"),
    [(Logarithmic(1), "offset"), (Logarithmic(1), "weight"), (Exponential(1), "scale"), (AlphaFair(2), "alpha")],
)
def test_assignment_is_checked_like_the_argument(utility, name):
    for value in (np.nan, -1, [1, np.nan], "x"):
        with pytest.raises(ValueError, match=f"{name} must be"):
            setattr(utility, name, value)
    setattr(utility, name, 2.0)
    assert create("optimal").allocate(Problem([1, 1], total=4, utility=utility)).resource == pytest.approx([2, 2])


def test_a_problem_keeps_the_utility_that_it_was_given():
    utility = Logarithmic([1, 1])
    problem = Problem([1, 1], total=10, utility=utility)
    utility.offset = [9, 1]
    allocation = create("optimal").allocate(problem)
    assert (allocation.resource.tolist(), allocation.utility) == ([5, 5], pytest.approx(2 * np.log(6)))
    assert certify(problem, allocation.resource)
    with pytest.raises(ValueError, match="read-only; set offset on a copy"):
        problem.utility.offset = 2
    other = copy.copy(problem.utility)
    other.offset = [9, 1]
    assert create("optimal").allocate(Problem([1, 1], total=10, utility=other)).resource.tolist() == [1, 9]


@pytest.mark.parametrize(
    ("base", "members"),
    [
        (Logarithmic, {"value": lambda self, y: np.sqrt(y), "marginal": lambda self, y: 0.5 / np.sqrt(y)}),
        (Utility, {"value": lambda self, y: np.sqrt(y)}),
        (Exponential, {"_value": lambda self, y: y}),
        (Logarithmic, {"weight": strided(np.ones(2))}),
    ],
)
def test_a_subclass_with_its_own_mathematics_is_refused(base, members):
    with pytest.raises(ValueError, match="use CustomUtility"):
        Problem([1, 0.5], total=1, utility=type("Mine", (base,), members)(1))


def test_changes_behind_the_checks_are_refused():
    utility = Logarithmic(1)
    with pytest.raises(ValueError, match="use CustomUtility"):
        utility.value = np.sqrt
    vars(utility)["offset"] = strided(np.ones(2))
    with pytest.raises(ValueError, match="offset was changed"):
        Problem([1, 0.5], total=1, utility=utility)
    allocator = create("gea")
    allocator.block_size = 5
    with pytest.raises(ValueError, match="takes no block_size"):
        allocator.allocate(random_batch())


def test_masked_values_are_refused_everywhere():
    masked, problem = np.ma.array([1.0, 0.5], mask=[False, True]), Problem([1, 1], total=2, utility=Logarithmic(1))
    for call in (
        lambda: Problem(masked, total=1, utility=Logarithmic(1)),
        lambda: Problem([masked, masked], total=1, utility=Logarithmic(1)),
        lambda: Problem([1, 1], backlog=masked, total=1, utility=Logarithmic(1)),
        lambda: Logarithmic(masked),
        lambda: serve_by_priority(problem, masked),
        lambda: certify(problem, masked),
        lambda: problem.served(masked),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()


@pytest.mark.parametrize("name", ["sa", "grbea", "optimal"])
def test_copies_in_threads_share_no_workspace(name):
    allocator, batches = create(name, block_size=25), [random_batch(2000, seed=seed) for seed in range(4)]
    expected = [allocator.allocate(batch).resource for batch in batches]
    with ThreadPoolExecutor(4) as pool:
        for _ in range(3):
            solvers = [allocator, allocator, copy.copy(allocator), copy.copy(allocator)]
            found = pool.map(lambda solver, batch: solver.allocate(batch).resource, solvers, batches, timeout=60)
            np.testing.assert_array_equal(list(found), expected)


def root_problem(marginal=lambda y: 0.5 / np.sqrt(y)):
    return Problem(np.linspace(0.2, 1, 6), total=300, utility=CustomUtility(np.sqrt, marginal, offset=1))


def test_an_exception_in_a_custom_utility_leaves_the_kernel_at_once():
    calls, fatal = itertools.count(), [-1]

    def marginal(y):
        if next(calls) == fatal[0]:
            raise KeyboardInterrupt
        return 0.5 / np.sqrt(y)

    problem, allocator = root_problem(marginal), create("sa", block_size=1)
    fatal[0] = next(calls) + 20
    with pytest.raises(KeyboardInterrupt):
        allocator.allocate(problem)
    assert next(calls) == fatal[0] + 1
    assert certify(problem, allocator.allocate(problem).resource, 1)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
def test_no_interrupt_is_lost_wherever_it_lands():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach the main thread only")
    problem, allocator = root_problem(), create("sa", block_size=10)
    expected = allocator.allocate(problem).resource
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay_s in np.random.default_rng(0).uniform(1e-5, 2e-3, 600):
            with pytest.raises(KeyboardInterrupt):
                deadline = time.monotonic() + 5
                signal.setitimer(signal.ITIMER_REAL, delay_s)
                while time.monotonic() < deadline:
                    assert (allocator.allocate(problem).resource == expected).all()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_errors_survive_pickling():
    error = pickle.loads(pickle.dumps(SettingError("users", "too many")))
    assert (error.key, str(error)) == ("users", "too many")
    assert str(pickle.loads(pickle.dumps(InvalidAllocation("negative", 3)))) == "problem 3: negative"
