"""Finished figures as files."""

from collections.abc import Sequence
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


def write_pictures(folder: Path, pictures: Sequence[Picture]) -> None:
    for picture in pictures:
        write_file(folder / FIGURES / f"{picture.name}.png", picture.png)
        write_file(folder / FIGURES / f"{picture.name}.pdf", picture.pdf)
