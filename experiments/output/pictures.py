"""Finished figures as files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from experiments.campaign.folder import write_file

FIGURES = "figures"
PAIRED, CEILING_PARTS = "paired_differences", "ceiling_parts"


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes
    pdf: bytes


def write_pictures(folder: Path, pictures: Sequence[Picture]) -> dict[str, str]:
    """Returns each file's caption, by its path in the folder."""
    written = {}
    for picture in pictures:
        for name, content in ((f"{picture.name}.png", picture.png), (f"{picture.name}.pdf", picture.pdf)):
            write_file(folder / FIGURES / name, content)
            written[f"{FIGURES}/{name}"] = picture.caption
    return written


def read_pictures(folder: Path, captions: Mapping[str, str]) -> list[Picture]:
    """From what `write_pictures` returned. The report needs the PNG files only."""
    pngs = {folder / name: caption for name, caption in captions.items() if name.endswith(".png")}
    return [Picture(path.stem, caption, path.read_bytes(), b"") for path, caption in pngs.items()]
