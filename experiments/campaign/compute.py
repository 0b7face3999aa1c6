"""Bringing result folders up to date: tuning, then the missing runs, then the timing pass."""

import itertools
import logging
import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from allocators.backend import SlowRuleWarning
from experiments.campaign.executors import Workers, check_dask_address
from experiments.campaign.pieces import encode, missing_runs, write_piece
from experiments.campaign.precompile import compiling_in_parallel
from experiments.campaign.tasks import Task, missing_work, provenance, work_of
from experiments.campaign.tuning import Tuning
from experiments.config.campaign import Campaign
from simulator.backend import (
    SettingWarning,
    decision_times_ms,
    record_frames,
    recorded_runs,
)

log = logging.getLogger("ofdma_sim")
ONE_PIECE = range(1)  # a case's timings are not divided by run


class Execution(NamedTuple):
    """Where the work runs, and whether its progress is shown."""

    workers: int | None
    scheduler: str | None
    progress: bool = True


def _time_decisions(campaign: Campaign, folder: Path, progress: bool) -> None:
    untimed = [c for c in campaign.cases if c.timing_key and missing_runs(folder, c.timing_key, 1, tidy=True)]
    with tqdm(
        total=len(untimed), desc="timing", unit="allocator", leave=False, disable=not (progress and untimed)
    ) as bar:
        for _, group in itertools.groupby(untimed, key=lambda case: id(case.point)):
            cases = list(group)
            scenario = cases[0].point.scenario
            batches = record_frames(scenario, cases[0].point.inputs(), recorded_runs(scenario, campaign.study.runs))
            times_ms = decision_times_ms({case.name: case.entry.make for case in cases}, scenario, batches)
            for case, row in zip(cases, times_ms, strict=True):
                key = str(case.timing_key)
                write_piece(folder, key, ONE_PIECE, encode(key, ONE_PIECE, {"time_ms": row}, provenance(case)))
            bar.update(len(cases))


def describe_work(campaigns: Iterable[Campaign], gaps: list[Task]) -> str:
    wanted = sum(len({case.key for case in campaign.cases}) * campaign.study.runs for campaign in campaigns)
    missing = sum(len(gap.cases) * len(gap.runs) for gap in gaps)
    frames = sum(len(gap.cases) * len(gap.runs) * gap.cases[0].point.scenario.frames for gap in gaps)
    return f"{missing:,} of {wanted:,} allocator runs to compute ({frames:,} slots); {wanted - missing:,} stored."


def _store_missing_runs(campaigns: Mapping[Path, Campaign], workers: Workers, progress: bool) -> None:
    gaps = [gap for folder, campaign in campaigns.items() for gap in missing_work(campaign, folder, tidy=True)]
    folder_of = {id(case): folder for folder, campaign in campaigns.items() for case in campaign.cases}
    log.info(describe_work(campaigns.values(), gaps))
    layout = "simulating {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"
    with tqdm(total=sum(map(work_of, gaps)), bar_format=layout, smoothing=0, disable=not (progress and gaps)) as bar:

        def store(task: Task, pieces: list[bytes]) -> None:
            for case, piece in zip(task.cases, pieces, strict=True):
                write_piece(folder_of[id(case)], case.key, task.runs, piece)
            bar.update(work_of(task))

        workers.execute(gaps, store)


def _tuned(campaign: Campaign, folder: Path, workers: Workers, progress: bool) -> Campaign:
    tuning = Tuning(campaign, folder)
    while unplayed := tuning.unplayed_round():
        title, training = unplayed
        log.info("%s:", title)
        _store_missing_runs({folder: training}, workers, progress)
    return tuning.result()


def compute(campaigns: Mapping[Path, Campaign], where: Execution) -> dict[Path, Campaign]:
    """Store all that is missing, and return the campaigns with what tuning chose.

    The folders must be locked. Several campaigns share one pool.
    """
    check_dask_address(where.scheduler)
    for note in (note for campaign in campaigns.values() for note in campaign.notes):
        log.info(note)
    points = [case.point for campaign in campaigns.values() for case in campaign.cases]
    broadcasts = {broadcast.key: broadcast.content for point in points for broadcast in point.broadcasts()}
    with (
        compiling_in_parallel(campaigns.values(), where.workers, broadcasts),
        closing(Workers(where.workers, where.scheduler, broadcasts)) as workers,
    ):
        tuned = {folder: _tuned(campaign, folder, workers, where.progress) for folder, campaign in campaigns.items()}
        _store_missing_runs(tuned, workers, where.progress)
    with warnings.catch_warnings(action="ignore", category=SettingWarning):
        warnings.simplefilter("ignore", SlowRuleWarning)
        for folder, campaign in tuned.items():
            _time_decisions(campaign, folder, where.progress)
    return tuned
