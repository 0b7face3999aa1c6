"""Measured channels: a table with a row for each frame, or logs whose samples have times.

See docs/reference/traces.md.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from experiments.errors import InputError
from experiments.files.channel_array import ChannelFile
from experiments.files.layouts import USER_NAMES
from experiments.files.row_filter import MOST_NAMES, RowFilter
from experiments.files.sinr_columns import (
    UNIT_WORDING,
    LogKeys,
    doubt_about,
    guess_subband,
    is_sinr_name,
    layout_of,
    open_sinr_table,
    slot_column,
    unit_in,
)
from experiments.files.sinr_log import LogReader
from experiments.files.table import Table
from experiments.files.table_edges import MISSING
from experiments.files.times import is_time_name
from experiments.naming import listing

INDEX_NAME = re.compile(r"unnamed_\d+|index|level_0")
SUBBAND_IN_NAME = re.compile(r"(^|_)(subband|sb|rbg|prb|rb)_?\d")
MOST_REMARKS = 6


def _is_remarks(cells: list[str]) -> bool:
    """Words and no number at all. A user whose values are merely missing must stay, and be reported."""
    if any(re.search(r"\d|^[+-]?inf", cell, re.IGNORECASE) for cell in cells):
        return False
    return any(cell.lower() not in MISSING for cell in cells)


def _first_few(sentences: list[str]) -> list[str]:
    """A pattern may match thousands of files, each with something to say."""
    more = len(sentences) - MOST_REMARKS
    return [*sentences[:MOST_REMARKS], f"Remarks on the logs that are not shown: {more:,}."] if more > 0 else sentences


def _has_a_column_for_each_ue(table: Table, slot: str, keys: LogKeys) -> bool:
    """Whether a table that counts its slots is in the simplest layout, rather than a log."""
    has_keys = keys.sinr_column or keys.time_column or keys.user_column or keys.subband_column
    names_a_sinr = any(is_sinr_name(name) or unit_in(name) == "cqi" for name in table.columns)
    has_a_row_for_each_ue = names_a_sinr and any(name in table.columns for name in USER_NAMES)
    is_log = has_keys or keys.sinr_unit != "auto" or layout_of(table) or has_a_row_for_each_ue
    return not (is_log or guess_subband(table, slot, None))


def _warn_of_subbands_as_users(table: Table, users: list[str]) -> None:
    if len(users) > 1 and all(SUBBAND_IN_NAME.search(name) for name in users):
        table.warnings.append(
            f"{table.path}: {listing(users, 3)} are named like subbands, but each is read as a user. "
            "Give the table a row for each subband, with its number in a column `subband`, or replay an array."
        )


def _read_frames(table: Table, slot: str, row_filter: RowFilter) -> ChannelFile:
    """A table with the column `slot`, which counts the slots, and a column of SINR in dB for each UE."""
    row_filter.apply(table)
    place = table.place
    others = [name for name in table.columns if INDEX_NAME.fullmatch(name) or name in row_filter.columns - {slot}]
    users = [name for name in table.columns if name not in (slot, *others) and not _is_remarks(table.text(name))]
    table.expect_only([slot, *others, *users])
    if not users:
        raise InputError(f"{place}: no column of SINR in dB beside '{slot}'")
    for name in users:
        if is_time_name(name) or name == "user":
            advice = "to read another layout, set channel.sinr_column"
            raise InputError(f"{place}: '{name}': every column but '{slot}' is a user's SINR; {advice}")
    frame = table.numbers(slot)
    in_order = frame == frame[0] + np.arange(len(frame))
    table.require(slot, in_order, "must go up by one from row to row (a row for each frame, a column for each user)")
    sinr_db = np.column_stack([table.numbers(name) for name in users])
    note = (
        f"{table.path}: {len(frame):,} frames of SINR in dB, with one user for each of: {listing(users, MOST_NAMES)}."
    )
    _warn_of_subbands_as_users(table, users)
    doubts = list(filter(None, map(doubt_about, users, sinr_db.T)))
    advice = "If not, name the right column in channel.sinr_column, and its unit in channel.sinr_unit."
    warning = f"{table.path}: is every column a user's SINR in dB? {'; '.join(doubts[:3])}. {advice}"
    if doubts:
        table.warnings.append(warning)
    return ChannelFile(sinr_db, None, " ".join([note, *table.notes]), table.warnings)


def read_sinr_files(files: Mapping[Path, bytes], name: str, keys: LogKeys) -> ChannelFile:
    """The channel in one or several text files. `name` is the file or the pattern, as it was typed."""
    logs, notes, warnings, descriptions = [], [], [], dict[str, None]()
    for path, data in files.items():
        table = open_sinr_table(data, path, keys)
        slot = slot_column(table.columns)
        if slot and len(files) == 1 and _has_a_column_for_each_ue(table, slot, keys):
            return _read_frames(table, slot, keys.row_filter)
        reader = LogReader(table, keys)
        _warn_of_subbands_as_users(table, reader.columns.sinr)
        logs += reader.read()
        notes += [f"{path.name}: {note}" if len(files) > 1 else note for note in table.notes]
        warnings += table.warnings
        unit = UNIT_WORDING[reader.columns.unit]
        kind = f"{reader.layout.name} log" if reader.layout else "log"
        columns = listing(reader.columns.sinr, MOST_NAMES)
        descriptions[f"{kind} with {unit} in '{columns}' by '{reader.columns.time}'"] = None
    shortest_s, longest_s = (pick(found.log.duration_s for found in logs) for pick in (min, max))
    held = sum(found.samples.held_s for found in logs) / sum(found.log.duration_s for found in logs)
    repeated = sum(found.samples.repeated_rows for found in logs)
    lasts = " to ".join(dict.fromkeys([f"{shortest_s:.6g}", f"{longest_s:.6g}"]))
    names = listing([found.user for found in logs], MOST_NAMES)
    users = f"{len(logs)} users ({names})" if len(logs) > 1 else f"1 user ({names})"
    note = f"{name}: {'; '.join(descriptions)}. {users}, {lasts} s. "
    note += f"A value was held over a gap for {held:.0%} of the time."
    if repeated:
        note += f" Samples that gave way to a later one with the same time: {repeated:,}."
    return ChannelFile(None, [found.log for found in logs], " ".join([note, *_first_few(notes)]), _first_few(warnings))
