"""Which column of a log is which: by the keys, else by a known layout, else by its name."""

import fnmatch
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats
from experiments.errors import InputError
from experiments.files.layouts import (
    CARRIER_NAMES,
    CELL_NAMES,
    LOG_LAYOUTS,
    MAY_HOLD_DIRECTION,
    SLOT_NAMES,
    SUBBAND_NAME,
    SUBBAND_OR_COUNT_NAME,
    UPLINK_WORDS,
    USER_NAMES,
    LogLayout,
)
from experiments.files.row_filter import MOST_NAMES, RowFilter
from experiments.files.table import Table
from experiments.files.table_edges import Header, column_name
from experiments.files.times import is_time_name
from experiments.naming import listing

NOT_SINR_DB = re.compile(r"(^|_)(rsrp|rsrq|rssi|cqi|mcs|dbm|lin|linear|bler|speed|latitude|longitude|\w*rate)(\d|_|$)")
ANDROID_UNAVAILABLE = 2**31 - 1
LOWEST_PLAUSIBLE_DB, HIGHEST_PLAUSIBLE_DB = -50, 60
UNIT_WORDING = {"db": "SINR in dB", "linear": "linear SINR", "cqi": "CQI"}


class LogKeys(NamedTuple):
    """The keys of `channel` that say how to read a log, and what they refer to."""

    sinr_column: str | None
    sinr_unit: str
    time_column: str | None
    time_unit: str
    user_column: str | None
    frame_s: float
    cqi_thresholds_db: tuple[float, ...]
    sinr_filter: str | None = None
    subband_column: str | None = None

    @property
    def row_filter(self) -> RowFilter:
        return RowFilter("channel.sinr_filter", self.sinr_filter)


class LogColumns(NamedTuple):
    """The columns of a log that are read, and the unit of its SINR."""

    sinr: list[str]
    unit: str
    time: str
    user: str | None
    subband: str | None


def is_sinr_name(name: str) -> bool:
    return bool(re.search(r"(^|_)si?nr(_|$)", name))


def is_measurement(name: str) -> bool:
    """Whether a column is named like something that is measured, and so cannot be an index."""
    return is_sinr_name(name) or bool(NOT_SINR_DB.search(name))


def is_uplink(name: str) -> bool:
    return not UPLINK_WORDS.isdisjoint(name.split("_"))


def unit_in(name: str) -> str | None:
    parts = name.split("_")
    return "cqi" if "cqi" in parts else "db" if "db" in parts else "linear" if {"lin", "linear"} & {*parts} else None


def doubt_about(name: str, sinr_db: Floats) -> str | None:
    """Why these values may not be SINR in dB."""
    finite = sinr_db[np.isfinite(sinr_db)]
    if NOT_SINR_DB.search(name) and not (is_sinr_name(name) and unit_in(name) == "db"):
        return f"'{name}' is not named like an SINR in dB"
    if finite.size and np.median(finite) < LOWEST_PLAUSIBLE_DB:
        return f"'{name}' is around {np.median(finite):.0f}, like a power in dBm"
    if finite.size and finite.min() >= 0 and finite.max() > HIGHEST_PLAUSIBLE_DB:
        return f"'{name}' is never negative and reaches {finite.max():.4g}, like a linear SINR"
    return None


def sinr_db_by_cqi(thresholds_db: tuple[float, ...]) -> Floats:
    """The SINR that stands for each CQI from 0: an outage, and then just above each threshold."""
    return np.asarray(np.array([-np.inf, *thresholds_db]) + 1e-9)


def measured(table: Table, name: str) -> Floats:
    """A column's numbers, with NaN where there is no sample."""
    values = table.numbers(name, missing=True)
    return np.where(values == ANDROID_UNAVAILABLE, np.nan, values)


def slot_column(names: Collection[str]) -> str | None:
    """The column that counts the slots, if the table may have a row for each slot and a column for each UE."""
    if "frame" not in names and any(map(is_time_name, names)):
        return None
    return next((name for name in SLOT_NAMES if name in names), None)


def layout_of(table: Table) -> LogLayout | None:
    return next((layout for layout in LOG_LAYOUTS if layout.columns <= table.columns.keys()), None)


def _matches(name: str, typed: str) -> bool:
    """Whether a key's value names this column. It may have the wildcard *."""
    if "*" not in typed:
        return name == column_name(typed)
    return fnmatch.fnmatchcase(name, "*".join(map(column_name, typed.split("*"))))


def _named(table: Table, key: str, typed: str) -> list[str]:
    found = [name for name in table.columns if _matches(name, typed)]
    if not found:
        columns = ", ".join(table.columns)
        raise InputError(f"{table.place}: channel.{key} is {typed!r}, but the columns are {columns:.300}")
    return found


def _only(table: Table, key: str, what: str, guesses: list[str]) -> str:
    if len(guesses) != 1:
        columns = ", ".join(guesses or [name for name in table.columns if not is_uplink(name)])
        raise InputError(f"{table.place}: which column has the {what}? Set channel.{key} to one of {columns:.300}")
    return guesses[0]


def _guess_sinr(table: Table, layout: LogLayout | None) -> str:
    downlink = [name for name in table.columns if not is_uplink(name)]
    cqis = [name for name in downlink if unit_in(name) == "cqi"]
    guesses = [layout.sinr] if layout else list(filter(is_sinr_name, downlink)) or cqis
    name = _only(table, "sinr_column", "downlink SINR", guesses)
    # Phones that do not report an SNR log 0.0, or nothing.
    if len(cqis) == 1 and not np.nan_to_num(measured(table, name)).any() and (measured(table, cqis[0]) > 0).any():
        table.notes.append(f"'{name}' is always 0 or empty, so it was not measured, and '{cqis[0]}' is read instead.")
        return cqis[0]
    return name


def _unit(table: Table, names: list[str], layout: LogLayout | None, keys: LogKeys) -> str:
    own = layout.sinr_unit if layout and names == [layout.sinr] else unit_in("_".join(names))
    typed, shown = keys.sinr_unit, listing(names, MOST_NAMES)
    if typed in ("auto", own):
        if own is None:
            advice = "set channel.sinr_unit to db, linear or cqi"
            raise InputError(f"{table.place}: the unit of '{shown}' is not known; {advice}")
        return own
    if own == "cqi" and not keys.sinr_column:
        table.warnings.append(
            f"{table.path}: channel.sinr_unit is {typed}, but the file has no downlink SINR. "
            f"'{shown}' is read as a CQI; leave that key out."
        )
        return own
    if own:
        read_as = "dB" if typed == "db" else f"a {UNIT_WORDING[typed]}"
        table.warnings.append(
            f"{table.path}: '{shown}' holds the {UNIT_WORDING[own]}, but is read as {read_as}. "
            "Leave channel.sinr_unit out, unless the file was converted."
        )
    return typed


def guess_subband(table: Table, time: str, user: str | None) -> str | None:
    """The column that says which subband, RBG or PRB a row is of. Of several, the finest."""
    guesses = list(filter(SUBBAND_NAME.fullmatch, table.columns))
    moments = [table.text(name) for name in (time, user) if name]
    for name in filter(SUBBAND_OR_COUNT_NAME.fullmatch, table.columns):
        # An index has several values at each time, and a count of granted PRBs has one.
        with_it, without_it = set(zip(*moments, table.text(name), strict=True)), set(zip(*moments, strict=True))
        if len(with_it) > 1.5 * len(without_it):
            guesses.append(name)
    return max(guesses, key=lambda name: len(set(table.text(name))), default=None)


def choose_columns(table: Table, layout: LogLayout | None, keys: LogKeys) -> LogColumns:
    """The columns to read, each by its key, else by the layout, else by its name."""
    names = list(table.columns)
    sinr = _named(table, "sinr_column", keys.sinr_column) if keys.sinr_column else [_guess_sinr(table, layout)]
    if keys.time_column:
        time = _named(table, "time_column", keys.time_column)[0]
    else:
        guesses = list(filter(is_time_name, names)) or [name for name in SLOT_NAMES if name in names][:1]
        time = layout.time if layout else _only(table, "time_column", "time", guesses)
    if keys.user_column:
        user: str | None = _named(table, "user_column", keys.user_column)[0]
    else:
        user = next((name for name in ([layout.user] if layout else USER_NAMES) if name in names), None)
    if keys.subband_column:
        subband: str | None = _named(table, "subband_column", keys.subband_column)[0]
    else:
        subband = guess_subband(table, time, user)
        subband = None if subband in (time, user) else subband
    sinr = [name for name in sinr if name not in (time, user, subband)]
    if uplink := list(filter(is_uplink, sinr)):
        table.warnings.append(
            f"{table.path}: '{uplink[0]}' is named like an uplink column, but is replayed as the downlink. "
            "Check channel.sinr_column."
        )
    return LogColumns(sinr, _unit(table, sinr, layout, keys), time, user, subband)


def open_sinr_table(data: bytes, path: Path, keys: LogKeys) -> Table:
    """The table in a file, with the columns that may be needed to replay it."""
    typed = [name for name in (keys.sinr_column, keys.time_column, keys.user_column, keys.subband_column) if name]
    known = {name for layout in LOG_LAYOUTS for name in layout.read_columns}
    known |= {*USER_NAMES, *CELL_NAMES, *MAY_HOLD_DIRECTION, *CARRIER_NAMES, *keys.row_filter.columns}
    has_frames = []

    def holds_time(name: str) -> bool:
        return is_time_name(name) or (_matches(name, keys.time_column) if keys.time_column else name in SLOT_NAMES)

    def fits(names: list[str]) -> bool:
        has_frames.append(slot_column(names) is not None)
        return "frame" in names or (any(map(holds_time, names)) and len(names) > 1)

    def needed(name: str) -> bool:
        may_be_guessed = is_time_name(name) or is_sinr_name(name) or unit_in(name) == "cqi"
        may_be_guessed |= bool(SUBBAND_NAME.fullmatch(name) or SUBBAND_OR_COUNT_NAME.fullmatch(name))
        return any(has_frames) or may_be_guessed or name in known or any(_matches(name, key) for key in typed)

    wording = (
        f"the column {keys.time_column}"
        if keys.time_column
        else "a column time, slot or frame (channel.time_column names another)"
    )
    return Table(data, path, Header(wording, fits, needed, may_use_spaces=True, is_time=holds_time))
