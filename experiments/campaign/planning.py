"""Dividing the missing runs into tasks. The division affects speed only, never a result.

Large tasks are efficient: their runs share Python's cost per frame, and their allocators share one
draw of the channel. Small tasks keep all workers busy, and a kill loses less. So tasks start as
small as they can be at no cost, and are halved only where they would hold a campaign up.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from experiments.campaign.estimates import Estimates
from experiments.campaign.pieces import missing_runs
from experiments.campaign.tasks import Task
from experiments.config.campaign import Campaign, Case
from simulator.backend import ceiling_sample_frames

SHORT_TASK_S, LONG_TASK_S = 2.0, 600.0
# These bound a task's memory: pairs of a user and a subband over its runs, that times its allocators,
# and the bytes of the ceiling's sample.
MOST_PAIRS, MOST_STATES, MOST_SAMPLE_BYTES = 20_000, 300_000, 2**27
MOST_TASKS = 100_000
PLUG_IN_PARTS = 8


class Gap(NamedTuple):
    """Runs that these cases of one point all lack."""

    cases: list[Case]
    runs: range


def _shares_ceiling(case: Case) -> bool:
    """The ceiling is computed once for a task, so a point's allocators stay together."""
    return "ceiling_share" in case.settings["metrics"]


def _is_unpredictable(case: Case) -> bool:
    """A plug-in may be far slower than its stand-in."""
    return not isinstance(case.entry.source, str) and not case.entry.cls.batched


def missing_work(campaign: Campaign, folder: Path, *, tidy: bool) -> list[Gap]:
    needed: dict[tuple[int, range, bool], list[Case]] = defaultdict(list)
    for case in {case.key: case for case in campaign.cases}.values():
        for runs in missing_runs(folder, case.key, campaign.study.runs, tidy=tidy):
            needed[id(case.point), runs, _is_unpredictable(case) and not _shares_ceiling(case)].append(case)
    return [Gap(cases, runs) for (_, runs, _), cases in needed.items()]


def _parts(runs: range, count: int) -> Iterator[range]:
    return itertools.starmap(range, itertools.pairwise(runs.start + len(runs) * i // count for i in range(count + 1)))


class Planner:
    def __init__(self, workers: int) -> None:
        self._workers, self._estimates = workers, Estimates()

    def task(self, cases: Sequence[Case], runs: range) -> Task:
        scenario = cases[0].point.scenario
        pairs = scenario.cells * scenario.users * scenario.frame.subbands
        most_runs = MOST_PAIRS // max(pairs, 8) // (1 if scenario.frames < 50 else 5)
        if _shares_ceiling(cases[0]):
            most_runs = min(most_runs, MOST_SAMPLE_BYTES // (pairs * ceiling_sample_frames(scenario)))
        most_runs = max(1, min(most_runs, MOST_STATES // (pairs * min(len(cases), 15))))
        cost = self._estimates.of(cases)
        return Task(tuple(cases), runs, cost.of(scenario.frames, len(runs)), most_runs, cost.of(scenario.frames, 0))

    def first_division(self, gap: Gap, most_parts: int) -> Iterator[Task]:
        whole, cost, scenario = self.task(*gap), self._estimates.of(gap.cases), gap.cases[0].point.scenario
        efficient_runs = max(1, int(10 * cost.per_frame / cost.per_frame_and_run))
        parts = min(len(gap.runs) // efficient_runs, int(whole.estimate_s / SHORT_TASK_S), most_parts)
        least_parts = min(len(gap.runs), PLUG_IN_PARTS) if any(map(_is_unpredictable, gap.cases)) else 1
        for runs in _parts(gap.runs, max(parts, -(-len(gap.runs) // whole.most_runs), least_parts)):
            most_cases = max(1, MOST_STATES // (len(runs) * scenario.cells * scenario.users * scenario.frame.subbands))
            for first in range(0, len(gap.cases), most_cases):
                yield self.task(gap.cases[first : first + most_cases], runs)

    def balanced(self, task: Task, left_s: float) -> Iterator[Task]:
        """The task, halved until no part of it leaves the other workers waiting at the end.

        `left_s` is the work from this task on, so parts get smaller as a campaign nears its end.
        """
        share_s = left_s / self._workers if self._workers > 1 else float("inf")
        may_part_cases = len(task.cases) > 1 and not _shares_ceiling(task.cases[0])
        halves = []
        if may_part_cases and task.estimate_s > min(max(share_s / 2, SHORT_TASK_S / 2), LONG_TASK_S):
            halves = [self.task(task.cases[start::2], task.runs) for start in (0, 1)]
        elif len(task.runs) > 1 and task.estimate_s > min(max(0.7 * share_s, SHORT_TASK_S), LONG_TASK_S):
            halves = [self.task(task.cases, runs) for runs in _parts(task.runs, 2)]
            if halves[1].estimate_s > 0.85 * task.estimate_s:  # nearly all of it is the cost per frame
                halves = []
        if not halves:
            yield task
        for half in halves:
            yield from self.balanced(half, left_s)

    def plan(self, gaps: Sequence[Gap]) -> list[Task]:
        most_parts = max(1, MOST_TASKS // max(len(gaps), 1))
        wholes = [task for gap in gaps for task in self.first_division(gap, most_parts)]
        left_s, tasks = sum(task.estimate_s for task in wholes), list[Task]()
        for whole in sorted(wholes, key=lambda task: -round(task.estimate_s)):  # short ones fill the end
            tasks += self.balanced(whole, left_s)
            left_s -= whole.estimate_s
        return tasks


def joined(first: Task, second: Task) -> Task | None:
    """The two as one, if the second continues the first and they fit in memory."""
    if list(map(id, first.cases)) != list(map(id, second.cases)) or first.runs.stop != second.runs.start:
        return None
    runs = range(first.runs.start, second.runs.stop)
    if len(runs) > first.most_runs:
        return None
    saved_s = first.saved_s + second.saved_s + first.fixed_s
    return replace(first, runs=runs, estimate_s=first.estimate_s + second.estimate_s, saved_s=saved_s)


def serial_time_s(tasks: Sequence[Task]) -> float:
    """What one process would need, since it may join short tasks."""
    joinable = (
        first for first, second in itertools.pairwise(tasks) if first.fixed_s < SHORT_TASK_S and joined(first, second)
    )
    return sum(task.expected_s for task in tasks) - sum(task.fixed_s for task in joinable)


def for_pool(tasks: Sequence[Task], workers: int) -> list[Task]:
    """Join a plug-in's parts again where other allocators make them costly, but leave work for every worker."""
    result, spare = list[Task](), len(tasks) - 2 * workers
    longest_s = serial_time_s(tasks) / (2 * workers)
    for task in tasks:
        both = joined(result[-1], task) if result and spare > 0 and _shares_ceiling(task.cases[0]) else None
        if both and result[-1].fixed_s > result[-1].expected_s / 4 and both.expected_s <= longest_s:
            result[-1], spare = both, spare - 1
        else:
            result.append(task)
    return result
