"""The files that a result folder derives from its pieces."""

from pathlib import Path
from typing import Any

from experiments.campaign.folder import replacing, write_file, write_manifest
from experiments.campaign.results import Results
from experiments.config.campaign import Campaign
from experiments.output.escaping import to_csv
from experiments.output.figures import FIGURE_NAMES, drawings_of
from experiments.output.layout import latex_document
from experiments.output.rendering import render
from experiments.output.report import FIGURES, config_text, write_pictures, write_report
from experiments.output.tables import paired_tables, summary_tables

DERIVED = [f"{name}.csv" for name in ("summary", "runs", "paired", "users", "trace")]
DERIVED += ["tables.md", "tables.tex", "report.html"]
DERIVED += [f"{FIGURES}/{name}.{kind}" for name in FIGURE_NAMES for kind in ("png", "pdf")]


def adopt(folder: Path, campaign: Campaign, manifest: dict[str, Any]) -> Results:
    """Make the folder describe this campaign, whose pieces are complete."""
    results = Results(folder, manifest)
    for name in DERIVED:  # first, so that no old table can ever sit beside the new config
        (folder / name).unlink(missing_ok=True)
    write_manifest(folder, manifest)
    write_file(folder / "config.yaml", config_text(campaign.resolved))
    for name, content in campaign.copies.items():
        write_file(folder / name, content)
    return results


def write_data(results: Results) -> None:
    for name in ("summary", "runs", "paired", "users"):
        if len(table := getattr(results, name)):
            write_file(results.folder / f"{name}.csv", to_csv(table))
    if results.config["trace_runs"]:
        with replacing(results.folder / "trace.csv") as file:
            for index, part in enumerate(results._traces()):
                file.write(to_csv(part, header=index == 0).encode())


def write_tables(results: Results) -> None:
    tables = summary_tables(results) + paired_tables(results)
    write_file(results.folder / "tables.md", "\n".join(table.markdown() for table in tables))
    write_file(results.folder / "tables.tex", latex_document(tables))


def write_figures(results: Results, workers: int | None = None) -> None:
    """The figures, and the report that shows them."""
    pictures = render(drawings_of(results), workers)
    write_pictures(results.folder, pictures)
    introduction = (
        f"Means over {results._manifest['runs']} independent runs, ± the half-width of the 95% interval. "
        "All allocators saw the same channels and arrivals."
    )
    write_report(
        results.folder,
        results._manifest,
        title=str(results.config["title"] or "ofdma-sim report"),
        introduction=[introduction],
        warnings=results.warnings,
        sections={"Results": summary_tables(results), "Paired differences": paired_tables(results)},
        pictures=pictures,
        configs={"config.yaml": results.config},
    )
