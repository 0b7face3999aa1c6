"""Running one config from start to report."""

import logging
import shlex
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from experiments.campaign.compute import compute, describe_work, manifest_of
from experiments.campaign.folder import check_usable, claimed
from experiments.campaign.planning import plan
from experiments.campaign.results import Results
from experiments.config.campaign import Campaign, load_campaign
from experiments.config.document import ConfigSource, Overrides
from experiments.errors import InputError
from experiments.naming import show

log = logging.getLogger("ofdma_sim")


def run(
    config: ConfigSource,
    *,
    out: str | Path | None = None,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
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
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, got {workers}")
    campaign = load_campaign(config, overrides)
    if out is not None:
        command = shlex.join(["ofdma-sim", "run", str(Path(out) / "config.yaml"), "--out", str(out)])
        results = run_campaign(campaign, Path(out), command, workers, scheduler, progress)
    else:
        folder = Path(tempfile.mkdtemp(prefix="ofdma-sim-"))
        try:
            compute({folder: campaign}, workers, scheduler, progress)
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
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    preview: Callable[[Results], None] = lambda results: None,
) -> Results:
    """`preview` gets the results as soon as they exist, before the figures are drawn."""
    manifest = manifest_of(campaign, command)
    with claimed(folder, manifest):
        compute({folder: campaign}, workers, scheduler, progress)
        from experiments.output import publish  # Matplotlib takes a while, and the work comes first

        results = publish.adopt(folder, campaign, manifest)
        publish.write_data(results)
        publish.write_tables(results)
        with suppress(BrokenPipeError):  # piped into `head`: the report is still wanted
            preview(results)
        publish.write_figures(results, workers)
    return results


def describe_plan(campaign: Campaign, folder: Path) -> str:
    """What a run would do. It writes nothing."""
    check_usable(folder, "run")

    def listing(items: list[str]) -> str:
        items = list(dict.fromkeys(items))
        return ", ".join(items[:20]) + (f" and {len(items) - 20} more" if len(items) > 20 else "")

    cells = campaign.cells
    lines = {key: listing([show(cell.point.values[key]) for cell in cells]) for key in cells[0].point.values}
    lines |= {
        "frames": listing([str(cell.point.scenario.frames) for cell in cells]),
        "runs": str(campaign.study.runs),
        "allocators": listing([cell.name for cell in cells]),
        "metrics": ", ".join(campaign.study.measured()),
        "folder": str(folder),
    }
    work = describe_work({folder: campaign}, plan(campaign, folder, tidy=False))
    return "\n".join([*(f"{key}: {value}" for key, value in lines.items()), work])
