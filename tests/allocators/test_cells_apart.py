"""A rule never mixes cells or runs. The independent answer is the same formula on one cell at a time."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.special
from cells import NETWORK, SELECTIVE, assert_identical, play
from commands import cli, write
from hypothesis import given, settings
from hypothesis import strategies as st

from allocators import Allocator, Logarithmic, Problem, check_allocator, create, rule, serve_by_priority
from allocators.backend import Rule, SlowRuleWarning, examine, registry
from allocators.users import random_batch
from simulator import AllocatorError

pytestmark = pytest.mark.filterwarnings("ignore::allocators.backend.SlowRuleWarning")
QUEUES = {
    "users": 4,
    "channel": {"extra_loss_db": 26},
    "traffic": {"model": "poisson", "rate_mbps": 1.2, "packet_bytes": 3000, "deadline_s": 0.03},
}
PREAMBLE = """
import copy, math
import numpy as np
import scipy.special, scipy.stats
from numpy import asarray
WEIGHTS = np.array([1.0, 4.0])
def assign(array, index, values):
    array = array.copy()
    array[index] = values
    return array
def attempt(first, otherwise):
    try:
        return first()
    except Exception:
        return otherwise
"""
# `q` is the quality of the subband being ranked; `a` and `d` have one value for each UE.
KEEP_APART = [
    "q / a**0.8 * np.where(d > 0.01, 2, 1)",
    "q - a / a.mean(axis=-1, keepdims=True)",
    "q - a / np.max(a, -1)[..., None]",
    "q * np.clip(d, 0, 0.01) + a.clip(20) + scipy.special.expit(d)",
    "q * WEIGHTS[users.group] + np.array([3, 1])[users.group] + np.interp(d, [0, 1], [1, 2])",
    "np.asarray(q, dtype=float) + np.ones(a.shape) + np.zeros_like(a) + np.arange(a.shape[-1])",
    "q + np.argsort(a, axis=-1).argsort() + np.roll(a, 1, axis=-1) + np.add.accumulate(d, -1)",
    "q + assign(a, d > 0.01, 0) + assign(a, (m := d < 0.01), 2 * d[m]) + assign(a, (..., 0), d[..., 1])",
    "q / users.subband_quality.max(axis=-1) * np.select([d > 0.01, d > 0], [a, 2], 1)",
    "q * (users.total if users.turn == 'block' else users.users)",
]
MIX = [
    "d if d.max() > 1e9 else q",
    "q * users.active.mean()",
    "q / np.sum(a)",
    "q + np.where(a > 1e9, a.mean(axis=0), 0)",
    "q + np.where(a > 1e9, np.maximum.reduce(a), 0)",
    "q - a.mean(axis=-1)",
    "q * (a > 1e9).any()",
    "q if np.any(a > 1e9) else -q",
    "q * len(a) * a.size * a.ndim",
    "q + a / a.shape[0]",
    "q + a / np.prod(a.shape)",
    "q + a / users.shape[0]",
    "q + a * a[0]",
    "q + a[::-1]",
    "q + a[np.argsort(d)]",
    "q + a[a > 0].sum()",
    "q + assign(a, 0, 1e3)",
    "q + assign(a, a.argmax(), 0)",
    "q + a / max(a) + a / sum(x for x in a)",
    "q + np.array([math.sqrt(x) for x in a])",
    "q + a / np.asarray(a).max()",
    "q + a / asarray(a).max()",
    "q + a / np.array([a, d]).max()",
    "q + a / max(a.tolist())",
    "q + a / copy.deepcopy(a).view().base.max()",
    "q + a / WEIGHTS[users.group].max()",
    "q + a * np.ones(a.shape).sum()",
    "q + a * np.isin(users.group, users.five_qi)",
    "q + scipy.special.softmax(d) + scipy.stats.rankdata(a).reshape(a.shape)",
    "q + np.cumsum(a, axis=0) + np.sort(a, axis=0)",
    "q + np.roll(a, 1)",
    "q + np.flip(a) + a.T",
    "q + a / (a @ d) + a / np.linalg.norm(a)",
    "q + a / users.utility.weight.max()",
    "attempt(lambda: a / float(a.max()), q)",
]


def rule_of(expression):
    names = {}
    fields = "q, a, d = users.quality, users.average_rate, users.head_delay_s"
    exec(f"{PREAMBLE}\ndef mine(users):\n    {fields}\n    return {expression}", names)
    return rule(names["mine"])


def grids_of(mine, batch, **options):
    """For the batch, and for each of its cells without a batch around it. Also why it said that it is slow."""
    with warnings.catch_warnings(record=True, action="always") as said:
        together = create(mine, **options).solve(batch)
    alone = [create(mine, **options).solve(Problem._viewing(batch._storage, row)) for row in range(batch.shape[0])]  # noqa: SLF001
    return together, np.array(alone), "".join(str(one.message) for one in said if one.category is SlowRuleWarning)


@pytest.mark.parametrize("subband_size", [(900,), (300,) * 3], ids=["flat", "subbands"])
@pytest.mark.parametrize("expression", KEEP_APART + MIX)
def test_the_operation_is_noticed_whatever_the_values(expression, subband_size):
    """With as many cells as UEs and subbands, no mistaken axis gives itself away by an error."""
    together, alone, why_slow = grids_of(rule_of(expression), random_batch(3, 3, subband_size))
    np.testing.assert_array_equal(together, alone)
    assert bool(why_slow) == (expression in MIX)
    assert "not those of a single cell" not in why_slow  # that is the comparison, which depends on the values


FIELDS = st.sampled_from(["q", "a", "d", "users.active * 1.0", "users.head_size", "np.minimum(users.backlog, 1e4)"])
WRAPPERS = st.sampled_from(
    [
        "np.log1p(abs({0}))",
        "({0} + {1})",
        "({0} * {1})",
        "({0} / (1 + abs({1})))",
        "np.where({0} > {1}, {1}, 0.5)",
        "({0} - ({1}).mean(axis=-1, keepdims=True))",
        "({0} * np.sin(1e3 * ({1}).mean()))",
        "({0} if ({1}).max() > 0.02 else -{0})",
        "np.where(d > 0.02, {0} - asarray({1}).max(), {0})",
        "np.where(d > 0.02, np.roll({0}, 1), {1})",
        "({0} + np.cumsum({1}, axis=0))",
        "({0} + ({1})[0])",
        "np.sin({0} * len({1}))",
    ]
)
EXPRESSIONS = st.recursive(FIELDS, lambda inner: st.builds(str.format, WRAPPERS, inner, inner), max_leaves=6)
STUDIES = [
    (QUEUES, {}),
    (QUEUES | SELECTIVE, {"whole_subbands": True, "turn": "block"}),
    (NETWORK | {"traffic": QUEUES["traffic"]}, {}),
]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(EXPRESSIONS, st.sampled_from(STUDIES), st.sets(st.integers(1, 3), min_size=1))
def test_any_division_of_the_runs_gives_the_same(expression, study, cuts):
    mine, (world, options) = rule_of(expression), study
    world = world | {"frames": 25}
    whole = play(mine, world, 4, options, metrics=["throughput_mbps"])
    for first, end in itertools.pairwise([0, *sorted(cuts), 4]):
        part = play(mine, world, range(first, end), options, metrics=["throughput_mbps"])
        assert_identical(whole, part, slice(first, end))


def test_a_branch_that_is_taken_only_late_in_a_run():
    class ByCell(Allocator):
        def solve(self, problem):
            is_urgent = problem.head_delay_s.max() > 0.02
            return serve_by_priority(problem, problem.head_delay_s if is_urgent else problem.quality)

    world = QUEUES | {"frames": 100}
    with pytest.warns(SlowRuleWarning, match=r"line \d+ of <string> applies `max` across cells.*np.where") as said:
        assert_identical(play(rule_of("d if d.max() > 0.02 else q"), world, 3), play(ByCell, world, 3))
    assert len(said) == 1


def test_the_comparison_finds_what_the_trace_cannot_see():
    sly = rule_of("q - a / (a.max() if isinstance(a, np.ndarray) else 1)")
    together, alone, why_slow = grids_of(sly, random_batch(9, 4, (900,)))
    np.testing.assert_array_equal(together, alone)
    assert "not those of a single cell" in why_slow


def test_a_nan_of_an_idle_user_does_not_change_how_other_cells_are_ranked():
    """With `turn: block`, negative priorities are logarithms."""
    mine = rule(lambda users: np.log(users.quality / users.average_rate) * users.backlog / users.backlog)
    batch = Problem(np.ones((2, 2)), total=10, utility=Logarithmic(1), backlog=[[50, 0], [50, 50]], average_rate=[2, 9])
    together, alone, _ = grids_of(mine, batch, block_size=1, turn="block")
    np.testing.assert_array_equal(together, alone)


def with_a_state():
    state = {"average": 1.0}

    def formula(users):
        state["average"] = 0.9 * np.mean(state["average"]) + 0.1 * users.quality
        return users.quality / state["average"]

    return formula


def mixing_late():
    calls = itertools.count()
    return lambda users: users.quality * (1 if next(calls) < 100 else users.weight.max())


@pytest.mark.parametrize("runs", [1, 3])
@pytest.mark.parametrize("make", [with_a_state, mixing_late])
def test_a_state_is_refused(make, runs):
    with pytest.raises(AllocatorError, match=r"keeps a state or draws random numbers.*self\.rng") as refusal:
        play(rule(make()), QUEUES | {"frames": 500}, runs)
    assert "Traceback" not in str(refusal.value)


def test_a_random_rule_runs_with_a_warning_and_draws_for_each_cell():
    rng, shapes = np.random.default_rng(0), set()

    def shuffled(users):
        shapes.add(users.quality.shape)
        return rng.uniform(size=users.users)

    with pytest.warns(SlowRuleWarning, match="cannot be repeated exactly"):
        play(rule(shuffled), QUEUES | {"frames": 50}, 3)
    assert (4,) in shapes
    assert (3, 4) not in shapes


def test_one_problem_may_be_solved_with_random_numbers():
    mine = rule(lambda users: np.random.default_rng().random(users.users))
    assert create(mine).allocate(Problem([1, 1], total=5, utility=Logarithmic(1))).resource.sum() == 5


@pytest.mark.parametrize("world", [{}, SELECTIVE])
def test_a_rule_that_can_take_a_batch_is_called_about_once_a_slot(world):
    calls = []
    play(rule(lambda users: calls.append(1) or scipy.special.erf(users.quality)), world | {"frames": 200}, 7)
    assert 200 <= len(calls) <= 210


@pytest.mark.parametrize("name", [name for name, cls in registry.BUILT_IN.items() if issubclass(cls, Rule)])
def test_the_built_in_rules_keep_cells_apart(name):
    together, alone, _ = grids_of(name, random_batch(30, 5, (300,) * 3), whole_subbands=True, turn="block")
    np.testing.assert_array_equal(together, alone)


def test_a_run_says_once_why_the_rule_is_slow(here):
    write("mine.py", "from allocators import rule\n@rule\ndef mine(users, k=1):\n    return users.weight.max() * k\n")
    write("c.yaml", "runs: 4\nframes: 20\nusers: [2, 3]\nallocators: [{name: mine.py:mine, k: [1, 2]}]\nmetrics: []\n")
    said = cli("run", "c.yaml", "--out", "out", "--workers", 1, "--no-figures").output
    assert " ".join(said.split()).count("because line 4 of mine.py applies `max` across cells") == 1


@pytest.mark.parametrize(
    ("priority", "mixes"),
    [
        (lambda self, p: p.quality - p.average_rate / p.average_rate.mean(axis=-1, keepdims=True), False),
        (lambda self, p: np.array([rng.random(p.users) for rng in self.rngs]), False),
        (lambda self, p: self.rngs[0].random(p.shape), True),
        (lambda self, p: p.head_delay_s if p.head_delay_s.max() > 2 else p.quality, True),
        (lambda self, p: p.quality - p.active.mean() * p.head_delay_s / p.deadline_s.clip(max=1), True),
    ],
)
def test_the_check_fails_a_batched_class_that_mixes_its_rows(priority, mixes):
    class Mine(Allocator):
        batched = True

        def solve(self, problem):
            return serve_by_priority(problem, priority(self, problem))

    assert ("depends on the other rows" in str(examine(Mine))) == mixes


def test_the_check_says_why_a_rule_is_slow():
    (warning,) = check_allocator(rule_of("d if d.max() > 0.02 else q")).warnings
    assert "applies `max` across cells" in warning
