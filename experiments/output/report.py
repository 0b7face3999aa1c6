"""One HTML file that needs nothing beside it."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import yaml

from experiments.campaign.folder import write_file
from experiments.output.layout import TextTable
from experiments.output.rendering import Picture

FIGURES = "figures"


class _Dumper(yaml.SafeDumper):
    """Quotes text that our reader would take for a number, and keeps plain lists on one line."""

    def represent_data(self, data: Any) -> Any:
        looks_numeric = isinstance(data, str) and data[:1] in "+-.0123456789"
        if looks_numeric or (isinstance(data, str) and data.lower() in ("null", "true", "false")):
            return self.represent_scalar("tag:yaml.org,2002:str", data, style='"')
        if isinstance(data, list) and not any(isinstance(item, dict) for item in data):
            return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)
        return super().represent_data(data)


def config_text(config: Mapping[str, Any]) -> str:
    return yaml.dump(dict(config), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def write_pictures(folder: Path, pictures: Sequence[Picture]) -> None:
    for picture in pictures:
        write_file(folder / FIGURES / f"{picture.name}.png", picture.png)
        write_file(folder / FIGURES / f"{picture.name}.pdf", picture.pdf)


def write_report(
    folder: Path,
    manifest: Mapping[str, Any],
    *,
    title: str,
    introduction: Sequence[str],
    warnings: Sequence[str],
    sections: Mapping[str, Sequence[TextTable]],
    pictures: Sequence[Picture],
    configs: Mapping[str, Mapping[str, Any]],
) -> None:
    loader = jinja2.FileSystemLoader(Path(__file__).parents[1] / "templates")
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("report.html")
    page = template.render(
        title=title,
        introduction=introduction,
        command=manifest.get("command", ""),
        versions=manifest.get("versions", {}),
        warnings=warnings,
        sections={heading: tables for heading, tables in sections.items() if tables},
        figures=[(picture.caption, base64.b64encode(picture.png).decode()) for picture in pictures],
        configs={name: config_text(config) for name, config in configs.items()},
    )
    write_file(folder / "report.html", page)
