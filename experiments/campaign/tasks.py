"""A task: some runs of some allocators at one point. It carries all it needs, and returns pieces."""

import warnings
from dataclasses import dataclass
from typing import Any

from experiments.campaign.folder import versions
from experiments.campaign.pieces import Arrays, encode
from experiments.config.campaign import Case, engine_digest
from experiments.errors import InputError, RunError
from simulator import Outcome, simulate
from simulator.backend import SettingError, SettingWarning, bin_delays_frames


@dataclass(frozen=True)
class Task:
    cases: tuple[Case, ...]
    runs: range
    estimate_s: float
    most_runs: int
    """More would take too much memory."""
    fixed_s: float
    """The part of the estimate that is the same for any number of runs."""
    saved_s: float = 0.0
    """If it was joined from smaller tasks: how much less it takes than the sum of their estimates."""

    @property
    def expected_s(self) -> float:
        return self.estimate_s - self.saved_s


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


def run_task(task: Task) -> list[bytes]:
    """The piece of each of the task's cases."""
    point, settings = task.cases[0].point, task.cases[0].settings
    if settings["engine"] != engine_digest():
        raise RunError("a worker has another version of ofdma-sim, NumPy or Numba; install the same everywhere")
    scenario, factories = point.scenario, {case.name: case.entry.make for case in task.cases}
    options = {"metrics": settings["metrics"], "trace_runs": settings["trace_runs"], "inputs": point.inputs()}
    try:
        with warnings.catch_warnings(action="ignore", category=SettingWarning):  # the campaign says it, once
            outcomes = simulate(scenario, factories, task.runs, **options)
    except SettingError as error:
        raise InputError(f"{error.key}: {error}") from None
    return [
        encode(case.key, task.runs, _arrays(outcome, scenario.frames, scenario.frame.duration_s), provenance(case))
        for case, outcome in zip(task.cases, outcomes.values(), strict=True)
    ]
