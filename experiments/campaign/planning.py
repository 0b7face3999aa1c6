"""Dividing the missing runs into tasks. The division affects speed only, never a result."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from allocators.compiled import CompiledAllocator
from experiments.campaign.pieces import missing_runs
from experiments.campaign.tasks import Task
from experiments.config.campaign import Campaign, Cell

TASK_S = 3.0  # what a kill can lose, and what the last worker can be left alone with
MOST_LANES = 20_000  # runs x users in lockstep; it bounds a task's memory
LEAST_LANES = 120  # below this, Python's cost per frame outweighs the batch's work
MOST_TASKS = 100_000


def _cost_s(cell: Cell) -> tuple[float, float]:
    """A rough time for a task as (fixed, per run)."""
    scenario, cls = cell.point.scenario, cell.entry.cls
    if issubclass(cls, CompiledAllocator):
        fixed_us, per_run_us = 6.0, 3000.0 if cell.point.utility else 1 + 0.1 * scenario.users
    elif cls.batched:
        fixed_us, per_run_us = 60.0, 0.06 * scenario.users
    else:
        fixed_us, per_run_us = 50.0, 30 + 0.1 * scenario.users
    return 1e-6 * fixed_us * scenario.frames, 1e-6 * (per_run_us * scenario.frames + 10)


def _chunks(cell: Cell, gap: range, most_chunks: int) -> Iterator[range]:
    scenario, (fixed_s, per_run_s) = cell.point.scenario, _cost_s(cell)
    size = max(int((TASK_S - fixed_s) / per_run_s), 1)
    if cell.entry.cls.batched and not cell.point.utility:
        size = max(size, min(LEAST_LANES // scenario.users, len(gap) // 2))
    if not isinstance(cell.entry.source, str):  # a plug-in may be far slower than the estimate
        size = min(size, -(-len(gap) // (2 if cell.entry.cls.batched else 8)))
    lanes = MOST_LANES if scenario.frames < 50 else MOST_LANES // 5
    size = min(max(size, len(gap) // most_chunks), max(lanes // max(scenario.users, 8), 1))
    count = -(-len(gap) // size)
    edges = [gap.start + len(gap) * i // count for i in range(count + 1)]
    return itertools.starmap(range, itertools.pairwise(edges))


def plan(campaign: Campaign, folder: Path, *, tidy: bool) -> list[Task]:
    """Allocators that need the same runs of a point share a task, and so one draw of the channel."""
    needed: dict[tuple[int, range], list[Cell]] = defaultdict(list)
    for cell in {cell.key: cell for cell in campaign.cells}.values():
        for gap in missing_runs(folder, cell.key, campaign.study.runs, tidy=tidy):
            for runs in _chunks(cell, gap, max(2, MOST_TASKS // len(campaign.cells))):
                needed[id(cell.point), runs].append(cell)
    tasks: list[Task] = []
    for (_, runs), cells in needed.items():
        lanes, shared, shared_s = len(runs) * cells[0].point.scenario.users, list[Cell](), 0.0
        for cell in cells:
            fixed_s, per_run_s = _cost_s(cell)
            cost_s = fixed_s + per_run_s * len(runs)
            if shared and (shared_s + cost_s > TASK_S or len(shared) * lanes > 15 * MOST_LANES):
                tasks.append(Task(tuple(shared), runs, shared_s))
                shared, shared_s = [], 0.0
            shared, shared_s = [*shared, cell], shared_s + cost_s
        tasks.append(Task(tuple(shared), runs, shared_s))
    return tasks
