"""Stored work: `pieces/<key>/<first run>-<last run>.npz`. docs/reference/results.md describes the format."""

import io
import json
import logging
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.campaign.folder import FORMAT_VERSION, write_file
from experiments.errors import RunError

Arrays = dict[str, NDArray[Any]]
PIECES = "pieces"
log = logging.getLogger("ofdma_sim")


def encode(key: str, runs: range, arrays: Arrays, provenance: dict[str, Any]) -> bytes:
    """The content of a piece: these arrays, each with the run as its first axis, and how they were made."""
    about = {"format_version": FORMAT_VERSION, "key": key, "first_run": runs[0], "last_run": runs[-1]}
    members: dict[str, Any] = {"about": np.array(json.dumps(about | provenance).encode()), **arrays}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **members)
    return buffer.getvalue()


def write_piece(folder: Path, key: str, runs: range, data: bytes) -> None:
    """Store the encoded results of these runs of a case."""
    write_file(folder / PIECES / key / f"{runs[0]}-{runs[-1]}.npz", data)


def _decode(data: bytes, key: str, runs: range) -> Arrays | None:
    """The arrays of a piece, or None if it is damaged. A zip file has a checksum for every member."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as piece:  # reading a whole member tests its checksum
            members = {name.removesuffix(".npy"): io.BytesIO(piece.read(name)) for name in piece.namelist()}
        arrays = {name: np.lib.format.read_array(member, allow_pickle=False) for name, member in members.items()}
        about = json.loads(arrays.pop("about").item())
        return arrays if (about["key"], about["first_run"], about["last_run"]) == (key, runs[0], runs[-1]) else None
    except Exception as error:  # damage shows as almost any error of zipfile, zlib or NumPy's header parser
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        return None


def _read(path: Path, key: str, runs: range) -> Arrays | None:
    """The arrays of a piece, or None if it is proven to be damaged. A read that fails proves nothing."""
    try:
        return _decode(path.read_bytes(), key, runs)
    except OSError as error:
        raise RunError(f"cannot read {path}: {error.strerror or error}. It was left as it is; try again") from None


def read_pieces(folder: Path, key: str, runs: int, *, tidy: bool = False) -> Iterator[tuple[range, Arrays]]:
    """A case's sound pieces that start below `runs`, in order. `tidy` deletes the damaged ones."""
    found = []
    for path in (folder / PIECES / key).glob("*.npz"):
        if (match := re.fullmatch(r"(\d+)-(\d+)", path.stem)) and int(match[1]) < runs:
            found.append((int(match[1]), int(match[2]), path))
    for first, last, path in sorted(found):
        arrays = _read(path, key, range(first, last + 1))
        if arrays is not None:
            yield range(first, last + 1), arrays
        elif tidy:
            log.warning("%s is damaged; computing it again.", path)
            path.unlink()


def missing_runs(folder: Path, key: str, runs: int, *, tidy: bool = False) -> list[range]:
    """The ranges of runs below `runs` that a case has no sound piece for."""
    gaps, done = [], 0
    for stored, _ in read_pieces(folder, key, runs, tidy=tidy):
        gaps.append(range(done, stored.start))
        done = max(done, stored.stop)
    return [gap for gap in [*gaps, range(done, runs)] if gap]
