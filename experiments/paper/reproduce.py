"""`ofdma-sim paper`: the four shipped configs, each in a folder of its own, and what compares them."""

import textwrap
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd

from experiments.campaign.compute import Execution, compute
from experiments.campaign.executors import check_dask_address
from experiments.campaign.folder import claimed, manifest_header, manifest_of, read_manifest, write_file, write_manifest
from experiments.campaign.pieces import PIECES
from experiments.campaign.stored import StoredCampaign
from experiments.config.campaign import Campaign, load_campaign
from experiments.config.document import load_document, shipped_configs
from experiments.errors import InputError
from experiments.output import publish
from experiments.output.escaping import to_csv
from experiments.output.layout import latex_document
from experiments.output.report import Picture, ReportSection, write_pictures, write_report
from experiments.output.tables import parameter_tables
from experiments.paper.comparison import TABLES, VARIANTS, PaperRun, config_name
from experiments.paper.tables import findings, paper_table, side_by_side

QUICK = {1: {"runs": 500}, 2: {"runs": 4, "frames": 500}}
CONFIGS = {config_name(scenario, variant): scenario for scenario in (1, 2) for variant in VARIANTS}
INTRODUCTION = [
    "Lee, Huang and Chen, IEEE Transactions on Vehicular Technology, 2012, DOI 10.1109/TVT.2012.2185719.",
    "As written, the paper's cell puts nearly every user in the top mode, and does not give its tables. The "
    "calibrated cell makes the distance uniform and adds a path loss that was fitted to one cell of Table III. "
    "It is an inference, not the authors' word: close, but not exact.",
    "The paper's summary of PF-MUX admits several readings, and none that we know gives its row. Its distance "
    "from the optimum comes from ranking users once a frame, as the refreshed variant shows. In Scenario 2, "
    "optimal means frame by frame, so a heuristic can score above it over a whole run.",
]
OVERLOAD = "Scenario 2 offers more than the cell can carry: its queues grow without bound."
QUICK_WARNING = "A quick run: the intervals are wide, and the short Scenario 2 still shows its start from empty queues."


def _campaign(name: str, quick: bool, config: Path) -> Campaign:
    overrides = {"metrics": ["utility_sum", "decision_time_ms"], **(QUICK[CONFIGS[name]] if quick else {})}
    if CONFIGS[name] == 1:  # EA has no row in the tables, but its infeasible frames are counted
        overrides["allocators"] = [*load_document(config).value["allocators"].plain(), "ea"]
    return load_campaign(config, overrides)


def reproduce(
    folder: Path, quick: bool, workers: int | None, scheduler: str | None, figures: bool, preview: Callable[[str], None]
) -> None:
    """Simulate what is missing and write everything. `preview` gets the tables' text before any figure is drawn."""
    check_dask_address(scheduler)
    command = "ofdma-sim paper --quick" if quick else "ofdma-sim paper"
    manifest = manifest_header("paper", command) | {"quick": quick}
    campaigns = {folder / name: _campaign(name, quick, shipped_configs()[name]) for name in CONFIGS}
    manifests = {part: manifest_of(campaign, command) for part, campaign in campaigns.items()}
    with ExitStack() as stack:
        for part, its_manifest in {folder: manifest, **manifests}.items():
            stack.enter_context(claimed(part, its_manifest))
        compute(campaigns, Execution(workers, scheduler))
        for part, campaign in campaigns.items():
            stored = StoredCampaign(part, manifests[part])
            publish.adopt(stored, campaign)
            publish.write_data(stored)
        write_manifest(folder, manifest)
        run = _read_summaries(folder)
        text = write_tables(run)
        with suppress(BrokenPipeError):  # piped into `head`: the report is still wanted
            preview(text)
        write_paper_report(run, figures)


def _read_summaries(folder: Path) -> PaperRun:
    def read(file: str) -> dict[str, pd.DataFrame]:
        tables = {}
        for name in CONFIGS:
            try:
                tables[name] = pd.read_csv(folder / name / file)
                whole = (folder / name / file).read_bytes().endswith(b"\n") and tables[name].users.nunique() == 3
            except (OSError, ValueError, AttributeError):
                whole = False
            if not whole:
                raise InputError(f"{folder / name / file}: missing or damaged; run `ofdma-sim paper` again")
        return tables

    configs = {name: read_manifest(folder / name)["config"] for name in CONFIGS}
    return PaperRun(folder, read_manifest(folder), read("summary.csv"), read("paired.csv"), configs)


def reopen(folder: Path) -> PaperRun:
    """An earlier reproduction: from its pieces where they were kept, else from its summaries."""
    for name in CONFIGS:
        if (folder / name / PIECES).is_dir():
            publish.write_data(StoredCampaign(folder / name, read_manifest(folder / name)))
    return _read_summaries(folder)


def _warnings(run: PaperRun) -> list[str]:
    overloaded = any(s[s.metric == "overloaded"]["mean"].gt(0).any() for s in run.summaries.values())
    applies = {QUICK_WARNING: run.manifest.get("quick"), OVERLOAD: overloaded}
    return [warning for warning in applies if applies[warning]]


def write_tables(run: PaperRun) -> str:
    """Write the paper's tables and the findings. Returns the text to print."""
    tables = {name: paper_table(run.comparison, name) for name in TABLES}
    found, notes = findings(run), [*INTRODUCTION, *_warnings(run)]
    write_file(run.folder / "comparison.csv", to_csv(run.comparison))
    for name, table in tables.items():
        write_file(run.folder / f"table_{name}.csv", to_csv(side_by_side(run.comparison, name)))
        write_file(run.folder / f"table_{name}.md", table.markdown())
        write_file(run.folder / f"table_{name}.tex", table.latex())
    write_file(run.folder / "tables.tex", latex_document([*tables.values(), *found]))
    paragraphs = [f"{note}\n" for note in notes] + [table.markdown() for table in found]
    write_file(run.folder / "findings.md", "\n".join(paragraphs))
    printed = [table.text() for table in (*tables.values(), *found[:2])]
    return "\n".join([*printed, *(textwrap.fill(note, 100) + "\n" for note in notes)])


def _draw(run: PaperRun) -> list[Picture]:
    from experiments.output.style import to_picture  # Matplotlib takes a while to load
    from experiments.paper.figures import plans_of

    return [to_picture(plan) for plan in plans_of(run)]


def write_paper_report(run: PaperRun, figures: bool) -> None:
    """Write the reproduction's report. With `figures`, they are drawn first."""
    pictures = _draw(run) if figures else []
    write_pictures(run.folder, pictures)
    if not pictures:  # old ones must not sit beside new tables
        for path in (*run.folder.glob("figures/scenario[12]_*.png"), *run.folder.glob("figures/scenario[12]_*.pdf")):
            path.unlink()

    def section(table: str, *kinds: str) -> ReportSection:
        names = [f"scenario{TABLES[table].scenario}_{kind}" for kind in kinds]
        return ReportSection(
            f"Table {table}", [paper_table(run.comparison, table)], [p for p in pictures if p.name in names]
        )

    write_report(
        run.folder,
        run.manifest,
        title="Optimal allocation for concave utilities: a reproduction",
        opening=ReportSection("Introduction", paragraphs=INTRODUCTION),
        warnings=_warnings(run),
        sections=[
            ReportSection("Findings", findings(run)),
            section("III", "utility", "loss"),
            section("IV", "time"),
            section("V", "utility", "loss"),
            section("VI", "time"),
            ReportSection("The paper's examples", pictures=[p for p in pictures if p.name.startswith("fig")]),
        ],
        configs=run.configs,
        parameters=[
            table
            for name in CONFIGS
            for table in parameter_tables(read_manifest(run.folder / name), f"Simulation parameters of {name}")
        ],
    )
