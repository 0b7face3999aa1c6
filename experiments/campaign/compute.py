"""Bringing result folders up to date: first the missing runs, then the timing pass."""

import itertools
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from experiments.campaign.executors import execute, worker_count
from experiments.campaign.folder import manifest_header
from experiments.campaign.pieces import encode, missing_runs, write_piece
from experiments.campaign.planning import balanced, plan
from experiments.campaign.tasks import Task, provenance, warm_up
from experiments.config.campaign import Campaign
from simulator.timing import decision_times_ms, record_frames, recorded_runs

log = logging.getLogger("ofdma_sim")
ONE_PIECE = range(1)  # a cell's timings are not divided by run


def manifest_of(campaign: Campaign, command: str) -> dict[str, Any]:
    """All it takes to read the results, without the config's files or plug-ins."""
    cells = [
        {
            "point": cell.point.values,
            "name": cell.name,
            "allocator": cell.entry.label,
            "block_size": cell.entry.block_size,
            "parameters": cell.varied,
            "baseline": cell.is_baseline,
            "groups": [[group.name, users.stop - users.start] for users, group in cell.point.scenario.members()],
            "key": cell.key,
            "timing_key": cell.timing_key,
        }
        for cell in campaign.cells
    ]
    described = {"runs": campaign.study.runs, "warnings": campaign.warnings, "config": campaign.resolved}
    return manifest_header("run", command) | described | {"cells": cells}


def _time_decisions(campaign: Campaign, folder: Path, progress: bool) -> None:
    untimed = [c for c in campaign.cells if c.timing_key and missing_runs(folder, c.timing_key, 1, tidy=True)]
    with tqdm(
        total=len(untimed), desc="timing", unit="allocator", leave=False, disable=not (progress and untimed)
    ) as bar:
        for _, group in itertools.groupby(untimed, key=lambda cell: id(cell.point)):
            cells = list(group)
            scenario = cells[0].point.scenario
            batches = record_frames(scenario, cells[0].point.inputs(), recorded_runs(scenario, campaign.study.runs))
            times_ms = decision_times_ms({cell.name: cell.entry.make for cell in cells}, scenario, batches)
            for cell, row in zip(cells, times_ms, strict=True):
                key = str(cell.timing_key)
                write_piece(folder, key, ONE_PIECE, encode(key, ONE_PIECE, {"time_ms": row}, provenance(cell)))
            bar.update(len(cells))


def describe_work(campaigns: Mapping[Path, Campaign], tasks: list[Task]) -> str:
    wanted = sum(len({cell.key for cell in c.cells}) * c.study.runs for c in campaigns.values())
    missing = sum(len(task.cells) * len(task.runs) for task in tasks)
    frames = sum(task.frames for task in tasks)
    return f"{missing:,} of {wanted:,} allocator runs to compute ({frames:,} frames); {wanted - missing:,} stored."


def compute(campaigns: Mapping[Path, Campaign], workers: int | None, scheduler: str | None, progress: bool) -> None:
    """The folders must be locked. Several campaigns share one pool."""
    workers = worker_count(workers, scheduler)
    wholes = [(folder, task) for folder, campaign in campaigns.items() for task in plan(campaign, folder, tidy=True)]
    left_s, tasks, folder_of = sum(task.estimate_s for _, task in wholes), [], {}
    for folder, whole in sorted(wholes, key=lambda pair: -round(pair[1].estimate_s)):  # short ones fill the end
        for task in balanced(whole, left_s, workers):
            tasks.append(task)
            folder_of[id(task)] = folder
        left_s -= whole.estimate_s
    log.info(describe_work(campaigns, tasks))
    warm_up(tasks)
    layout = "simulating {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"
    total_s = sum(task.estimate_s for task in tasks) * (1 + 1e-9)
    with tqdm(total=total_s, bar_format=layout, smoothing=0, disable=not (progress and tasks)) as bar:

        def store(task: Task, pieces: list[bytes]) -> None:
            for cell, piece in zip(task.cells, pieces, strict=True):
                write_piece(folder_of[id(task)], cell.key, task.runs, piece)
            bar.update(task.estimate_s)

        execute(tasks, store, workers, scheduler)
    for folder, campaign in campaigns.items():
        _time_decisions(campaign, folder, progress)
