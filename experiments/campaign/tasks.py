"""A task: some runs of some allocators at one point. It carries all it needs, and returns pieces."""

import time
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

from allocators.backend import Factory
from experiments.campaign.folder import versions
from experiments.campaign.pieces import Arrays, encode
from experiments.config.campaign import Case, engine_digest
from experiments.errors import InputError, RunError
from simulator import Outcome, Scenario, simulate
from simulator.backend import SettingError, SettingWarning, bin_delays_frames

WARM_UP_FRAMES = 10


class Task(NamedTuple):
    cases: tuple[Case, ...]
    runs: range


class Finished(NamedTuple):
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
    return {"settings": case.settings, "versions": versions()}


def _simulate(task: Task, scenario: Scenario, factories: dict[str, Factory]) -> dict[str, Outcome]:
    settings, inputs = task.cases[0].settings, task.cases[0].point.inputs()
    options = {"metrics": settings["metrics"], "trace_runs": settings["trace_runs"], "inputs": inputs}
    try:
        with warnings.catch_warnings(action="ignore", category=SettingWarning):  # the campaign says it, once
            return simulate(scenario, factories, task.runs, **options)
    except SettingError as error:
        raise InputError(f"{error.key}: {error}") from None


def warm_up(tasks: list[Task]) -> None:
    """Play a few frames of each built-in allocator, or every worker would compile the same kernels for itself.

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
        short = scenario.model_copy(update={"frames": min(scenario.frames, WARM_UP_FRAMES), "warmup_frames": 0})
        with suppress(InputError):  # a user's own part may fail in so short a run; a true fault comes again
            _simulate(Task(task.cases, range(1)), short, factories)


def run_task(task: Task) -> Finished:
    started_s, scenario = time.perf_counter(), task.cases[0].point.scenario
    if task.cases[0].settings["engine"] != engine_digest():
        raise RunError("a worker has another version of ofdma-sim, NumPy or Numba; install the same everywhere")
    outcomes = _simulate(task, scenario, {case.name: case.entry.make for case in task.cases})
    pieces = [
        encode(case.key, task.runs, _arrays(outcome, scenario.frames, scenario.frame.duration_s), provenance(case))
        for case, outcome in zip(task.cases, outcomes.values(), strict=True)
    ]
    return Finished(pieces, time.perf_counter() - started_s)
