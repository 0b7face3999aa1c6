"""Trying an allocator on edge cases and random frames, before it meets a long simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from allocators.algorithms.compiled import CompiledAllocator
from allocators.algorithms.optimal import Optimal
from allocators.allocator import Allocation, Allocator
from allocators.plumbing.feasibility import InvalidAllocation, require_feasible
from allocators.plumbing.tracebacks import own_traceback
from allocators.problem import Problem
from allocators.registry import create
from allocators.utilities import Logarithmic

RANDOM_RUNS, RANDOM_FRAMES = 10, 20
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


@dataclass(frozen=True)
class CheckReport:
    """Gaps are in the utility sum ln(average rate) of one random frame, NaN if none was solved."""

    cases: int
    failures: tuple[str, ...]
    warnings: tuple[str, ...]
    mean_gap: float
    max_gap: float

    def __str__(self) -> str:
        lines = [f"FAILED {failure}" for failure in self.failures]
        lines += [f"warning: {warning}" for warning in self.warnings]
        lines.append(f"{self.cases - len(self.failures)} of {self.cases} cases passed")
        if not np.isnan(self.mean_gap):
            lines.append(
                f"gap to the optimum on random frames (sum of ln average rate): "
                f"mean {self.mean_gap:.6f}, worst {self.max_gap:.6f}"
            )
        return "\n".join(lines)


def _frame(total: float, quality: Any, average_rate: Any = 250.0, **state: Any) -> Problem:
    """A frame as the simulator poses it for the logarithm with a window of 5."""
    state.setdefault("head_delay_s", 0.005)
    utility = Logarithmic(4 * np.asarray(average_rate))
    return Problem(quality, total=total, utility=utility, average_rate=average_rate, **state)


def _random_frames(total: float, full_buffers: bool) -> Iterator[Problem]:
    rng = np.random.default_rng(0)
    for _ in range(RANDOM_RUNS):
        users = int(rng.integers(2, 31))
        for _ in range(RANDOM_FRAMES):
            backlog = rng.exponential(2 * total / users, users) * (rng.random(users) < 0.8)
            yield _frame(
                total,
                quality=rng.choice([0, 1, 1.5, 2, 3, 4, 4.5], users) / 4.5,
                average_rate=rng.uniform(0.05, 1, users) * total / users,
                backlog=None if full_buffers else backlog,
                head_delay_s=0.005 * rng.integers(1, 40, users) * (full_buffers | (backlog > 0)),
            )


def _answer(allocator: Allocator, problem: Problem) -> Allocation | str:
    """The allocation, or why there is no valid one."""
    try:
        allocation = allocator.allocate(problem)
        require_feasible(allocation.resource[None], problem.total, 0.0)
    except InvalidAllocation as error:
        return error.fault
    except Exception as error:
        return "it raised\n" + own_traceback(error)
    return allocation


def _waste(allocation: Allocation, unit: float) -> Iterator[str]:
    problem, resource = allocation.problem, allocation.resource
    slack = max(unit * (1 - 1e-9), 1e-6 * problem.total)
    if (resource > problem.demand + slack).any():
        yield "gives users resource that they cannot use"
    if problem.total - resource.sum() > slack and (resource < problem.demand * (1 - 1e-9)).any():
        yield "leaves resource idle while somebody could use it"


def examine(allocator: str | type[Allocator], /, **parameters: Any) -> CheckReport:
    """Run every check and report, without raising on a failure."""
    instance = create(allocator, **parameters)
    unit, optimal = instance.block_size or 0.0, Optimal(instance.block_size)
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

    failures, warnings, gaps = [], dict[str, str](), []
    for name, problems in cases.items():
        instance, twin = create(allocator, **parameters), create(allocator, **parameters)
        for frame, problem in enumerate(problems):
            answer, again = _answer(instance, problem), _answer(twin, problem)
            if isinstance(answer, str):
                failures.append(f"{name}, frame {frame}: {answer}")
                break
            if isinstance(again, str) or not np.array_equal(answer.resource, again.resource):
                failures.append(
                    f"{name}, frame {frame}: two fresh instances answer differently; "
                    "draw random numbers from self.rng and keep state on self"
                )
                break
            for warning in _waste(answer, unit):
                warnings.setdefault(warning, f"{warning} (first in: {name})")
            if name not in EDGE_CASES:
                gaps.append(max(optimal.allocate(problem).utility - answer.utility, 0.0))
    mean_gap, max_gap = (float(np.mean(gaps)), max(gaps)) if gaps else (np.nan, np.nan)
    return CheckReport(len(cases), tuple(failures), tuple(warnings.values()), mean_gap, max_gap)


def check_allocator(allocator: str | type[Allocator], /, **parameters: Any) -> CheckReport:
    """For pytest: raise AssertionError if the allocator fails a case, else return the report.

    >>> check_allocator("sa", block_size=25).max_gap < 1e-9
    True
    """
    report = examine(allocator, **parameters)
    if report.failures:
        raise AssertionError(str(report))
    return report
