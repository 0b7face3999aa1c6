"""Calling a rule's formula so that no cell's priorities depend on another cell or run.

A rule means what it gives for one cell. It is called once for a whole batch only if a trace (`tracing.py`) shows
that this gives the same. Otherwise it is called for each cell. During the run, the trace is repeated now and then,
and one cell is evaluated again on its own. That finds what no trace can: a state, or random numbers.
"""

import inspect
import random
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from allocators.allocation import Allocation
from allocators.baselines.base import Baseline
from allocators.fields import FIELDS, SOURCES
from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import FLOAT
from allocators.priority import Ranking
from allocators.problem import Problem
from allocators.tracing import trace
from allocators.users import TracedUsers, Users, random_batch

Formula = Callable[..., Any]
# Calls between two audits. An audit takes as long as about ten slots of a small flat cell, so this keeps its share
# near 3%. The second audit comes sooner, because a run's first slot has empty queues and equal averages.
AUDIT_PERIOD, SECOND_AUDIT = 384, 24
NUMBERS = ("users", "subbands", "total", "window_frames")
"""The fields that are plain numbers. A rule can branch on them unnoticed, so a trace holds only while they stay."""
PACKET_LISTS = ("packet_size", "packet_time_left_s")
USUAL_PACKETS_SHOWN = 8  # a round number: more would cost time in every slot
TRIAL_USERS = 5
MOST_PLANS = 64  # a library user may pose ever new totals


class SlowRuleWarning(UserWarning):
    """A rule is called for each cell on its own. Its results are right, but the run takes longer."""


@dataclass
class Plan:
    """How the formula is called for one kind of problem."""

    calls_to_audit: int
    audits: int = 0
    finding: str | None = None
    """Why it cannot take a batch; None if it can."""


class Trial(NamedTuple):
    """What a trace on random values found."""

    finding: str | None
    raised: bool
    """Whether the formula failed on a single cell too."""
    read: set[str]
    """The names that it read or mentions."""


class Prepared(NamedTuple):
    """What stays the same from call to call for one problem, such as the simulator's, which changes in place."""

    problem: Problem
    plan: Plan
    attributes: dict[str, Any]
    """Those of a new `Users`."""


def _checked_priority(answer: Any, problem: Problem, quality: Floats) -> Floats:
    """What a formula returned, or one entry of its tuple, as floats that broadcast with `quality`."""
    priority = np.asarray(answer)
    if priority.dtype.kind not in "biuf" or priority.shape not in (quality.shape, problem.shape, (problem.users,), ()):
        got = f"the shape {priority.shape}" if priority.dtype.kind in "biuf" else f"{answer!r:.60}"
        raise ValueError(f"a rule must return a number for each user, like users.quality, or a tuple; got {got}")
    if priority.ndim < len(problem.shape):
        return np.full(problem.shape, priority, float)
    return priority.astype(float, copy=False)


def with_entries(ranking: Ranking, count: int) -> list[Floats]:
    """The last `count` entries of a priority. Zeros in front, which change no order, make up for missing ones."""
    missing = [np.zeros(ranking.priority.shape) for _ in range(count - 1 - len(ranking.leading))]
    return [*missing, *ranking.leading, ranking.priority][-count:]


def _stacked(cells: list[Ranking], shape: tuple[int, ...]) -> Ranking:
    """One ranking with arrays of this shape from those of the cells, whose tuples may differ in length."""
    entries = np.empty((1 + max(len(cell.leading) for cell in cells), *shape))
    skipped = None if all(cell.skipped is None for cell in cells) else np.zeros(shape, bool)
    for row, cell in enumerate(cells):
        for stacked, entry in zip(entries, with_entries(cell, len(entries)), strict=True):
            stacked[..., row, :] = entry
        if skipped is not None and cell.skipped is not None:
            skipped[..., row, :] = cell.skipped
    return Ranking(entries[-1], tuple(entries[:-1]), skipped)


def _is_same(first: Floats, second: Floats) -> bool:
    """Up to rounding: NumPy's vector code for an array may differ in the last bit from its code for a number."""
    if (first == second).all():
        return True
    scale = np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, 1e-9, 1e-12 * scale, equal_nan=True)


def _agrees(of_batch: Ranking, row: int, alone: Ranking) -> bool:
    """Whether a cell's own ranking is the one that it has in the batch."""
    in_batch = of_batch.mapped(lambda values: values[..., row, :] if values.ndim > 1 else values)
    count = 1 + max(len(in_batch.leading), len(alone.leading))
    skipped_in_batch, skipped_alone = (False if one.skipped is None else one.skipped for one in (in_batch, alone))
    return all(map(_is_same, with_entries(in_batch, count), with_entries(alone, count))) and not np.any(
        skipped_in_batch ^ skipped_alone
    )


class FormulaBaseline(Baseline):
    """A baseline whose priority is a formula of `Users`. The formula's parameters are attributes of an instance."""

    _formula: ClassVar[Formula]
    _parameters: ClassVar[tuple[str, ...]]
    _shares_cells = True  # whether this instance may serve more than one cell or run

    def __setattr__(self, name: str, value: Any) -> None:
        """With another parameter or option, the formula may take another branch, so it must be traced again."""
        super().__setattr__(name, value)
        if not name.startswith("_"):
            for cached in ("_arguments", "_plans", "_prepared"):
                vars(self).pop(cached, None)

    def allocate(self, problem: Problem) -> Allocation:
        self._shares_cells = len(problem.shape) == 2
        return super().allocate(problem)

    @np.errstate(all="ignore")  # such as for a user in outage, whose priority does not count
    def solve(self, problem: Problem) -> Floats:
        return super().solve(problem)

    @cached_property
    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parameters}

    @cached_property
    def _is_built_in(self) -> bool:
        """The tests hold the built-in rules to their single cells, so they are spared the audits."""
        return str(type(self)._formula.__module__).startswith("allocators.baselines.")

    @cached_property
    def _plans(self) -> dict[tuple[Any, ...], Plan]:
        return {}

    @cached_property
    def _prepared(self) -> dict[int, Prepared]:
        """For the latest problem, by the number of axes of the `quality` that is ranked."""
        return {}

    @np.errstate(all="ignore")
    def _trial(self, users: int, subband_size: tuple[float, ...]) -> Trial:
        """Trace the formula on a batch with random values."""
        problem, read = random_batch(3, users, subband_size), set(type(self)._formula.__code__.co_names)
        quality = self._ranked_quality(problem)
        if self._is_built_in:
            self._call(self._users(problem, quality, 1.0, read))
            return Trial(None, False, read)
        finding = self._trace(problem, quality, read)
        try:
            if finding:
                self._call_for_cell(problem, quality, 0, 1.0, read)
        except Exception:  # if it is a true fault, it comes again with real users, and is reported then
            return Trial(None, True, read)
        return Trial(finding, False, read)

    def _expected_slowness(self, users: int, subband_size: tuple[float, ...]) -> str | None:
        """Before a run in such a cell: the warning that it would give, if any."""
        trial = self._trial(TRIAL_USERS, subband_size)
        if trial.raised:  # it may have a constant for each UE
            trial = self._trial(users, subband_size)
        return trial.finding and self._slowness(trial.finding)

    @cached_property
    def _fields_read(self) -> frozenset[str]:
        """What the simulator must provide. A formula that was not traced to its end may come to read anything."""
        finding, raised, read = self._trial(TRIAL_USERS, (1000, 1000))
        return frozenset(read | (FIELDS.keys() - PACKET_LISTS) if finding or raised else read)

    @cached_property
    def _sources(self) -> frozenset[str]:
        return frozenset(SOURCES[name] for name in self._fields_read & SOURCES.keys())

    @property
    def _reads_packets(self) -> bool:  # type: ignore[override]
        return "packets" in self._sources

    @cached_property
    def packets_shown(self) -> int:  # type: ignore[override]
        """How many packets of each queue the simulator lists, unless `rule` was told."""
        return 0 if self._fields_read.isdisjoint(PACKET_LISTS) else USUAL_PACKETS_SHOWN

    @cached_property
    def _is_random(self) -> bool:
        """Whether the formula names `random` or a generator. Its two answers for one cell are then bound to differ."""
        formula, generators = type(self)._formula, (np.random.Generator, np.random.RandomState, random.Random)
        names = inspect.getclosurevars(formula)
        values = [*names.globals.values(), *names.nonlocals.values()]
        return "random" in formula.__code__.co_names or any(isinstance(value, generators) for value in values)

    def _slowness(self, finding: str) -> str:
        if self._is_random:
            return (
                f"The rule {type(self).__name__} draws random numbers that the study's seed does not set, so its "
                "results cannot be repeated exactly, and it is called for each cell on its own. Write a class "
                "instead, and draw from its generator self.rng."
            )
        return (
            f"The rule {type(self).__name__} is called for each cell on its own, which is slower, because {finding}. "
            "To have it called once for all cells and runs, reduce with `axis=-1, keepdims=True`, write np.where in "
            "place of `if`, and pass its arrays to NumPy's functions only."
        )

    def _users(self, problem: Problem, quality: Floats, rate_factor: float, read: set[str]) -> Users:
        users = Users(problem, quality, self.turn, read)
        users._rate_factor = rate_factor
        if quality.ndim == len(problem.shape) and not self._spreads(problem):
            users._share_of_band = 1 / problem.subbands
        return users

    def _trace(self, problem: Problem, quality: Floats, read: set[str]) -> str | None:
        if self._is_random:
            return "it draws random numbers"
        return trace(type(self)._formula, TracedUsers(self._users(problem, quality, 1.0, read)), self._arguments)

    def _call(self, users: Users) -> Ranking:
        problem, quality = users._problem, users.quality
        answer = type(self)._formula(users, **self._arguments)
        if type(answer) is np.ndarray and answer.shape == quality.shape and answer.dtype is FLOAT:
            return Ranking(answer, (), users._skipped)
        # A tuple with a plain number for each user is one priority.
        if type(answer) is tuple and answer and (len(answer) != problem.users or any(map(np.ndim, answer))):
            *leading, last = (_checked_priority(entry, problem, quality) for entry in answer)
            return Ranking(last, tuple(leading), users._skipped)
        return Ranking(_checked_priority(answer, problem, quality), (), users._skipped)

    def _call_for_cell(self, batch: Problem, quality: Floats, row: int, rate_factor: float, read: set[str]) -> Ranking:
        return self._call(self._users(Problem._viewing(batch._storage, row), quality[..., row, :], rate_factor, read))

    def _call_as_planned(
        self, plan: Plan, batch: Problem, quality: Floats, rate_factor: float, read: set[str]
    ) -> Ranking:
        if plan.finding is None:
            return self._call(self._users(batch, quality, rate_factor, read))
        cells = [self._call_for_cell(batch, quality, row, rate_factor, read) for row in range(batch.shape[0])]
        return _stacked(cells, quality.shape)

    def _plan_for(self, problem: Problem, quality: Floats) -> Plan:
        needed = self._fields_read  # first, so that the trial comes before any real call
        if self._is_built_in or len(problem.shape) == 1:
            return Plan(calls_to_audit=sys.maxsize)
        numbers = [getattr(problem, name) for name in NUMBERS if name != "total" or name in needed]
        if len(self._plans) == MOST_PLANS:
            self._plans.clear()
        return self._plans.setdefault((quality.ndim, self._shares_cells, *numbers), Plan(calls_to_audit=0))

    def _prepare(self, problem: Problem, quality: Floats) -> Prepared:
        attributes = vars(self._users(problem, quality, 1.0, set()))
        self._prepared[quality.ndim] = prepared = Prepared(problem, self._plan_for(problem, quality), attributes)
        return prepared

    def _audited(self, plan: Plan, batch: Problem, quality: Floats, rate_factor: float, read: set[str]) -> Ranking:
        """The priorities, after a new trace and a comparison with one cell alone. The first audit makes the plan."""
        is_first, row = plan.audits == 0, -(plan.audits + 1) % batch.shape[0]
        if plan.finding is None and (finding := self._trace(batch, quality, read)):
            if not is_first:
                self._refuse(f"it has changed during the run, and now {finding}")
            plan.finding = finding

        def evaluate() -> tuple[Ranking, bool]:
            # It is copied, because a rule with a state might write into the array that it returned.
            ranking = self._call_as_planned(plan, batch, quality, rate_factor, read).mapped(np.array)
            return ranking, self._is_random or _agrees(
                ranking, row, self._call_for_cell(batch, quality, row, rate_factor, read)
            )

        ranking, agrees = evaluate()
        if not agrees and is_first and plan.finding is None:
            plan.finding = "its priorities in a batch are not those of a single cell"
            ranking, agrees = evaluate()
        if not agrees:
            self._refuse("it gives the same cell different priorities in two calls")
        if is_first and plan.finding and self._shares_cells:
            warnings.warn(self._slowness(plan.finding), SlowRuleWarning, stacklevel=1)
        plan.audits, plan.calls_to_audit = plan.audits + 1, SECOND_AUDIT if is_first else AUDIT_PERIOD
        return ranking

    def _refuse(self, symptom: str) -> None:
        if self._shares_cells:
            raise ValueError(
                f"the rule {type(self).__name__} keeps a state or draws random numbers: {symptom}. All cells and runs "
                "would share them, so results would depend on how the runs are divided. Write a class instead: it "
                "has an instance for each cell, and the generator self.rng"
            )

    def _evaluate(self, problem: Problem, quality: Floats, rate_factor: float = 1.0) -> Ranking:
        """The priorities for this `quality`, with the average rates multiplied by `rate_factor`."""
        prepared = self._prepared.get(quality.ndim)
        if prepared is None or prepared.problem is not problem:
            prepared = self._prepare(problem, quality)
        _, plan, attributes = prepared
        read = attributes["_read"]
        plan.calls_to_audit -= 1
        if plan.calls_to_audit < 0:
            ranking = self._audited(plan, problem, quality, rate_factor, read)
        elif plan.finding:
            ranking = self._call_as_planned(plan, problem, quality, rate_factor, read)
        else:
            users = Users.__new__(Users)
            users.__dict__ = {**attributes, "quality": quality, "_rate_factor": rate_factor}
            ranking = self._call(users)
        if not read <= self._fields_read:
            self._require_shown(read - self._fields_read)
        return ranking

    def _require_shown(self, unforeseen: set[str]) -> None:
        """The simulator keeps some fields only for a rule that is known to read them."""
        for name in sorted(unforeseen & SOURCES.keys()):
            if SOURCES[name] not in self._sources or (name in PACKET_LISTS and not self.packets_shown):
                raise ValueError(f"users.{name} is read only now and then, in a helper; read it in the rule itself")

    def _ranking(self, problem: Problem, quality: Floats) -> Ranking:
        return self._evaluate(problem, quality)

    def _bound_solve(self, live: Problem) -> Callable[[], Floats]:
        """`solve` by subband, for a problem whose arrays change in place. What stays the same is looked up once."""
        quality, answer_for = self._ranked_quality(live), self._assigner(live)
        return np.errstate(all="ignore")(lambda: answer_for(self._evaluate(live, quality)))

    def _bound_priority(self, live: Problem) -> Callable[[], Floats | None]:
        """`_evaluate` with all that can be looked up beforehand, which is most of a small batch's time."""
        needed, quality, read = self._fields_read, live.quality, set[str]()
        attributes = vars(self._users(live, quality, 1.0, read))
        for name in needed & FIELDS.keys():
            # A field that is a view of the problem's own arrays follows it from slot to slot.
            field = None if SOURCES.get(name) == "reports" else getattr(live, name)
            if isinstance(field, np.ndarray) and np.may_share_memory(field, getattr(live, name)):
                attributes[name] = field
        formula, parameters = np.errstate(all="ignore")(type(self)._formula), self._arguments
        plan = self._plan_for(live, quality)
        shape, is_plain = quality.shape, True  # plain: one array of priorities, and nobody is skipped

        def evaluate() -> Floats | None:
            nonlocal is_plain
            if plan.calls_to_audit <= 0 or plan.finding or not is_plain:
                return None
            users = Users.__new__(Users)
            users.__dict__ = attributes.copy()
            priority = formula(users, **parameters)
            is_plain = type(priority) is np.ndarray and priority.shape == shape and users._skipped is None
            if not (is_plain and read <= needed):
                return None
            plan.calls_to_audit -= 1
            return priority  # type: ignore[no-any-return]

        return evaluate
