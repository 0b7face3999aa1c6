"""Dividing the missing runs into tasks. The division affects speed only, never a result.

Large tasks are efficient: their runs share Python's cost per frame, and their allocators share one
draw of the channel. Small tasks keep all workers busy, and a kill loses less. So tasks start as
small as they can be at no cost, and are halved only where they would hold a campaign up.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from allocators.algorithms.compiled import CompiledAllocator
from experiments.campaign.pieces import missing_runs
from experiments.campaign.tasks import Task
from experiments.config.campaign import Campaign, Cell

SHORT_TASK_S, LONG_TASK_S = 2.0, 600.0
MOST_LANES = 20_000  # runs x users in lockstep, and...
MOST_STATES = 300_000  # ...that times the allocators: they bound a task's memory
MOST_TASKS = 100_000


def _cost_us(cell: Cell) -> tuple[float, float]:
    """A rough time for a frame as (fixed, per run)."""
    users, cls = cell.point.scenario.users, cell.entry.cls
    if not issubclass(cls, CompiledAllocator):
        return 50.0, 0.06 * users if cls.batched else 30 + users / 10
    if cell.point.utility:  # the kernel calls back into Python
        return 6.0, 3000.0
    return 6.0, 0.03 * users if cell.entry.source == "optimal" else 1 + users / 10


def _task(cells: Sequence[Cell], runs: range) -> Task:
    frame_us = sum(fixed + per_run * len(runs) for fixed, per_run in map(_cost_us, cells))
    return Task(tuple(cells), runs, 1e-6 * (frame_us * cells[0].point.scenario.frames + 60 * len(runs)))


def _parts(runs: range, count: int) -> Iterator[range]:
    return itertools.starmap(range, itertools.pairwise(runs.start + len(runs) * i // count for i in range(count + 1)))


def _is_unpredictable(cell: Cell) -> bool:
    """A plug-in that solves one run at a time may be far slower than any estimate."""
    return not cell.entry.cls.batched


def _first_division(cells: list[Cell], gap: range, most_parts: int) -> Iterator[Task]:
    scenario = cells[0].point.scenario
    fixed_us, per_run_us = map(sum, zip(*map(_cost_us, cells), strict=True))
    efficient_runs = max(1, int(10 * fixed_us / per_run_us))
    parts = min(len(gap) // efficient_runs, int(_task(cells, gap).estimate_s / SHORT_TASK_S), most_parts)
    most_runs = max(1, MOST_LANES // max(scenario.users, 8) // (1 if scenario.frames < 50 else 5))
    parts = max(parts, -(-len(gap) // most_runs), min(len(gap), 8) if _is_unpredictable(cells[0]) else 1)
    for runs in _parts(gap, parts):
        most_cells = max(1, MOST_STATES // (len(runs) * scenario.users))
        for first in range(0, len(cells), most_cells):
            yield _task(cells[first : first + most_cells], runs)


def plan(campaign: Campaign, folder: Path, *, tidy: bool) -> list[Task]:
    needed: dict[tuple[int, range, bool], list[Cell]] = defaultdict(list)
    for cell in {cell.key: cell for cell in campaign.cells}.values():
        for gap in missing_runs(folder, cell.key, campaign.study.runs, tidy=tidy):
            needed[id(cell.point), gap, _is_unpredictable(cell)].append(cell)
    most_parts = max(1, MOST_TASKS // max(len(needed), 1))
    return [task for (_, gap, _), cells in needed.items() for task in _first_division(cells, gap, most_parts)]


def balanced(task: Task, left_s: float, workers: int) -> Iterator[Task]:
    """The task, halved until no part of it leaves the other workers waiting at the end.

    `left_s` is the work from this task on, so parts get smaller as a campaign nears its end.
    """
    share_s = left_s / workers if workers > 1 else float("inf")
    halves = []
    if len(task.cells) > 1 and task.estimate_s > min(max(share_s / 2, SHORT_TASK_S / 2), LONG_TASK_S):
        halves = [_task(task.cells[start::2], task.runs) for start in (0, 1)]
    elif len(task.runs) > 1 and task.estimate_s > min(max(0.7 * share_s, SHORT_TASK_S), LONG_TASK_S):
        halves = [_task(task.cells, runs) for runs in _parts(task.runs, 2)]
        if halves[1].estimate_s > 0.85 * task.estimate_s:  # nearly all of it is the cost per frame
            halves = []
    if not halves:
        yield task
    for half in halves:
        yield from balanced(half, left_s, workers)
