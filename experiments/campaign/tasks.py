"""A task: some runs of some allocators at one point. It carries all it needs, and returns pieces."""

from dataclasses import dataclass
from typing import Any

from experiments.campaign.folder import versions
from experiments.campaign.pieces import Arrays, encode
from experiments.config.campaign import Cell, engine_digest
from experiments.config.entries import Entry
from experiments.errors import RunError
from simulator import Outcome, simulate
from simulator.delays import bin_delays_frames


@dataclass(frozen=True)
class Task:
    cells: tuple[Cell, ...]
    runs: range
    estimate_s: float

    @property
    def frames(self) -> int:
        return len(self.cells) * len(self.runs) * self.cells[0].point.scenario.frames


def _arrays(outcome: Outcome, frames: int, frame_s: float) -> Arrays:
    groups = {"metric": outcome.metrics, "user": outcome.per_user, "trace": outcome.trace}
    arrays: Arrays = {f"{kind}.{name}": values for kind, named in groups.items() for name, values in named.items()}
    if outcome.delay_counts is not None:
        arrays |= {"delay.counts": outcome.delay_counts, "delay.bins_ms": bin_delays_frames(frames) * (1e3 * frame_s)}
    return arrays


def provenance(cell: Cell) -> dict[str, Any]:
    return {"settings": cell.settings, "versions": versions()}


def _simulate(cell: Cell, entries: dict[str, Entry], runs: range, **changes: int) -> list[Outcome]:
    scenario, settings = cell.point.scenario.model_copy(update=changes), cell.settings
    factories = {name: entry.make for name, entry in entries.items()}
    options = {"metrics": settings["metrics"], "trace_runs": settings["trace_runs"], "inputs": cell.point.inputs()}
    return list(simulate(scenario, factories, runs, **options).values())


def run_task(task: Task) -> list[bytes]:
    """The piece of each of the task's cells."""
    first = task.cells[0]
    if first.settings["engine"] != engine_digest():
        raise RunError("a worker has another version of ofdma-sim or NumPy; install the same everywhere")
    outcomes = _simulate(first, {cell.name: cell.entry for cell in task.cells}, task.runs)
    scenario = first.point.scenario
    return [
        encode(cell.key, task.runs, _arrays(outcome, scenario.frames, scenario.frame.duration_s), provenance(cell))
        for cell, outcome in zip(task.cells, outcomes, strict=True)
    ]


def warm_up(tasks: list[Task]) -> None:
    """Compile the kernels that the tasks need, so that workers do not race to write the cache."""
    seen = set()
    for cell in (cell for task in tasks for cell in task.cells):
        scenario = cell.point.scenario
        # A plug-in is not run: the stand-in uses the kernels that plug-ins usually call.
        entry = cell.entry if isinstance(cell.entry.source, str) else Entry("", "max-rate", {})
        models = frozenset(group.traffic.model for _, group in scenario.members())
        needs = (entry.source, models, scenario.channel.doppler_hz is None, *cell.settings["metrics"])
        if needs not in seen:
            seen.add(needs)
            _simulate(cell, {cell.name: entry}, range(1), frames=1, warmup_frames=0)
