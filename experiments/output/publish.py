"""The files that a result folder derives from its pieces."""

import json
from collections.abc import Sequence
from itertools import chain

from experiments.campaign.folder import read_manifest, replacing, write_file, write_manifest
from experiments.campaign.stored import StoredCampaign
from experiments.campaign.warnings import warnings_of
from experiments.config.campaign import Campaign
from experiments.output.escaping import to_csv
from experiments.output.layout import TextTable, latex_document
from experiments.output.report import (
    CEILING_PARTS,
    FIGURES,
    ONE_UE,
    PAIRED,
    THROUGHPUT_CDF,
    Picture,
    ReportSection,
    config_text,
    write_pictures,
    write_report,
)
from experiments.output.tables import (
    chosen_tables,
    geometry_tables,
    group_tables,
    heading_of,
    is_constant,
    main_table,
    method_of,
    metrics_of,
    paired_tables,
    parameter_tables,
    summary_tables,
    tried_tables,
)
from experiments.output.verdict import verdict_on
from experiments.output.verdict.standings import headline_cases, lead_metric
from simulator.backend import FLAGS

SHORT_TABLES = ("summary", "runs", "paired", "groups", "users", "tuning")
LONG_TABLES = {"user_runs.csv": "user", "trace.csv": "trace", "grid.csv": "grid"}
DATA_FILES = [f"{name}.csv" for name in SHORT_TABLES] + [*LONG_TABLES]
OTHER_FIGURES = {
    "Distance to the ceiling": [CEILING_PARTS],
    "Other distributions": ["delay_cdf", "throughput_fairness"],
    "Network": ["network_map", "geometry_cdf"],
    "Trace": [ONE_UE, "schedule"],
}


def _figure_files(stored: StoredCampaign) -> list[str]:
    """Those in the folder that are ours. The folder's earlier campaign may have had other metrics."""
    metrics = [*stored.metrics, *read_manifest(stored.folder).get("metrics", {})]
    names = {
        PAIRED,
        THROUGHPUT_CDF,
        *metrics,
        *(f"{name}_by_group" for name in metrics),
        *chain(*OTHER_FIGURES.values()),
    }
    paths = [*stored.folder.glob(f"{FIGURES}/*.png"), *stored.folder.glob(f"{FIGURES}/*.pdf")]
    return [f"{FIGURES}/{path.name}" for path in paths if path.stem in names]


def _has_same_results(stored: StoredCampaign) -> bool:
    """Whether the folder describes this campaign already, as when a command is repeated."""
    earlier, wanted = read_manifest(stored.folder), json.loads(json.dumps(dict(stored.manifest)))
    return all(earlier.get(key) == value for key, value in wanted.items() if key != "command")


def write_parameters(stored: StoredCampaign) -> None:
    """Write the table of simulation parameters as parameters.md, and as parameters.tex to \\input."""
    for table in parameter_tables(stored.manifest):
        write_file(stored.folder / "parameters.md", table.markdown())
        write_file(stored.folder / "parameters.tex", table.latex())


def adopt(stored: StoredCampaign, campaign: Campaign) -> None:
    """Make the folder describe this campaign, whose pieces are complete."""
    stale = ["parameters.md", "parameters.tex", "tables.md", "tables.tex", "report.html", *DATA_FILES]
    if not _has_same_results(stored):
        stale += _figure_files(stored)
    for name in stale:  # first, so that no old table can ever sit beside the new config
        (stored.folder / name).unlink(missing_ok=True)
    write_manifest(stored.folder, dict(stored.manifest))
    write_file(stored.folder / "config.yaml", config_text(campaign.resolved))
    write_parameters(stored)
    for name, content in campaign.copies.items():
        write_file(stored.folder / name, content)


def write_data(stored: StoredCampaign) -> None:
    """Write the CSV files."""
    from experiments.campaign.results import DataTables, in_parts  # pandas takes a while to load

    tables = DataTables(stored)
    for name in SHORT_TABLES:
        if len(table := getattr(tables, name)):
            write_file(stored.folder / f"{name}.csv", to_csv(table))
    for name, kind in LONG_TABLES.items():
        parts = in_parts(stored, kind)
        if (first := next(parts, None)) is not None:
            with replacing(stored.folder / name) as file:
                file.write(to_csv(first).encode())
                file.writelines(to_csv(part, header=False).encode() for part in parts)


def write_tables(stored: StoredCampaign) -> None:
    """Write tables.md and tables.tex, with the table of main metrics first."""
    tables = [main_table(stored, lead_metric(stored), headline_cases(stored))]
    tables += summary_tables(stored) + group_tables(stored) + geometry_tables(stored) + paired_tables(stored)
    tables += chosen_tables(stored) + tried_tables(stored)
    write_file(stored.folder / "tables.md", "\n".join(table.markdown() for table in tables))
    write_file(stored.folder / "tables.tex", latex_document(tables))


def write_figures(stored: StoredCampaign) -> list[Picture]:
    """Draw all figures, write them, and return them for the report."""
    from experiments.output.figures import plans_of  # Matplotlib takes a while to load
    from experiments.output.style import to_picture

    pictures = [to_picture(plan) for plan in plans_of(stored)]
    write_pictures(stored.folder, pictures)
    return pictures


def _named(pictures: Sequence[Picture], *names: str) -> list[Picture]:
    return [picture for name in names for picture in pictures if picture.name == name]


def _sections(stored: StoredCampaign, goal: str, pictures: Sequence[Picture]) -> list[ReportSection]:
    """A section for each metric, the goal first, and then the other figures and tables."""
    tables, paired = summary_tables(stored, 1) + group_tables(stored, 1), paired_tables(stored, 1)
    sections, constant, flags = list[ReportSection](), list[TextTable](), list[TextTable]()
    for metric in sorted(metrics_of(stored), key=lambda name: name != goal):
        own = [table for table in tables if table.metric == metric]
        if metric in FLAGS:
            flags += own
        elif is_constant(stored, metric):
            constant += own
        else:
            figures = _named(pictures, *([PAIRED] if metric == goal else []), metric, f"{metric}_by_group")
            differences = [table for table in paired if table.metric == metric]
            sections.append(ReportSection(heading_of(stored, metric), own + differences, figures))
    for heading, names in OTHER_FIGURES.items():
        geometry = geometry_tables(stored) if heading == "Network" else []
        sections.append(ReportSection(heading, geometry, _named(pictures, *names)))
    return [
        *sections,
        ReportSection("Tuning", chosen_tables(stored) + tried_tables(stored)),
        ReportSection("Metrics that are the same everywhere", constant),
        ReportSection("The numbers behind the warnings", flags),
    ]


def write_campaign_report(stored: StoredCampaign, pictures: Sequence[Picture]) -> None:
    """Write `report.html`. It leads with the verdict, the CDF of UE throughput and the table of main metrics."""
    verdict = verdict_on(stored)
    method = f"{method_of(stored)} All schedulers saw the same channels and arrivals. The best value is in bold."
    lead = _named(pictures, THROUGHPUT_CDF) or _named(pictures, verdict.metric)
    table = main_table(stored, verdict.metric, headline_cases(stored))
    write_report(
        stored.folder,
        stored.manifest,
        title=str(stored.config["title"] or "ofdma-sim report"),
        opening=ReportSection("The verdict", [verdict.table, *verdict.details], paragraphs=verdict.sentences),
        warnings=warnings_of(stored),
        main=ReportSection("Main results", [table], lead, [method]),
        sections=_sections(stored, verdict.metric, [picture for picture in pictures if picture not in lead]),
        parameters=parameter_tables(stored.manifest),
        configs={"config.yaml": stored.config},
    )
