"""Tasks, and how the missing runs are divided into them. The division affects speed only, never a result.

A task is some runs of some allocators at one point. It carries all that it needs, and returns pieces.

Large tasks are efficient: their runs share Python's cost per frame, and their allocators share one
draw of the channel. Small tasks keep all workers busy, and a kill loses less. Each task is cut off
when a worker needs it, by the pace that the finished ones have shown.
"""

import math
import time
import warnings
from collections import defaultdict, deque
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from allocators.backend import Factory, SlowRuleWarning
from experiments.campaign.folder import versions
from experiments.campaign.pieces import Arrays, encode, missing_runs
from experiments.config.campaign import Campaign, Case, engine_digest
from experiments.errors import InputError, RunError
from simulator import Outcome, Scenario, simulate
from simulator.backend import (
    SettingError,
    SettingWarning,
    bin_delays_frames,
    fixed_size,
    most_allocators_at_once,
    most_runs_at_once,
    run_size,
    shares_costly_work,
)

WARM_UP_FRAMES = 10
# The constants below are rules of thumb from timings of the shipped studies. Shorter tasks balance the workers and
# lose less to a kill, but repeat the draw of the channel and Python's cost per frame.
SHORT_TASK_S, USUAL_TASK_S, LONG_TASK_S = 1.0, 20.0, 600.0
# Work is counted in frames of a run of size 1. A call to a plug-in costs as much as a run of this size.
CALL_SIZE = 100
FIRST_GUESS_S_PER_WORK = 6e-8
TRIAL_RUNS = 5  # a plug-in may be very slow, so it begins with small tasks
EFFICIENT_WORK = 10  # an efficient task's work is this many times what its frames cost without any runs
MOST_OF_SHARE = 0.7  # a task takes at most this part of what is left for each worker
WORTH_HALVING = 0.25  # if less of a task's effort grows with its runs, each half would take nearly as long


class Task(NamedTuple):
    """Some runs of some cases at one point: the unit of work that a worker is sent."""

    cases: tuple[Case, ...]
    runs: range


class Finished(NamedTuple):
    """What a worker returns for a task."""

    pieces: list[bytes]
    """One for each of the task's cases."""
    took_s: float


def _arrays(outcome: Outcome, frames: int, frame_s: float) -> Arrays:
    kinds = {
        "metric": outcome.metrics,
        "user": outcome.per_user,
        "group": outcome.per_group,
        "check": outcome.checks,
        "trace": {name: values for name, values in outcome.trace.items() if values.ndim == 3},
        "grid": {name: values for name, values in outcome.trace.items() if values.ndim == 4},
    }
    arrays: Arrays = {f"{kind}.{name}": values for kind, named in kinds.items() for name, values in named.items()}
    if outcome.delay_counts is not None:
        arrays |= {"delay.counts": outcome.delay_counts, "delay.bins_ms": bin_delays_frames(frames) * (1e3 * frame_s)}
    return arrays


def provenance(case: Case) -> dict[str, Any]:
    """How a piece was made: its case's settings and the versions of the packages."""
    return {"settings": case.settings, "versions": versions()}


def _simulate(task: Task, scenario: Scenario, factories: dict[str, Factory]) -> dict[str, Outcome]:
    settings, inputs = task.cases[0].settings, task.cases[0].point.inputs()
    options = {"metrics": settings["metrics"], "trace_runs": settings["trace_runs"], "inputs": inputs}
    options["trace_users"] = settings.get("trace_users")
    try:
        with warnings.catch_warnings(action="ignore", category=SettingWarning):  # the campaign says both, once
            warnings.simplefilter("ignore", SlowRuleWarning)
            return simulate(scenario, factories, task.runs, **options)
    except SettingError as error:
        raise InputError(f"{error.key}: {error}") from None


def _frames_until_due(task: Task) -> int:
    """The floor's kernels are first called once a packet is due. A very long deadline is not waited for."""
    case = task.cases[0]
    traffic = case.point.scenario.queued_traffic() if "late_rate_floor" in case.settings["metrics"] else ()
    frames = [its.deadline_frames(case.point.scenario.frame.duration_s) for its in traffic]
    return min((its for its in frames if its and its <= 20 * WARM_UP_FRAMES), default=0)


def warm_up(tasks: list[Task]) -> None:
    """Run a few frames of each built-in allocator, or every worker would compile the same kernels for itself.

    It also keeps the compilation out of the observed pace.
    """
    played: set[str] = set()
    for task in tasks:
        built_in = [case.entry for case in task.cases if isinstance(case.entry.source, str)]
        # One of a kind is enough: the candidates of a tuning are many, and share their kernels.
        factories: dict[str, Factory] = {f"{entry.source} {entry.block_size}": entry.make for entry in built_in}
        if task is not tasks[0] and played.issuperset(factories):
            continue
        played.update(factories)
        scenario = task.cases[0].point.scenario
        frames = min(scenario.frames, WARM_UP_FRAMES + _frames_until_due(task))
        short = scenario.model_copy(update={"frames": frames, "warmup_frames": 0})
        with suppress(InputError):  # a user's own part may fail in so short a run; a true fault comes again
            _simulate(Task(task.cases, range(1)), short, factories)


def run_task(task: Task) -> Finished:
    """Simulate a task, and encode its results. This is what a worker runs."""
    started_s, scenario = time.perf_counter(), task.cases[0].point.scenario
    if task.cases[0].settings["engine"] != engine_digest():
        raise RunError("a worker has another version of ofdma-sim, NumPy or Numba; install the same everywhere")
    outcomes = _simulate(task, scenario, {case.name: case.entry.make for case in task.cases})
    pieces = [
        encode(case.key, task.runs, _arrays(outcome, scenario.frames, scenario.frame.duration_s), provenance(case))
        for case, outcome in zip(task.cases, outcomes.values(), strict=True)
    ]
    return Finished(pieces, time.perf_counter() - started_s)


def _is_called_for_each_run(case: Case) -> bool:
    return not isinstance(case.entry.source, str) and not case.entry.cls.batched


def missing_work(campaign: Campaign, folder: Path, *, tidy: bool) -> list[Task]:
    """Runs that some cases of one point all lack, not divided yet."""
    needed: dict[tuple[int, range, bool], list[Case]] = defaultdict(list)
    for case in {case.key: case for case in campaign.cases}.values():
        is_shared = shares_costly_work(case.point.scenario, case.settings["metrics"])
        stands_apart = _is_called_for_each_run(case) and not is_shared
        for runs in missing_runs(folder, case.key, campaign.study.runs, tidy=tidy):
            needed[id(case.point), runs, stands_apart].append(case)
    return [Task(tuple(cases), runs) for (_, runs, _), cases in needed.items()]


def work_of(task: Task) -> int:
    """A task's size, in frames of a run of size 1. It adds up over the parts of a task, so it measures the progress."""
    scenario = task.cases[0].point.scenario
    calls = scenario.cells * sum(map(_is_called_for_each_run, task.cases))
    return scenario.frames * len(task.runs) * (len(task.cases) * run_size(scenario) + calls * CALL_SIZE)


def _effort_of(task: Task) -> int:
    """Its work, and what its frames cost however few runs it has."""
    scenario = task.cases[0].point.scenario
    return work_of(task) + scenario.frames * len(task.cases) * fixed_size(scenario)


def _by_runs(task: Task, runs: int) -> list[Task]:
    """A first part of at most this many runs, and the rest. The parts will come out nearly equal."""
    first = math.ceil(len(task.runs) / math.ceil(len(task.runs) / runs))
    return [Task(task.cases, task.runs[:first]), Task(task.cases, task.runs[first:])]


class TaskQueue:
    """The work that no worker has taken yet."""

    def __init__(self, tasks: list[Task]) -> None:
        self.waiting = deque(sorted(tasks, key=_effort_of, reverse=True))  # short ones fill the end
        self._effort_left = sum(map(_effort_of, tasks))
        self._pace_s = FIRST_GUESS_S_PER_WORK
        self._pace_of_case_s: dict[str, float] = {}

    @property
    def left_s(self) -> float:
        """The expected time for all waiting tasks on one worker."""
        return self._effort_left * self._pace_s

    def learn(self, task: Task, took_s: float) -> None:
        """Update the expected pace from a finished task."""
        self._pace_s = took_s / _effort_of(task)
        self._pace_of_case_s |= {case.key: self._pace_s for case in task.cases}

    def put_back(self, task: Task) -> None:
        """Make a task the next one to be taken."""
        self.waiting.appendleft(task)
        self._effort_left += _effort_of(task)

    def take(self, workers: int) -> Task:
        """The next task, cut to a size that suits this many workers."""
        while True:
            task = self.waiting.popleft()
            self._effort_left -= _effort_of(task)
            parts = self._parts(task, workers)
            if not parts:
                return task
            for part in reversed(parts):
                self.put_back(part)

    def _expected_s(self, task: Task) -> float:
        return _effort_of(task) * self._pace_of_case_s.get(task.cases[0].key, self._pace_s)

    def _most_runs(self, task: Task) -> int:
        """As many as take the usual time, but enough to be efficient, and no more than fit in memory."""
        first = task.cases[0]
        fixed_effort, work_per_run = _effort_of(Task(task.cases, range(0))), work_of(Task(task.cases, range(1)))
        efficient_runs = EFFICIENT_WORK * fixed_effort // work_per_run + 1
        usual_runs = int(len(task.runs) * USUAL_TASK_S / self._expected_s(task))
        most = min(max(usual_runs, efficient_runs), most_runs_at_once(first.point.scenario, first.settings["metrics"]))
        is_untried_plug_in = first.key not in self._pace_of_case_s and any(map(_is_called_for_each_run, task.cases))
        return min(most, TRIAL_RUNS) if is_untried_plug_in else most

    def _is_too_long(self, task: Task, workers: int) -> bool:
        """Near the end, no task may leave the other workers waiting for long."""
        expected_s = self._expected_s(task)
        share_s = (self.left_s + expected_s) / workers if workers > 1 else math.inf
        return expected_s > min(max(MOST_OF_SHARE * share_s, SHORT_TASK_S), LONG_TASK_S)

    def _parts(self, task: Task, workers: int) -> list[Task]:
        """Two parts, or none if the task is fine as it is."""
        first, runs, cases = task.cases[0], len(task.runs), task.cases
        if runs > (most_runs := self._most_runs(task)):
            return _by_runs(task, most_runs)
        is_too_long = self._is_too_long(task, workers)
        may_part = len(cases) > 1 and not shares_costly_work(first.point.scenario, first.settings["metrics"])
        if len(cases) > most_allocators_at_once(first.point.scenario, runs) or (is_too_long and may_part):
            return [Task(cases[0::2], task.runs), Task(cases[1::2], task.runs)]
        if is_too_long and runs > 1 and work_of(task) > WORTH_HALVING * _effort_of(task):
            return _by_runs(task, math.ceil(runs / 2))
        return []
