"""A record of the files that were made from some results, so that they are not made again while both are unchanged."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from experiments.campaign.folder import write_file


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Receipt:
    """`source` is a hash of everything that the files are made from."""

    def __init__(self, folder: Path, name: str, source: str) -> None:
        self._folder, self._path, self._source = folder, folder / f".ofdma-sim.{name}.json", source

    def intact_files(self) -> dict[str, str] | None:
        """A remark for each file by its name, if all are as they were written from this source."""
        try:
            kept = json.loads(self._path.read_bytes())
            is_intact = kept["source"] == self._source and all(
                ".." not in Path(name).parts
                and not Path(name).is_absolute()
                and _checksum(self._folder / name) == checksum
                for name, checksum in kept["checksums"].items()
            )
            return {name: str(kept["remarks"][name]) for name in kept["checksums"]} if is_intact else None
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None

    def write(self, remarks: Mapping[str, str]) -> None:
        checksums = {name: _checksum(self._folder / name) for name in remarks}
        write_file(self._path, json.dumps({"source": self._source, "checksums": checksums, "remarks": remarks}))
