"""The three kinds of table that the product takes."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import FRACTION, NOT_NEGATIVE, POSITIVE, Range
from experiments.errors import InputError, InputWarning
from experiments.files.table import Table
from simulator import AmcTable


class Users(NamedTuple):
    names: list[str]
    quality: Floats
    backlog: Floats
    weight: Floats


def _within(table: Table, column: str, allowed: Range, default: float | None = None) -> Floats:
    if column not in table.columns:
        return np.full(len(table.lines), default)
    values = table.numbers(column, default)
    table.require(column, (values >= allowed.low) & (values <= allowed.high), f"must be {allowed.wording}")
    return values


def read_users(data: bytes, path: Path, encoding: str | None = None) -> Users:
    table = Table(data, path, ["quality"], encoding)
    table.expect_only(["user", "quality", "backlog", "weight"])
    given = table.text("user") if "user" in table.columns else [""] * len(table.lines)
    if given[-1].lower().rstrip(":") in ("total", "totals", "sum", "grand total"):
        raise table.fault(-1, "user", f"{given[-1]!r} looks like a row of totals; delete or rename it")
    if table.encoding_guessed and not "".join(given).isascii():
        message = f"{path}: not UTF-8, so names were read as Windows-1252; --encoding names another code page"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Users(
        [name or str(row) for row, name in enumerate(given)],
        _within(table, "quality", FRACTION),
        _within(table, "backlog", NOT_NEGATIVE, np.inf),
        _within(table, "weight", POSITIVE, 1.0),
    )


def _is_remarks(cells: list[str]) -> bool:
    """Words and no number at all. A user whose values are merely missing must stay, and be reported."""
    if any(re.search(r"\d|^[+-]?inf", cell, re.IGNORECASE) for cell in cells):
        return False
    return any(cell.lower() not in ("", "-", "nan", "na", "n/a", "#n/a", "null", "none") for cell in cells)


def read_sinr_trace_db(data: bytes, path: Path) -> Floats:
    """Shape (frames, users), from a column `frame` and one column a user."""
    table = Table(data, path, ["frame"])
    users = [name for name in table.columns if name != "frame" and not _is_remarks(table.text(name))]
    table.expect_only(["frame", *users])
    if not users:
        raise InputError(f"{path}:{table.header_line}: no column of SINR in dB beside 'frame'")
    for name in users:
        if name.split("_")[0] in ("time", "t", "timestamp") or name == "user":
            raise InputError(f"{path}:{table.header_line}: '{name}': every column but 'frame' is a user's SINR")
    frame = table.numbers("frame")
    in_order = frame == frame[0] + np.arange(len(frame))
    table.require("frame", in_order, "must go up by one from row to row (one row a frame, one column a user)")
    return np.column_stack([table.numbers(name) for name in users])


def read_amc_table(data: bytes, path: Path) -> AmcTable:
    columns = ["min_sinr_db", "efficiency"]
    table = Table(data, path, columns)
    threshold_db = _within(table, "min_sinr_db", Range(-1000, 1000, "between -1000 and 1000"))
    efficiency = _within(table, "efficiency", Range(1e-9, 1e9, "positive (leave the outage out)"))
    order = np.argsort(threshold_db, kind="stable")
    for count in range(1, len(order) + 1):  # mode by mode, to name the line at fault
        try:
            modes = AmcTable(tuple(threshold_db[order[:count]].tolist()), tuple(efficiency[order[:count]].tolist()))
        except ValueError as error:
            raise InputError(f"{path}:{table.lines[order[count - 1]]}: {error}") from None
    return modes
