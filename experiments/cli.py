"""The command line. Each command imports what it needs when it runs, so `--help` answers at once."""

import dataclasses
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from experiments.console import FAILED, log, reporting_failures
from experiments.errors import InputError
from experiments.naming import shell_command

if TYPE_CHECKING:
    from experiments.campaign.stored import StoredCampaign
    from experiments.config.entries import Entry

HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
PATH = click.Path(path_type=Path)
PRINTED_LINES = 300


def _where_to_run(command: Callable[..., None]) -> Callable[..., None]:
    workers = click.option(
        "--workers", type=click.IntRange(1), metavar="N", help="Processes. Default: the cores that may be used."
    )
    scheduler = click.option(
        "--dask", "--scheduler", "scheduler", metavar="ADDRESS", help="Use this Dask cluster instead."
    )
    figures = click.option("--no-figures", is_flag=True, help="Skip drawing, which is most of a short run's time.")
    return workers(scheduler(figures(command)))


def _allocator_options(command: Callable[..., None]) -> Callable[..., None]:
    block_size = click.option("--block-size", type=float, help="Allocate whole blocks of this size.")
    parameters = click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="A parameter.")
    return block_size(parameters(command))


def _entry(name: str, block_size: float | None, changes: tuple[str, ...]) -> "Entry":
    """An allocator from the command line, found as a config's would be."""
    from experiments.config.attachments import Attachments
    from experiments.config.document import parse_assignment
    from experiments.config.entries import expand_entry
    from experiments.files.yaml_tree import Origin, from_python

    given = {"name": name} if block_size is None else {"name": name, "block_size": block_size}
    node = from_python(given, Origin("command line", (Path(),), has_lines=False))
    node.value.update(parse_assignment(change, (Path(),)) for change in changes)
    first, *others = expand_entry(node, Attachments())
    if others:
        raise InputError("--set: give one value; only a config sweeps")
    return first


def _print_results(stored: "StoredCampaign", with_tables: bool) -> None:
    from experiments.campaign.warnings import warnings_of
    from experiments.output.tables import geometry_tables, group_tables, method_of, summary_tables
    from experiments.output.verdict import verdict_on

    if with_tables:
        tables = summary_tables(stored) + group_tables(stored) + geometry_tables(stored)
        lines = "\n".join(table.text() for table in tables).splitlines()
        if len(lines) > PRINTED_LINES:
            lines[PRINTED_LINES:] = ["(the rest is in tables.md)"]
        click.echo("\n".join(lines) + "\n")
    verdict = verdict_on(stored)
    click.echo(f"{method_of(stored)} The goal is {verdict.metric}.\n\n{verdict.text()}")
    if not with_tables:
        click.echo("\nThe other metrics are in the report, and --tables prints them.")
    for warning in warnings_of(stored):
        log.warning(warning)


@click.group(context_settings=HELP)
@click.version_option(package_name="ofdma-sim")
def main() -> None:
    """Optimal allocation of an OFDMA frame, and a test bench for your own scheduler."""


@main.command("run", context_settings=HELP)
@click.argument("config")
@click.option("--out", type=PATH, metavar="DIR", help="Result folder. Default: results/<name of CONFIG>.")
@click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Override, as channel.radius_m=500.")
@click.option("--dry-run", is_flag=True, help="Check the config and say what would be computed.")
@click.option("--tables", "with_tables", is_flag=True, help="Print the tables of all metrics before the verdict.")
@_where_to_run
@reporting_failures
def run_command(
    config: str,
    out: Path | None,
    changes: tuple[str, ...],
    dry_run: bool,
    with_tables: bool,
    workers: int | None,
    scheduler: str | None,
    no_figures: bool,
) -> None:
    """Simulate a config: a YAML file, or a shipped one such as scenario1.

    What the result folder already holds is not computed again.
    """
    from experiments.campaign.executors import check_dask_address
    from experiments.config.campaign import load_campaign

    campaign, folder = load_campaign(config, changes), out or Path("results") / Path(config).stem
    from experiments.campaign.compute import Execution
    from experiments.running import describe_plan, run_campaign

    if dry_run:
        check_dask_address(scheduler)
        click.echo(describe_plan(campaign, folder))
        for warning in campaign.warnings:
            log.warning(warning)
        return
    words = ["ofdma-sim", "run", config, *(word for change in changes for word in ("--set", change))]
    command = shell_command(*words, *(["--out", str(out)] if out else []))
    run_campaign(
        campaign,
        folder,
        command,
        Execution(workers, scheduler),
        figures=not no_figures,
        preview=partial(_print_results, with_tables=with_tables),
    )
    click.echo(f"Report: {folder / 'report.html'}")


@main.command()
@click.option("--out", type=PATH, metavar="DIR", help="Result folder. Default: results/paper, or paper-quick.")
@click.option("--quick", is_flag=True, help="Fewer and shorter runs: a check that all works.")
@_where_to_run
@reporting_failures
def paper(out: Path | None, quick: bool, workers: int | None, scheduler: str | None, no_figures: bool) -> None:
    """Reproduce Tables III to VI of Lee, Huang and Chen (2012), with figures."""
    from experiments.paper.reproduce import reproduce

    folder = out or Path("results") / ("paper-quick" if quick else "paper")
    reproduce(folder, quick, workers, scheduler, figures=not no_figures, preview=click.echo)
    click.echo(f"Report: {folder / 'report.html'}")


@main.command()
@click.argument("folder", type=PATH, metavar="DIR")
@reporting_failures
def tables(folder: Path) -> None:
    """Write the tables again from stored results, and print them."""
    from experiments.running import rewrite_tables

    found = rewrite_tables(folder)
    if isinstance(found, str):
        click.echo(found)
    else:
        _print_results(found, with_tables=True)


@main.command()
@click.argument("folder", type=PATH, metavar="DIR")
@reporting_failures
def plot(folder: Path) -> None:
    """Draw the figures and the report again from stored results."""
    from experiments.running import redraw

    redraw(folder)
    click.echo(f"Figures: {folder / 'figures'}\nReport: {folder / 'report.html'}")


@main.command()
@click.argument("users", type=PATH, metavar="USERS.csv")
@click.option("--total", type=float, help="Resource units in the frame. Subbands share them equally.")
@click.option("--subband-size", metavar="N[,N...]", help="Instead of --total: the units in every subband, or in each.")
@click.option("--allocator", default="optimal", show_default=True, help="A name, or file.py:Class.")
@_allocator_options
@click.option("--utility", default="logarithmic", show_default=True, help="Or exponential, alpha-fair, module:name.")
@click.option("--offset", type=float, help="logarithmic, alpha-fair: added to the amount served. Default: 1.")
@click.option("--scale", type=float, help="exponential: U = 1 - exp(-served / scale). Default: 1000.")
@click.option("--alpha", type=float, help="alpha-fair. Default: 2.")
@click.option("--encoding", help="Code page of a table that is not Unicode, such as cp1251.")
@click.option("--out", type=PATH, metavar="FILE", help="Also write a .csv or .json file.")
@reporting_failures
def allocate(
    users: Path,
    *,
    total: float | None,
    subband_size: str | None,
    allocator: str,
    block_size: float | None,
    changes: tuple[str, ...],
    utility: str,
    encoding: str | None,
    out: Path | None,
    **parameters: Any,
) -> None:
    """Allocate one frame, and certify the answer.

    The table has the column quality, or one for each subband: quality_1, quality_2 and so on.
    It may have user, backlog (empty: a full buffer) and weight.
    """
    from experiments.one_frame import UtilityChoice, allocate_frame

    given = {name: value for name, value in parameters.items() if value is not None}
    entry = _entry(allocator, block_size, changes)
    text, feasible = allocate_frame(users, encoding, total, subband_size, entry, UtilityChoice(utility, given), out)
    click.echo(text)
    sys.exit(0 if feasible else FAILED)


@main.command()
@click.argument("allocator")
@_allocator_options
@click.option("--gap", is_flag=True, help="Also print the gap to the optimum. The first time, this compiles longer.")
@reporting_failures
def check(allocator: str, block_size: float | None, changes: tuple[str, ...], gap: bool) -> None:
    """Try an allocator (my_file.py:my_rule) on edge cases and random frames."""
    from allocators.backend import examine

    entry = _entry(allocator, block_size, changes)
    report = examine(entry.cls, **entry.parameters)
    click.echo(str(dataclasses.replace(report) if gap else report))  # a copy reads the gaps, and so shows them
    sys.exit(FAILED if report.failures else 0)


@main.command("list")
@reporting_failures
def list_command() -> None:
    """Show the allocators, utilities, traffic models, AMC tables, metrics and shipped configs."""
    from experiments.starter import catalogue_text

    click.echo(catalogue_text())


@main.command()
@click.argument("folder", type=PATH, metavar="DIR")
@reporting_failures
def init(folder: Path) -> None:
    """Write a commented config and a plug-in to start from."""
    from experiments.starter import write_starter

    click.echo(write_starter(folder))


@main.command()
@reporting_failures
def schema() -> None:
    """Print the JSON Schema of a config, for editors."""
    from experiments.config.schema import json_schema

    click.echo(json.dumps(json_schema(), indent=2))
