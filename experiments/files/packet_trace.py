"""A trace of packets or video frames: a time and a size for each."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats
from experiments.errors import InputError
from experiments.files.layouts import FLOW_NAMES, PACKET_LAYOUTS
from experiments.files.row_filter import MOST_NAMES, RowFilter
from experiments.files.table import Header, Table
from experiments.files.times import LONGEST_GAP_S, is_time_name, read_durations_s, read_times_s, unit_in_name
from experiments.naming import listing
from simulator import PacketTrace

PREFERRED_SIZES = ("size_bytes", "bytes", "length_bytes", "packet_bytes", "length", "size")
SIZE_NAME = re.compile(r"((packet|frame|burst)_)?((size|length|len)(_in)?(_(?P<unit>[a-z]+))?|(?P<bare>bits|bytes))")
BYTES_PER = {"byte": 1, "octet": 1, "bit": 1 / 8, "kbit": 125, "kbyte": 1000, "kib": 1024}
GAP_NAME = re.compile(r"(^|_)(next|delta|gap|previous|interarrival|inter_arrival)(_|$)")
PICTURE_TYPE = re.compile(r"I|P|B|PB|IDR|H", re.IGNORECASE)


class PacketFile(NamedTuple):
    """A packet trace, with what the user is told about it."""

    trace: PacketTrace
    note: str
    warnings: list[str]


def _names_without_header(cells: list[str]) -> list[str] | None:
    filled = [place for place, cell in enumerate(cells) if cell]
    for layout in PACKET_LAYOUTS:
        if layout.header_is_optional and len(filled) == len(layout.signature):
            names = dict(zip(filled, layout.signature, strict=True))
            if PICTURE_TYPE.fullmatch(cells[filled[layout.signature.index("type")]]):
                return [names.get(place, "") for place in range(len(cells))]
    return None


def _open(data: bytes, path: Path, row_filter: RowFilter) -> Table:
    known = {*FLOW_NAMES, *row_filter.columns, *(name for layout in PACKET_LAYOUTS for name in layout.meanings)}

    def fits(names: list[str]) -> bool:
        is_layout = any(set(layout.signature) <= set(names) for layout in PACKET_LAYOUTS)
        return is_layout or (any(map(is_time_name, names)) and any(map(SIZE_NAME.fullmatch, names)))

    def needed(name: str) -> bool:
        return is_time_name(name) or bool(SIZE_NAME.fullmatch(name)) or name in known

    wording = "the columns time_s (or time_ms) and size_bytes, and no video trace in a known layout either"
    return Table(data, path, Header(wording, fits, needed, _names_without_header, may_use_spaces=True))


def _sizes_bytes(table: Table, meanings: dict[str, str]) -> tuple[Floats, str]:
    """The sizes, and their column and unit in words."""
    sizes = {meaning: name for name, meaning in meanings.items() if SIZE_NAME.fullmatch(meaning)}
    meaning = next((preferred for preferred in PREFERRED_SIZES if preferred in sizes), next(iter(sizes)))
    name, parts = sizes[meaning], next(SIZE_NAME.finditer(meaning))
    unit = (parts["unit"] or parts["bare"] or "bytes").removesuffix("s")
    if unit not in BYTES_PER:  # b and kb among them, which people write for bits and for bytes
        raise InputError(
            f"{table.place}: the unit of '{name}' is not clear; call it size_bytes, size_bits or size_kbytes"
        )
    size_bytes = table.numbers(name) * BYTES_PER[unit]
    if BYTES_PER[unit] != 1:
        size_bytes = np.ceil(size_bytes.round(6))
    is_size = (size_bytes >= 0) & (size_bytes <= 1e9) & (size_bytes == np.rint(size_bytes))
    table.require(name, is_size, "must be a whole number of bytes, at most 1e9")
    return size_bytes, f"'{name}' ({unit}s)"


def _times_s(table: Table, meanings: dict[str, str]) -> tuple[Floats, float | None, str]:
    """The arrivals, the trace's duration if the file gives it, and the column in words."""
    times = [name for name, meaning in meanings.items() if is_time_name(meaning)]
    name = next((name for name in times if not GAP_NAME.search(meanings[name])), times[0])
    unit, advice = unit_in_name(meanings[name]), f"call it {name}_s or {name}_ms"
    if not GAP_NAME.search(meanings[name]):
        return read_times_s(table, name, unit, np.nan, advice), None, f"'{name}'"
    gap_s = read_durations_s(table, name, unit, np.nan, advice)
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


def read_packet_trace(data: bytes, path: Path, packet_filter: str | None = None) -> PacketFile:
    row_filter = RowFilter("traffic.packet_filter", packet_filter)
    table = _open(data, path, row_filter)
    layout = next((layout for layout in PACKET_LAYOUTS if set(layout.signature) <= table.columns.keys()), None)
    meanings = {name: layout.meanings.get(name, name) if layout else name for name in table.columns}
    table.drop_cut_row()  # a short last size is no sign of a cut: packets differ that much
    row_filter.apply(table)
    time_s, duration_s, time_column = _times_s(table, meanings)
    size_bytes, size_column = _sizes_bytes(table, meanings)
    order = np.argsort(time_s, kind="stable")
    order = order[size_bytes[order] > 0]
    try:
        trace = PacketTrace(time_s[order], size_bytes[order])
    except ValueError:
        raise InputError(f"{path}: a packet trace needs packets with a size at two different times") from None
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
