"""A trace of packets or video frames: a time and a size for each."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats
from experiments.errors import InputError
from experiments.files.layouts import FLOW_NAMES, PACKET_LAYOUTS
from experiments.files.row_filter import MOST_NAMES, RowFilter
from experiments.files.table import Table
from experiments.files.table_edges import Header, column_name, is_numeric
from experiments.files.times import LONGEST_GAP_S, is_time_name, read_durations_s, read_times_s, unit_in_name
from experiments.naming import listing
from simulator import PacketTrace

PREFERRED_SIZES = ("size_bytes", "bytes", "length_bytes", "packet_bytes", "length", "size")
SIZE_NAME = re.compile(
    r"((packet|pkt|frame|burst)_?)?((size|length|len)(_in)?(_(?P<unit>[a-z]+))?|(?P<bare>bits|bytes))"
)
BYTES_PER = {"byte": 1, "octet": 1, "bit": 1 / 8, "kbit": 125, "kbyte": 1000, "kib": 1024}
GAP_NAME = re.compile(r"(^|_)(next|delta|gap|previous|interarrival|inter_arrival|iat)(_|$)")
TIME_AND_SIZE = ("1", "2")
"""The columns of a file that has two numbers in each row, and no header."""
PICTURE_TYPE = re.compile(r"I|P|B|PB|IDR|H", re.IGNORECASE)


class PacketKeys(NamedTuple):
    """The keys of `traffic` that say how to read a packet trace."""

    packet_filter: str | None = None
    time_column: str | None = None
    time_unit: str = "auto"
    size_column: str | None = None
    size_unit: str = "auto"

    @property
    def are_numbers(self) -> bool:
        """Whether the keys count the columns from 1, as they must in a file without a header."""
        return all(key and key.isdecimal() for key in (self.time_column, self.size_column))


class PacketFile(NamedTuple):
    """A packet trace, with what the user is told about it."""

    trace: PacketTrace
    note: str
    warnings: list[str]


def _names_without_header(cells: list[str], keys: PacketKeys) -> list[str] | None:
    """The columns of a known layout, or else their numbers from 1, if these cells can be the first row."""
    filled = [place for place, cell in enumerate(cells) if cell]
    names: Sequence[str] | None = None
    if keys.are_numbers:
        places = [int(str(key)) - 1 for key in (keys.time_column, keys.size_column)]
        if all(0 <= place < len(filled) and is_numeric(cells[filled[place]]) for place in places):
            names = [str(place + 1) for place in range(len(filled))]
    elif len(filled) == len(TIME_AND_SIZE) and all(_is_one_number(cells[place]) for place in filled):
        names = TIME_AND_SIZE
    else:
        for layout in PACKET_LAYOUTS:
            fits = layout.header_is_optional and len(filled) == len(layout.signature)
            if fits and PICTURE_TYPE.fullmatch(cells[filled[layout.signature.index("type")]]):
                names = layout.signature
    if names is None:
        return None
    by_place = dict(zip(filled, names, strict=True))
    return [by_place.get(place, "") for place in range(len(cells))]


def _is_one_number(cell: str) -> bool:
    return is_numeric(cell) and " " not in cell


def _open(data: bytes, path: Path, keys: PacketKeys, row_filter: RowFilter) -> Table:
    typed = {column_name(key) for key in (keys.time_column, keys.size_column) if key}
    known = {*FLOW_NAMES, *TIME_AND_SIZE, *typed, *row_filter.columns}
    known |= {name for layout in PACKET_LAYOUTS for name in layout.meanings}

    def holds_time(name: str) -> bool:
        return is_time_name(name) or name == column_name(keys.time_column or TIME_AND_SIZE[0])

    def holds_size(name: str) -> bool:
        return bool(SIZE_NAME.fullmatch(name)) or name == column_name(keys.size_column or "size")

    def fits(names: list[str]) -> bool:
        is_layout = any(set(layout.signature) <= set(names) for layout in PACKET_LAYOUTS)
        return not keys.are_numbers and (is_layout or (any(map(holds_time, names)) and any(map(holds_size, names))))

    def needed(name: str) -> bool:
        return is_time_name(name) or bool(SIZE_NAME.fullmatch(name)) or name in known

    wording = (
        "a time and a size, such as time_s and size_bytes (traffic.time_column and traffic.size_column name "
        "others, or give their numbers from 1 if there is no header)"
    )
    stand_in = partial(_names_without_header, keys=keys)
    header = Header(wording, fits, needed, stand_in, may_use_spaces=True, is_time=holds_time)
    return Table(data, path, header._replace(may_be_unknown=not keys.are_numbers))


def _column(table: Table, key: str, typed: str | None, guesses: list[str]) -> str:
    """The column that the key names, or else the first guess."""
    columns = ", ".join(table.columns)
    if typed and column_name(typed) not in table.columns:
        raise InputError(f"{table.place}: traffic.{key} is {typed!r}, but the columns are {columns:.300}")
    if not typed and not guesses:
        what = key.removesuffix("_column")
        raise InputError(f"{table.place}: which column has the {what}? Set traffic.{key} to one of {columns:.300}")
    return column_name(typed) if typed else guesses[0]


def _sizes_bytes(table: Table, meanings: dict[str, str], keys: PacketKeys) -> tuple[Floats, str]:
    """The sizes, and their column and unit in words."""
    sizes = {meaning: name for name, meaning in meanings.items() if SIZE_NAME.fullmatch(meaning)}
    guesses = [sizes[meaning] for meaning in (*PREFERRED_SIZES, *sizes) if meaning in sizes]
    is_time_and_size = tuple(table.columns) == TIME_AND_SIZE
    name = _column(table, "size_column", keys.size_column, [TIME_AND_SIZE[1]] if is_time_and_size else guesses)
    parts = SIZE_NAME.fullmatch(meanings[name])
    stated = (parts["unit"] or parts["bare"] or "") if parts else meanings[name].rpartition("_")[2]
    named_unit = stated.removesuffix("s") if stated else "byte"  # a bare `size` or `length` is in bytes
    unit = named_unit if keys.size_unit == "auto" else keys.size_unit.removesuffix("s")
    if unit not in BYTES_PER:  # b and kb among them, which people write for bits and for bytes
        advice = "set traffic.size_unit to bytes, bits, kbytes or kbits"
        raise InputError(f"{table.place}: the unit of '{name}' is not clear; {advice}")
    if stated and BYTES_PER.get(named_unit, BYTES_PER[unit]) != BYTES_PER[unit]:
        table.warnings.append(
            f"{table.place}: '{name}' is read in {unit}s. If it is in {named_unit}s, leave traffic.size_unit out."
        )
    size_bytes = table.numbers(name) * BYTES_PER[unit]
    if BYTES_PER[unit] != 1:
        size_bytes = np.ceil(size_bytes.round(6))
    is_size = (size_bytes >= 0) & (size_bytes <= 1e9) & (size_bytes == np.rint(size_bytes))
    table.require(name, is_size, "must be a whole number of bytes, at most 1e9")
    return size_bytes, f"'{name}' ({unit}s)"


def _times_s(table: Table, meanings: dict[str, str], keys: PacketKeys) -> tuple[Floats, float | None, str]:
    """The arrivals, the trace's duration if the file gives it, and the column in words."""
    times = [name for name, meaning in meanings.items() if is_time_name(meaning) or name == TIME_AND_SIZE[0]]
    arrivals_first = sorted(times, key=lambda name: bool(GAP_NAME.search(meanings[name])))
    name = _column(table, "time_column", keys.time_column, arrivals_first)
    unit = unit_in_name(meanings[name]) if keys.time_unit == "auto" else keys.time_unit
    advice = "set traffic.time_unit"
    if not GAP_NAME.search(meanings[name]):
        return read_times_s(table, name, unit, None, advice), None, f"'{name}'"
    gap_s = read_durations_s(table, name, unit, advice)
    table.require(name, gap_s >= 0, "is a gap between packets, which cannot be negative")
    ends_s = np.cumsum(gap_s)
    if "next" in meanings[name]:
        return np.append(0, ends_s[:-1]), float(ends_s[-1]), f"'{name}' (the gap to the next)"
    return ends_s, None, f"'{name}' (the gap since the last)"


def _check_one_flow(table: Table, size_bytes: Floats, row_filter: RowFilter) -> None:
    for name in FLOW_NAMES:
        if name not in table.columns or name in row_filter.columns or len(set(table.text(name))) == 1:
            continue
        bytes_of = Counter[str]()
        for value, size in zip(table.text(name), size_bytes.tolist(), strict=True):
            bytes_of[value] += int(size)
        shares = [f"{value} ({size / bytes_of.total():.0%})" for value, size in bytes_of.most_common()]
        table.warnings.append(
            f"{table.path}: all packets are replayed as one user's downlink, but '{name}' has several values. "
            f"By their share of the bytes: {listing(shares, MOST_NAMES)}. "
            f"Set traffic.packet_filter to {name}=VALUE to pick the user's own."
        )
        return


def _check_times(table: Table, time_s: Floats, trace: PacketTrace) -> None:
    if steps_back := np.count_nonzero(np.diff(time_s) < 0):
        table.notes.append(f"The rows were sorted, as the time goes back in {steps_back:,} of them.")
    if "type" not in table.columns and steps_back > max(2, len(time_s) / 4):  # video is in the order of decoding
        advice = "If the times are gaps between packets, call their column time_delta_s."
        table.warnings.append(f"{table.path}: the time goes back in {steps_back:,} of {len(time_s):,} rows. {advice}")
    if (pause_s := np.diff(trace.time_s).max()) > max(LONGEST_GAP_S, 0.9 * trace.duration_s):
        advice = "If the file joins two recordings, keep one of them."
        table.warnings.append(f"{table.path}: one pause of {pause_s:,.0f} s is nearly all of the trace. {advice}")


def read_packet_trace(data: bytes, path: Path, keys: PacketKeys) -> PacketFile:
    """The packets in a file. Its columns and units are found by the keys, else by a known layout, else by name."""
    row_filter = RowFilter("traffic.packet_filter", keys.packet_filter)
    table = _open(data, path, keys, row_filter)
    layout = next((layout for layout in PACKET_LAYOUTS if set(layout.signature) <= table.columns.keys()), None)
    meanings = {name: layout.meanings.get(name, name) if layout else name for name in table.columns}
    table.drop_cut_row()  # a short last size is no sign of a cut: packets differ that much
    row_filter.apply(table)
    time_s, duration_s, time_column = _times_s(table, meanings, keys)
    size_bytes, size_column = _sizes_bytes(table, meanings, keys)
    order = np.argsort(time_s, kind="stable")
    order = order[size_bytes[order] > 0]
    if empty := len(time_s) - len(order):
        table.notes.append(f"Rows with a size of 0 were left out: {empty:,}.")
    if len(np.unique(time_s[order])) < 2:
        has = {0: "no packet is left", 1: "there is only one"}.get(len(order), f"all {len(order):,} have one time")
        raise table.refusal(f"a trace needs packets at two different times, but {has}")
    trace = PacketTrace(time_s[order], size_bytes[order])
    if duration_s and duration_s > trace.time_s[-1]:
        trace.duration_s = duration_s
    _check_one_flow(table, size_bytes, row_filter)
    _check_times(table, time_s, trace)
    mbps = 8e-6 * trace.size_bytes.sum() / trace.duration_s
    kind = f"{layout.name} trace" if layout else "trace"
    summary = (
        f"{path}: {kind} with {len(order):,} packets from {time_column} and {size_column}, "
        f"{mbps:.3g} Mb/s, repeated every {trace.duration_s:.6g} s."
    )
    return PacketFile(trace, " ".join([summary, *table.notes]), table.warnings)
