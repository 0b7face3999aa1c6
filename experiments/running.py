"""The commands that write a result folder: running a config, and making its tables or figures again."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from experiments.campaign.compute import Execution, compute, describe_work
from experiments.campaign.executors import check_dask_address
from experiments.campaign.folder import check_usable, claimed, locked, manifest_of, read_manifest
from experiments.campaign.stored import StoredCampaign
from experiments.campaign.tasks import missing_work
from experiments.campaign.tuning import Tuning
from experiments.config.campaign import Campaign, load_campaign
from experiments.config.document import ConfigSource, Overrides
from experiments.errors import InputError
from experiments.naming import listing, shell_command, show
from experiments.output import publish
from experiments.output.escaping import for_terminal
from simulator.backend import metrics_that_apply

if TYPE_CHECKING:  # the command line often needs no pandas
    from experiments.campaign.results import Results

log = logging.getLogger("ofdma_sim")


def run(
    config: ConfigSource,
    *,
    out: str | Path | None = None,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    figures: bool = True,
) -> "Results":
    """Simulate a config and return its results.

    Args:
        config: a YAML file, the name of a shipped config, or a dict with the same keys. In a dict,
            an allocator may be a class and the utility a `CustomUtility`.
        out: the folder for stored work, tables, figures and the report; what it already holds is
            not computed again. Without it, nothing is kept.
        overrides: values by dotted key, such as {"channel.radius_m": 500}, or `key=value` strings.
        workers: local processes; by default, the cores that this process may use.
        scheduler: the address of a Dask scheduler to use instead.
        progress: whether to show a progress bar.
        figures: whether to draw the figures into `out`.

    Raises:
        InputError: if the config or one of its files is at fault.
        RunError: if the work could not finish. What was stored is kept.
    """
    from experiments.campaign.results import Results

    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, got {workers}")
    campaign, where = load_campaign(config, overrides), Execution(workers, scheduler, progress)
    if out is not None:
        command = shell_command("ofdma-sim", "run", str(Path(out) / "config.yaml"), "--out", str(out))
        stored = run_campaign(campaign, Path(out), command, where, figures)
        results = Results(stored.folder, stored.manifest)
    else:
        folder = Path(tempfile.mkdtemp(prefix="ofdma-sim-"))
        try:
            campaign = compute({folder: campaign}, where)[folder]
            results = Results(folder, manifest_of(campaign, ""))
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        weakref.finalize(results, shutil.rmtree, folder, ignore_errors=True)
    for warning in results.warnings:
        log.warning(warning)
    return results


def run_campaign(
    campaign: Campaign,
    folder: Path,
    command: str,
    where: Execution,
    figures: bool,
    preview: Callable[[StoredCampaign], None] = lambda stored: None,
) -> StoredCampaign:
    """Compute what is missing, and write the whole result folder.

    `preview` gets the results as soon as they exist, before any table is written or figure drawn.
    """
    check_dask_address(where.scheduler)
    with claimed(folder, manifest_of(campaign, command)):
        campaign = compute({folder: campaign}, where)[folder]
        stored = StoredCampaign(folder, manifest_of(campaign, command))
        publish.adopt(stored, campaign)
        with suppress(BrokenPipeError):  # piped into `head`: the report is still wanted
            preview(stored)
        publish.write_data(stored)
        publish.write_tables(stored)
        publish.write_campaign_report(stored, publish.write_figures(stored) if figures else [])
    return stored


def describe_plan(campaign: Campaign, folder: Path) -> str:
    """What a run would do. It writes nothing."""
    check_usable(folder, "run")

    def distinct(items: list[str]) -> str:
        return listing(dict.fromkeys(items), 20)

    def work_left(wanted: Campaign) -> str:
        return describe_work([wanted], missing_work(wanted, folder, tidy=False))

    cases = campaign.cases
    lines = {key: distinct([show(case.point.values[key]) for case in cases]) for key in cases[0].point.values}
    scenarios = [case.point.scenario for case in cases]
    applying = {"decision_time_ms"}.union(*map(metrics_that_apply, scenarios))
    lines |= {
        "cells": distinct([str(scenario.cells) for scenario in scenarios]),
        "UEs in all cells": distinct([str(scenario.cells * scenario.users) for scenario in scenarios]),
        "slots per run": distinct([str(scenario.frames) for scenario in scenarios]),
        "runs": str(campaign.study.runs),
        "allocators": distinct([case.name for case in cases]),
        "metrics": ", ".join(name for name in campaign.study.measured() if name in applying),
        "goal": str(campaign.study.goal),
        "folder": str(folder),
    }
    if tuned := [f"{case.name} among {len(case.entry.candidates)}" for case in cases if case.entry.candidates]:
        lines["tuning"] = distinct(tuned)
    tuning = Tuning(campaign, folder)
    if unplayed := tuning.unplayed_round():
        title, training = unplayed
        lines[title] = f"{work_left(training)} Later rounds depend on it."
    settings = [f"{key}: {value}" for key, value in lines.items()]
    return "\n".join([*map(for_terminal, campaign.notes), *settings, work_left(tuning.result())])


def rewrite_tables(folder: Path) -> StoredCampaign | str:
    """Write a folder's tables again. Returns its campaign, or the text of the paper's tables."""
    from experiments.paper import reproduce  # it loads pandas

    kind = read_manifest(folder)["kind"]
    with locked(folder):
        if kind == "paper":
            return reproduce.write_tables(reproduce.reopen(folder))
        stored = StoredCampaign(folder, read_manifest(folder))
        publish.write_data(stored)
        publish.write_tables(stored)
        publish.write_parameters(stored)
    return stored


def redraw(folder: Path) -> None:
    """Draw a folder's figures again, and write its report."""
    from experiments.paper import reproduce  # it loads pandas

    kind = read_manifest(folder)["kind"]
    with locked(folder):
        if kind == "paper":
            reproduce.write_paper_report(reproduce.reopen(folder), figures=True)
        else:
            stored = StoredCampaign(folder, read_manifest(folder))
            publish.write_campaign_report(stored, publish.write_figures(stored))
