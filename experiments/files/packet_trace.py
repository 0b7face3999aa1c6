"""A trace of packets or video frames: a time and a size for each."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.errors import InputError
from experiments.files.table import Header, Table
from experiments.files.times import is_time_name, read_times_s
from simulator import PacketTrace

SIZE_NAMES = ("size_bytes", "bytes", "length_bytes", "packet_bytes", "length", "size")
WIRESHARK = {"no", "time", "protocol", "length"}


class PacketFile(NamedTuple):
    trace: PacketTrace
    note: str


def _video_names(cells: list[str]) -> list[str] | None:
    """The video traces that LTE-Sim ships have no header. A row is known by its picture type, after the index."""
    filled = [place for place, cell in enumerate(cells) if cell]
    if len(filled) not in (3, 4) or not re.fullmatch(r"I|P|B|PB|IDR", cells[filled[-3]], re.IGNORECASE):
        return None
    names = dict(zip(reversed(filled), ["size_bytes", "time_ms", "type", "index"], strict=False))
    return [names.get(place, "") for place in range(len(cells))]


def read_packet_trace(data: bytes, path: Path) -> PacketFile:
    header = Header(
        "the columns time_s (or time_ms) and size_bytes, and no video trace of index, type, ms and bytes either",
        lambda names: any(map(is_time_name, names)) and any(name in SIZE_NAMES for name in names),
        lambda name: is_time_name(name) or name in SIZE_NAMES,
        _video_names,
        may_use_spaces=True,
    )
    table = Table(data, path, header)
    time_name, size_name = next(filter(is_time_name, table.columns)), next(n for n in SIZE_NAMES if n in table.columns)
    unit = "s" if table.columns.keys() >= WIRESHARK else None
    time_s = read_times_s(table, time_name, unit, np.nan, "call it time_s or time_ms")
    size_bytes = table.numbers(size_name)
    is_size = (size_bytes >= 0) & (size_bytes <= 1e9) & (size_bytes == np.rint(size_bytes))
    table.require(size_name, is_size, "must be a whole number of bytes, at most 1e9")
    order = np.argsort(time_s, kind="stable")  # video with B frames is listed in the order of decoding
    order = order[size_bytes[order] > 0]
    try:
        trace = PacketTrace(time_s[order], size_bytes[order])
    except ValueError:
        raise InputError(f"{path}: a packet trace needs packets with a size at two different times") from None
    mbps = 8e-6 * trace.size_bytes.sum() / trace.duration_s
    columns = f"'{time_name}' and '{size_name}' (bytes)"
    return PacketFile(
        trace,
        f"{path}: {len(order):,} packets from {columns}, {mbps:.3g} Mb/s, repeated every {trace.duration_s:.6g} s.",
    )
