"""The readers of two small tables: the UEs of `ofdma-sim allocate`, and the MCS table of the ideal link (`amc`)."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from allocators.backend import NOT_NEGATIVE, POSITIVE, QUALITY, Floats, Range
from experiments.errors import InputError, InputWarning
from experiments.files.table import Table
from experiments.files.table_edges import MISSING, Header
from simulator import AmcTable
from simulator.backend import threshold_db_for

SUBBAND_COLUMN = re.compile(r"(quality|subband|sb)_?\d+")
EFFICIENCY_NAMES = [
    name + unit
    for unit in ("", "_bit_s_hz", "_bits_s_hz", "_bps_hz")
    for name in ("efficiency", "spectral_efficiency", "se")
]


class UserTable(NamedTuple):
    """The UEs of one slot, with a value for each row of the file."""

    names: list[str]
    quality: Floats
    """By (users,), or by (users, subbands) if the table has a column for each subband."""
    backlog: Floats
    weight: Floats
    subbands: list[str]
    """The number in the name of each subband's column."""


class AmcFile(NamedTuple):
    """An MCS table, and a note on the rows that were left out or filled in."""

    table: AmcTable
    note: str | None


def _issue_warnings(table: Table) -> None:
    for message in table.warnings:
        warnings.warn(message, InputWarning, stacklevel=3)


def _within(table: Table, column: str, allowed: Range, default: float | None = None) -> Floats:
    if column not in table.columns:
        return np.full(len(table.lines), default)
    values = table.numbers(column, default)
    table.require(column, values >= allowed.low, f"must be {allowed.wording}")
    table.require(column, values <= allowed.high, f"must be {allowed.wording}", allowed.advice_if_above)
    return values


def read_users(data: bytes, path: Path, encoding: str | None = None) -> UserTable:
    """The UEs in a file with the column `quality`, or a column of qualities for each subband."""

    def fits(names: list[str]) -> bool:
        return "quality" in names or any(map(SUBBAND_COLUMN.fullmatch, names))

    table = Table(data, path, Header("the column quality, or quality_1, quality_2 and so on", fits), encoding)
    _issue_warnings(table)
    subbands = [] if "quality" in table.columns else list(filter(SUBBAND_COLUMN.fullmatch, table.columns))
    table.expect_only(["user", *(subbands or ["quality"]), "backlog", "weight"])
    given = table.text("user") if "user" in table.columns else [""] * len(table.lines)
    if table.encoding_guessed and not "".join(given).isascii():
        message = f"{path}: not UTF-8, so names were read as Windows-1252; --encoding names another code page"
        warnings.warn(message, InputWarning, stacklevel=2)
    subbands.sort(key=lambda name: int(re.sub(r"\D", "", name)))
    qualities = [_within(table, name, QUALITY) for name in subbands or ["quality"]]
    return UserTable(
        [name or str(row) for row, name in enumerate(given)],
        np.column_stack(qualities) if subbands else qualities[0],
        _within(table, "backlog", NOT_NEGATIVE, np.inf),
        _within(table, "weight", POSITIVE, 1.0),
        [re.sub(r"\D", "", name) for name in subbands],
    )


def _efficiency_column(names: list[str]) -> str | None:
    return next((name for name in EFFICIENCY_NAMES if name in names), None)


def read_amc_table(data: bytes, path: Path) -> AmcFile:
    """The MCS table in a file with a row for each MCS: its spectral efficiency, and perhaps its SINR threshold."""

    def fits(names: list[str]) -> bool:
        # A threshold under another name must not be passed over in silence.
        misnamed = "min_sinr_db" not in names and any(re.search("si?nr|thresh|db", name) for name in names)
        return _efficiency_column(names) is not None and not misnamed

    table = Table(data, path, Header("the columns min_sinr_db and efficiency", fits))
    _issue_warnings(table)
    column, notes = str(_efficiency_column(list(table.columns))), []
    rows = zip(*map(table.text, table.columns), strict=True)
    is_mode = ["reserved" not in map(str.lower, cells) for cells in rows]  # 3GPP's last indices are for retransmissions
    if any(is_mode) and not all(is_mode):
        notes.append(f"reserved rows were left out: {is_mode.count(False)}")
        table.keep_rows(is_mode)
    first_cell = table.text(column)[0].lower()
    if len(table.lines) > 1 and (first_cell in {*MISSING, "out of range"} or re.fullmatch(r"0([.,]0*)?", first_cell)):
        notes.append(f"line {table.lines[0]} has no efficiency, and was taken as the outage")
        table.keep_rows([False] + [True] * len(table.lines))
    efficiency = _within(table, column, Range(1e-9, 1e9, "positive (leave the outage out)"))
    if "min_sinr_db" in table.columns:
        threshold_db = _within(table, "min_sinr_db", Range(-1000, 1000, "between -1000 and 1000"))
    else:
        table.require(column, efficiency <= 100, "must be in bits per resource unit, at most 100")
        threshold_db = np.array(list(map(threshold_db_for, efficiency.tolist())))
        notes.append("there is no column min_sinr_db, so thresholds follow efficiency = log2(1 + SINR / 5.53)")
    # An efficiency may be listed twice, where the modulation changes.
    _, order = np.unique(np.column_stack([threshold_db, efficiency]), axis=0, return_index=True)
    for count in range(1, len(order) + 1):  # row by row, to name the line at fault
        try:
            modes = AmcTable(tuple(threshold_db[order[:count]].tolist()), tuple(efficiency[order[:count]].tolist()))
        except ValueError as error:
            raise InputError(f"{path}:{table.lines[order[count - 1]]}: {error}") from None
    return AmcFile(modes, f"{path}: {'; '.join(notes)}." if notes else None)
