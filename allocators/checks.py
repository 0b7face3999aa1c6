"""Trying an allocator on edge cases and random frames, before it meets a long simulation."""

import itertools
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import MISSING, asdict, dataclass
from functools import cache, partial
from types import FrameType
from typing import Any

import numpy as np

from allocators.algorithms.compiled import CompiledAllocator
from allocators.algorithms.optimal import Optimal
from allocators.allocation import Allocation
from allocators.allocator import Allocator
from allocators.baselines.base import Baseline
from allocators.contracts.sliced import Sliced
from allocators.evaluation import SlowRuleWarning
from allocators.kernels.frame import Floats
from allocators.plumbing.feasibility import InvalidAllocation, Limits, checked_grids
from allocators.priority import OBSERVER, Caps, Ranking
from allocators.problem import Problem
from allocators.registry import BUILT_IN, create
from allocators.rules import Rule
from allocators.utilities import Logarithmic

RANDOM_RUNS, RANDOM_FRAMES = 10, 20  # round numbers: more would find rarer faults, and make `check` slower
SUBBAND_TENTHS = np.array([3, 3, 3, 1])
EDGE_CASES: dict[str, dict[str, Any]] = {
    "one user": {"quality": [0.5]},
    "all users tied": {"quality": [1.0] * 7},
    "a user in outage": {"quality": [0, 1, 0.5]},
    "everybody in outage": {"quality": [0, 0, 0]},
    "an empty queue": {"quality": [1, 1, 0.5], "backlog": [0, np.inf, np.inf]},
    "all queues empty": {"quality": [1, 0.5], "backlog": [0, 0]},
    "demand below supply": {"quality": [1, 0.5, 0.25], "backlog": [100, 70, 3]},
    "partly filled blocks": {"quality": [1, 0.5, 0.25], "backlog": [5001.5, 1260, 990]},
    "a starved user": {"quality": [1, 0.5], "average_rate": [1e-100, 500], "head_delay_s": [500, 0.005]},
    "more users than blocks": {"quality": np.linspace(0.2, 1, 400)},
    "total 0": {"quality": [1, 0.5], "total": 0},
}


class _Gap:
    """A field of `CheckReport` that may be given a function, which is then called when the field is first read.

    Finding a gap compiles `optimal`, which takes several times as long as all the checks.
    """

    def __init__(self, default: Any = MISSING) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, report: object, value: float | Callable[[], float]) -> None:
        vars(report)[self._name] = value

    def __get__(self, report: object, owner: type) -> float:
        if report is None:
            return self._default  # type: ignore[no-any-return]
        if callable(value := vars(report)[self._name]):
            vars(report)[self._name] = value = value()
        return float(value)


@dataclass(frozen=True)
class CheckReport:
    """What `check_allocator` found. Gaps are in the sum of ln(average rate) of one random frame, NaN if none.

    A gap is computed when it is first read, and from then on `print` shows it too.
    """

    cases: int
    """The number of cases. Each is run on a flat band, and again with subbands."""
    failures: tuple[str, ...]
    """One message for each case that failed."""
    warnings: tuple[str, ...]
    """Behaviour that is allowed, but is wasteful, slow or probably not meant."""
    mean_gap: _Gap = _Gap()
    """How much more utility `optimal` reaches on a flat band, on average."""
    max_gap: _Gap = _Gap()
    """How much more utility `optimal` reaches on a flat band, at most."""
    mean_subband_gap: _Gap = _Gap(np.nan)
    """The mean gap with subbands, to the best allocation that `optimal` finds."""

    def _is_known(self, gap: str) -> bool:
        return not (callable(vars(self)[gap]) or np.isnan(getattr(self, gap)))

    def __getstate__(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        lines = [f"FAILED {failure}" for failure in self.failures]
        lines += [f"warning: {warning}" for warning in self.warnings]
        lines.append(f"{self.cases - len(self.failures)} of {self.cases} cases passed")
        if self._is_known("mean_gap") or self._is_known("max_gap"):
            lines.append(
                f"gap to the optimum on random frames (sum of ln average rate): "
                f"mean {self.mean_gap:.6f}, worst {self.max_gap:.6f}"
            )
        if self._is_known("mean_subband_gap"):
            lines.append(f"with subbands, gap to the best allocation found: mean {self.mean_subband_gap:.6f}")
        return "\n".join(lines)


_MACHINERY = ("simulator", "experiments", "importlib", "pkgutil", "contextlib")
_OURS = ("allocators", "numpy")  # np.errstate wraps the call of a rule


def _package(step: tuple[FrameType, int]) -> str:
    return str(step[0].f_globals.get("__name__", "")).partition(".")[0]


def own_traceback(error: BaseException) -> str:
    """From the user's first frame on. Their calls into `allocators` stay; our loaders do not."""
    steps = (step for step in traceback.walk_tb(error.__traceback__) if _package(step) not in _MACHINERY)
    shown = traceback.TracebackException.from_exception(error)
    shown.stack = traceback.StackSummary.extract(itertools.dropwhile(lambda s: _package(s) in _OURS, steps))
    return "".join(shown.format()).rstrip()


def _frame(total: float, quality: Any, average_rate: Any = 250.0, **state: Any) -> Problem:
    """A slot as the simulator builds it, for the logarithmic utility with a window of 5 slots."""
    state.setdefault("head_delay_s", 0.005)
    utility = Logarithmic(4 * np.asarray(average_rate))
    return Problem(quality, total=total, utility=utility, average_rate=average_rate, **state)


def _random_frames(total: float, full_buffers: bool) -> Iterator[Problem]:
    """The slots of all random runs, one run after the other."""
    rng = np.random.default_rng(0)
    for run in range(RANDOM_RUNS):
        users = int(rng.integers(2, 31))
        for _ in range(RANDOM_FRAMES):
            backlog = rng.exponential(2 * total / users, users) * (rng.random(users) < 0.8)
            quality = rng.choice([0, 1, 1.5, 2, 3, 4, 4.5], users) / 4.5
            average_rate = rng.uniform(0.05, 1, users) * total / users
            delay_s = 0.005 * rng.integers(1, 40, users) * (full_buffers | (backlog > 0))
            # In every other run, two users in three have a deadline, which no head packet has passed.
            deadline_s = np.where((run % 2 == 1) & (np.arange(users) % 3 > 0), 0.2, np.inf)
            yield _frame(
                total,
                quality,
                average_rate,
                backlog=None if full_buffers else backlog,
                head_delay_s=delay_s,
                deadline_s=deadline_s,
                five_qi=np.where(deadline_s < np.inf, 82, 9),
                priority_level=np.where(deadline_s < np.inf, 19, 90),
                head_time_left_s=np.where(delay_s > 0, deadline_s - delay_s + 0.005, np.inf),
            )


def _with_subbands(problem: Problem, unit: float, rng: np.random.Generator) -> Problem:
    """The same users on four subbands, the last one shorter. On each, a user keeps all, half or none of its quality."""
    kept = rng.choice([0, 0.5, 1, 1], (problem.users, len(SUBBAND_TENTHS)))
    return Problem.from_subbands(
        problem.quality[:, None] * kept,
        SUBBAND_TENTHS * (30 * unit or 750),
        utility=problem.utility,
        **{name: getattr(problem, name) for name in ("backlog", *problem._storage.hints)},
    )


def _answer(allocator: Allocator, problem: Problem) -> Allocation | str:
    """The allocation, or why there is no valid one."""
    try:
        allocation = allocator.allocate(problem)
        checked_grids(allocation.resource[None], Limits(np.array([problem.total])))  # EA does not check itself
    except InvalidAllocation as error:
        return error.fault
    except Exception as error:
        return "it raised\n" + own_traceback(error)
    return allocation


@dataclass
class _Intent:
    """What an allocator passed to the helpers while it solved one slot. A rule's answer goes through them too."""

    serves_minus_infinity: bool = False
    holds_back: bool = False
    """Whether it skipped or capped a user, and so may leave resource idle on purpose."""

    def observe(self, ranking: Ranking, caps: Caps, resource: Floats) -> None:
        self.serves_minus_infinity |= any(
            (resource[entry == -np.inf] > 0).any() for entry in (*ranking.leading, ranking.priority)
        )
        self.holds_back |= any(cap is not None for cap in caps) or bool(np.any(ranking.skipped))


def _observed_answer(allocator: Allocator, problem: Problem) -> tuple[Allocation | str, _Intent]:
    intent = _Intent()
    token = OBSERVER.set(intent.observe)
    try:
        return _answer(allocator, problem), intent
    finally:
        OBSERVER.reset(token)


def _waste(allocation: Allocation, allocator: Allocator, intent: _Intent) -> Iterator[str]:
    """What is allowed in this answer, but is probably not meant."""
    if intent.serves_minus_infinity:
        how = "call users.skip(mask)" if isinstance(allocator, Rule) else "pass skip=mask to the helper"
        yield f"serves a user whose priority is -inf, which only ranks last; to leave it unserved, {how}"
    problem, grid = allocation.problem, allocation.grid
    piece = problem.subband_size.max() if allocator.whole_subbands else allocator.block_size or 0
    slack, quality = max(piece * (1 - 1e-9), 1e-6 * problem.total), problem.subband_quality
    carried = (quality * grid).sum(axis=1)
    if ((carried >= problem.backlog + slack * quality.max(axis=1)) & (allocation.resource > 0)).any():
        yield "gives users resource that they cannot use"
    idle = problem.subband_size - grid.sum(axis=0) > 1e-6 * problem.total
    if not intent.holds_back and (quality[carried < problem.backlog * (1 - 1e-9)][:, idle] > 0).any():
        yield "leaves resource idle while somebody could use it"


@dataclass
class _Examiner:
    """Runs the cases on one allocator, and collects the first warning of each kind."""

    """Poses test problems to fresh instances of one allocator, and gathers the warnings about its answers."""

    make: Callable[[], Allocator]
    warnings: dict[str, str]

    def run_case(self, name: str, problems: list[Problem], answers: list[Allocation]) -> str | None:
        """Give the slots to a fresh instance, add a random run's to `answers`, and return the first failure."""
        instance, twin = self.make(), self.make()
        for frame, problem in enumerate(problems):
            (answer, intent), again = _observed_answer(instance, problem), _answer(twin, problem)
            if isinstance(answer, str):
                return f"{name}, frame {frame}: {answer}"
            if isinstance(again, str) or not np.array_equal(answer.grid, again.grid):
                advice = "draw random numbers from self.rng and keep state on self"
                return f"{name}, frame {frame}: two fresh instances answer differently; {advice}"
            for warning in _waste(answer, instance, intent):
                self.warnings.setdefault(warning, f"{warning} (first in: {name})")
            if len(problems) > 1:
                answers.append(answer)
        return None


def slow_rules(allocator: Allocator, users: int, subband_size: Floats) -> Iterator[str]:
    """For the allocator and those inside it: why a rule will be called cell by cell, and how to avoid that."""
    for one in allocator._levels if isinstance(allocator, Sliced) else [allocator]:
        if isinstance(one, Rule) and (warning := one._expected_slowness(users, tuple(subband_size))):
            yield warning


def _unlike_cells(total: float, unit: float, with_subbands: bool) -> Iterator[list[Problem]]:
    """For each slot, a batch of four very unlike cells, and then each cell alone.

    The first cell has short queues and delays, the second ordinary ones, and the third long ones and starved users.
    The fourth is in outage with empty queues in every other slot.
    """
    rng, shape = np.random.default_rng(2), (4, 6)
    load = np.array([1e-3, 1, 1e3, 1])[:, None]
    sizes = SUBBAND_TENTHS * (30 * unit or 750) if with_subbands else np.array([total])
    for slot in range(RANDOM_FRAMES):
        is_on = np.array([1, 1, 1, slot % 2])[:, None]
        quality = rng.uniform(0.1, 1, (*shape, len(sizes))) * is_on[..., None]
        fields = {
            "backlog": rng.exponential(total / 3, shape) * np.maximum(load, 0.3) * is_on,
            "average_rate": rng.uniform(0.05, 1, shape) * total / 6 / load,
            "head_delay_s": rng.uniform(0.005, 0.05, shape) * load * is_on,
            "deadline_s": np.broadcast_to(0.06 * load, shape),
        }
        fields["head_time_left_s"] = fields["deadline_s"] - fields["head_delay_s"]
        yield [
            Problem.from_subbands(
                quality[rows],
                sizes,
                utility=Logarithmic(4 * fields["average_rate"][rows]),
                **{name: values[rows] for name, values in fields.items()},
            )
            for rows in (slice(None), *range(shape[0]))
        ]


def _mixing(make: Callable[[], Allocator], slots: list[list[Problem]]) -> str | None:
    """The failure, if a batched allocator answers for a cell in a batch otherwise than for that cell alone."""
    together, *alone = (make() for _ in slots[0])
    for row, instance in enumerate(alone):
        instance._rngs = [np.random.default_rng(row)]  # as that row has in the batch
    for slot, (batch, *cells) in enumerate(slots):
        try:
            grids = together.allocate(batch).grid
            own = np.array([instance.allocate(cell).grid for instance, cell in zip(alone, cells, strict=True)])
        except Exception as error:
            return f"a batch of cells, frame {slot}: it raised\n{own_traceback(error)}"
        if not np.allclose(grids, own, 0, 1e-4 * batch.total):  # a neural network rounds otherwise in a batch
            return (
                f"a batch of cells, frame {slot}: a cell's allocation depends on the other rows, which are other runs; "
                "reduce with axis=-1, keep a row of state for each and draw from self.rngs[row], or drop `batched`"
            )
    return None


def _gaps(instance: Allocator, answers: list[Allocation]) -> list[float]:
    """The utility that `optimal` would add to each answer, with the same blocks; NaN if there is no answer."""
    optimal = Optimal(instance.block_size, whole_subbands=instance.whole_subbands)
    return [max(optimal.allocate(answer.problem).utility - answer.utility, 0.0) for answer in answers] or [np.nan]


def examine(allocator: str | type[Allocator], /, **parameters: Any) -> CheckReport:
    """Run every check and report, without raising on a failure."""
    examiner = _Examiner(partial(create, allocator, **parameters), {})
    instance = examiner.make()
    unit = instance.block_size or 0.0
    total = 7500.0 if not unit or 7500 % unit == 0 else 300.0 * unit
    full_buffers = isinstance(instance, CompiledAllocator) and bool(instance._for_finite_backlogs)
    cases = {
        name: [_frame(**{"total": total, **case})]
        for name, case in EDGE_CASES.items()
        if not (full_buffers and "backlog" in case)
    }
    frames = list(_random_frames(total, full_buffers))
    for run in range(RANDOM_RUNS):
        cases[f"random run {run}"] = frames[run * RANDOM_FRAMES : (run + 1) * RANDOM_FRAMES]

    failures, flat, with_subbands, rng = [], list[Allocation](), list[Allocation](), np.random.default_rng(1)
    needs_subbands = isinstance(instance, Baseline) and instance.turn == "block" and not unit
    for name, problems in cases.items():
        selective = [_with_subbands(problem, unit, rng) for problem in problems]
        failure = None if needs_subbands else examiner.run_case(name, problems, flat)
        if failure := failure or examiner.run_case(f"{name} with subbands", selective, with_subbands):
            failures.append(failure)
    bands = [True] if needs_subbands else [False, True]
    if instance.batched and type(instance) not in BUILT_IN.values() and not failures:
        with warnings.catch_warnings(action="ignore", category=SlowRuleWarning):  # it is in the report
            found = (_mixing(examiner.make, list(_unlike_cells(total, unit, band))) for band in bands)
            failures += itertools.islice(filter(None, found), 1)
    for band in bands:
        examiner.warnings |= {note: note for note in slow_rules(instance, 6, np.full(4 if band else 1, total))}
    flat_gaps = cache(partial(_gaps, instance, flat))
    return CheckReport(
        len(cases),
        tuple(failures),
        tuple(examiner.warnings.values()),
        mean_gap=lambda: float(np.mean(flat_gaps())),
        max_gap=lambda: max(flat_gaps()),
        mean_subband_gap=lambda: float(np.mean(_gaps(instance, with_subbands))),
    )


def check_allocator(allocator: str | type[Allocator], /, **parameters: Any) -> CheckReport:
    """Try an allocator on edge cases and random frames. For pytest: a failure raises AssertionError.

    Args:
        allocator: a name or a class, as for `create`.
        **parameters: its parameters.

    Examples:
        >>> check_allocator("sa", block_size=25).max_gap < 1e-9
        True
    """
    report = examine(allocator, **parameters)
    if report.failures:
        raise AssertionError(str(report))
    return report
