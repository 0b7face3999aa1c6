"""Calling a rule's formula so that no cell's priorities depend on another cell or run.

A rule means what it gives for one cell. It is called once for a whole batch only if a trace (`tracing.py`) shows
that this gives the same. Otherwise it is called for each cell. During the run, the trace is repeated now and then,
and one cell is evaluated again on its own. That finds what no trace can: a state, or random numbers.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from allocators.allocation import Allocation
from allocators.baselines.base import Baseline
from allocators.fields import FIELDS, SOURCES
from allocators.kernels.frame import Floats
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
MOST_PLANS = 64  # a library user may pose ever new totals


class SlowRuleWarning(UserWarning):
    """A rule is called for each cell on its own. Its results are right, but the run takes longer."""


@dataclass
class Plan:
    """How the formula is called for one kind of problem."""

    parameters: dict[str, Any]
    """Kept, because a plan is looked up by their identities."""
    finding: str | None = None
    """Why it cannot take a batch; None if it can."""
    audits: int = 0
    calls_to_audit: int = 0


def _is_same(first: Floats, second: Floats) -> bool:
    """Up to rounding: NumPy's vector code for an array may differ in the last bit from its code for a number."""
    if (first == second).all():
        return True
    scale = np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, 1e-9, 1e-12 * scale, equal_nan=True)


class FormulaBaseline(Baseline):
    """A baseline whose priority is a formula of `Users`. The formula's parameters are attributes of an instance."""

    _formula: ClassVar[Formula]
    _parameters: ClassVar[tuple[str, ...]]
    _shares_cells = True  # whether this instance may serve more than one cell or run

    def allocate(self, problem: Problem) -> Allocation:
        self._shares_cells = len(problem.shape) == 2
        return super().allocate(problem)

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parameters}

    @cached_property
    def _is_built_in(self) -> bool:
        """The tests hold the built-in rules to their single cells, so they are spared the audits."""
        return str(type(self)._formula.__module__).startswith("allocators.baselines.")

    @cached_property
    def _plans(self) -> dict[tuple[Any, ...], Plan]:
        return {}

    def _trial(self, users: int, subband_size: tuple[float, ...]) -> tuple[str | None, set[str]]:
        """The finding of a trace on random values, and the names that the formula may read."""
        problem, read = random_batch(3, users, subband_size), set(type(self)._formula.__code__.co_names)
        quality = self._ranked_quality(problem)
        if self._is_built_in:
            self._call(problem, quality, 1.0, read)
            return None, read
        finding = self._trace(problem, quality, read)
        try:
            if finding:
                self._call_for_cell(problem, quality, 0, 1.0, read)
        except Exception:  # a true fault comes again with real users, and is reported then
            return None, set(FIELDS)
        return finding, read

    @cached_property
    def _fields_read(self) -> frozenset[str]:
        """What the simulator must provide. A formula that branches on its arrays may come to read anything."""
        finding, read = self._trial(5, (1000, 1000))
        return frozenset(FIELDS if finding else read)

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

    def _slowness(self, finding: str) -> str:
        return (
            f"The rule {type(self).__name__} is called for each cell on its own, which is slower, because {finding}. "
            "To have it called once for all cells and runs, reduce with `axis=-1, keepdims=True`, write np.where in "
            "place of `if`, and pass its arrays to NumPy's functions only."
        )

    def _users(self, problem: Problem, quality: Floats, rate_factor: float, read: set[str]) -> Users:
        users = Users(problem, quality, self.turn, read)
        users._rate_factor = rate_factor
        return users

    def _trace(self, problem: Problem, quality: Floats, read: set[str]) -> str | None:
        with np.errstate(all="ignore"):
            return trace(type(self)._formula, TracedUsers(self._users(problem, quality, 1.0, read)), self._arguments())

    def _call(self, problem: Problem, quality: Floats, rate_factor: float, read: set[str]) -> Floats:
        with np.errstate(all="ignore"):  # such as for a user in outage, whose priority does not count
            answer = type(self)._formula(self._users(problem, quality, rate_factor, read), **self._arguments())
        priority = np.asarray(answer)
        shapes = (quality.shape, problem.shape, (problem.users,), ())
        if priority.dtype.kind not in "biuf" or priority.shape not in shapes:
            got = f"the shape {priority.shape}" if priority.dtype.kind in "biuf" else f"{answer!r:.60}"
            raise ValueError(f"a rule must return a number for each user, like users.quality; got {got}")
        if priority.ndim < len(problem.shape):
            return np.full(problem.shape, priority, float)
        return priority.astype(float, copy=False)

    def _call_for_cell(self, batch: Problem, quality: Floats, row: int, rate_factor: float, read: set[str]) -> Floats:
        return self._call(Problem._viewing(batch._storage, row), quality[..., row, :], rate_factor, read)

    def _call_as_planned(
        self, plan: Plan, batch: Problem, quality: Floats, rate_factor: float, read: set[str]
    ) -> Floats:
        if plan.finding is None:
            return self._call(batch, quality, rate_factor, read)
        priority = np.empty(quality.shape)
        for row in range(batch.shape[0]):
            priority[..., row, :] = self._call_for_cell(batch, quality, row, rate_factor, read)
        return priority

    def _plan_for(self, batch: Problem, quality: Floats) -> Plan:
        numbers = [getattr(batch, name) for name in NUMBERS if name != "total" or name in self._fields_read]
        parameters = self._arguments()
        key = (quality.ndim, self.turn, self._shares_cells, *numbers, *map(id, parameters.values()))
        if key not in self._plans:
            if len(self._plans) == MOST_PLANS:
                self._plans.clear()
            self._plans[key] = Plan(parameters)
        return self._plans[key]

    def _audited(self, plan: Plan, batch: Problem, quality: Floats, rate_factor: float, read: set[str]) -> Floats:
        """The priorities, after a new trace and a comparison with one cell alone. The first audit makes the plan."""
        is_first, row = plan.audits == 0, -(plan.audits + 1) % batch.shape[0]
        if plan.finding is None and (finding := self._trace(batch, quality, read)):
            if not is_first:
                self._refuse(f"it has changed during the run, and now {finding}")
            plan.finding = finding

        def evaluate() -> tuple[Floats, bool]:
            priority = self._call_as_planned(plan, batch, quality, rate_factor, read).copy()
            alone = self._call_for_cell(batch, quality, row, rate_factor, read)
            return priority, _is_same(*np.broadcast_arrays(priority[..., row, :], alone))

        priority, agrees = evaluate()
        if not agrees and is_first and plan.finding is None:
            plan.finding = "its priorities in a batch are not those of a single cell"
            priority, agrees = evaluate()
        if not agrees:
            self._refuse("it gives the same cell different priorities in two calls")
        if is_first and plan.finding and self._shares_cells:
            warnings.warn(self._slowness(plan.finding), SlowRuleWarning, stacklevel=1)
        plan.audits, plan.calls_to_audit = plan.audits + 1, SECOND_AUDIT if is_first else AUDIT_PERIOD
        return priority

    def _refuse(self, symptom: str) -> None:
        if self._shares_cells:
            raise ValueError(
                f"the rule {type(self).__name__} keeps a state or draws random numbers: {symptom}. All cells and runs "
                "would share them, so results would depend on how the runs are divided. Write a class instead: it "
                "has an instance for each cell, and the generator self.rng"
            )

    def _evaluate(self, problem: Problem, quality: Floats, rate_factor: float = 1.0) -> Floats:
        """The priorities for this `quality`, with the average rates multiplied by `rate_factor`."""
        read = set[str]()
        if self._is_built_in or len(problem.shape) == 1:
            return self._call(problem, quality, rate_factor, read)
        plan = self._plan_for(problem, quality)
        plan.calls_to_audit -= 1
        call = self._audited if plan.calls_to_audit < 0 else self._call_as_planned
        priority = call(plan, problem, quality, rate_factor, read)
        for name in sorted(read - self._fields_read):
            if name in SOURCES and (SOURCES[name] not in self._sources or name in PACKET_LISTS):
                raise ValueError(f"users.{name} is read only now and then, in a helper; read it in the rule itself")
        return priority

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        return self._evaluate(problem, quality)

    def _bound_priority(self, live: Problem) -> Callable[[], Floats | None]:
        """The same with all that can be looked up beforehand, which is most of a small batch's time."""
        needed, quality, read = self._fields_read, live.quality, set[str]()
        attributes = vars(self._users(live, quality, 1.0, read))
        for name in needed & FIELDS.keys():
            # A field that is a view of the problem's own arrays follows it from slot to slot.
            field = None if SOURCES.get(name) == "reports" else getattr(live, name)
            if isinstance(field, np.ndarray) and np.may_share_memory(field, getattr(live, name)):
                attributes[name] = field
        formula, parameters = np.errstate(all="ignore")(type(self)._formula), self._arguments()
        plan = Plan(parameters, calls_to_audit=2**62) if self._is_built_in else self._plan_for(live, quality)

        def evaluate() -> Floats | None:
            if plan.calls_to_audit <= 0 or plan.finding:
                return None
            users = Users.__new__(Users)
            users.__dict__ = attributes.copy()
            priority = formula(users, **parameters)
            if type(priority) is not np.ndarray or priority.shape != quality.shape or not read <= needed:
                return None
            plan.calls_to_audit -= 1
            return priority

        return evaluate
