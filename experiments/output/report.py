"""The HTML report, which is one self-contained file, and the rendered figures that it embeds."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import yaml

from experiments.campaign.folder import write_file
from experiments.output.layout import TextTable

FIGURES = "figures"
ONE_UE = "ue_trace"
PAIRED, CEILING_PARTS, THROUGHPUT_CDF = "paired_differences", "ceiling_parts", "throughput_cdf"


class Picture(NamedTuple):
    """A rendered figure: the stem of its file names, its caption, and the contents of both files."""

    name: str
    caption: str
    png: bytes
    pdf: bytes


def write_pictures(folder: Path, pictures: Sequence[Picture]) -> None:
    """Write each picture into the folder's `figures`, as PNG and PDF."""
    for picture in pictures:
        write_file(folder / FIGURES / f"{picture.name}.png", picture.png)
        write_file(folder / FIGURES / f"{picture.name}.pdf", picture.pdf)


class ReportSection(NamedTuple):
    """A part of the report: tables, with the figures that show the same."""

    heading: str
    tables: Sequence[TextTable] = ()
    pictures: Sequence[Picture] = ()
    paragraphs: Sequence[str] = ()


class _Dumper(yaml.SafeDumper):
    """A YAML writer that quotes text that our reader would take for a number, and keeps plain lists on one line."""

    def represent_data(self, data: Any) -> Any:
        looks_numeric = isinstance(data, str) and data[:1] in "+-.0123456789"
        if looks_numeric or (isinstance(data, str) and data.lower() in ("null", "true", "false")):
            return self.represent_scalar("tag:yaml.org,2002:str", data, style='"')
        if isinstance(data, list) and not any(isinstance(item, dict) for item in data):
            return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)
        return super().represent_data(data)


def config_text(config: Mapping[str, Any]) -> str:
    """A resolved config as YAML."""
    return yaml.dump(dict(config), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def write_report(
    folder: Path,
    manifest: Mapping[str, Any],
    *,
    title: str,
    opening: ReportSection,
    warnings: Sequence[str],
    sections: Sequence[ReportSection],
    configs: Mapping[str, Mapping[str, Any]],
    parameters: Sequence[TextTable],
    main: ReportSection | None = None,
) -> None:
    """Write `report.html`: the `opening`, the `warnings`, the `main` results, the `sections`, and the settings.

    With `main`, the sections are folded away. The settings open with the tables of `parameters`, and end with
    the `configs` as YAML, each under its name.
    """
    loader = jinja2.FileSystemLoader(Path(__file__).parents[1] / "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    page = environment.get_template("report.html").render(
        title=title,
        opening=opening,
        main=main,
        parameters=parameters,
        command=manifest.get("command", ""),
        versions=manifest.get("versions", {}),
        notes=manifest.get("notes", []),
        warnings=warnings,
        sections=[one for one in sections if one.tables or one.pictures],
        configs={name: config_text(config) for name, config in configs.items()},
    )
    write_file(folder / "report.html", page)
