"""The packets that wait behind each queue's head, in about one byte for each frame with arrivals.

An overloaded queue holds most of its run's arrivals, so they are packed. An *entry* is some packets
of one size that arrived in one frame. It is written as up to three numbers of seven bits a byte:

    count x 8 + min(frames since the last entry, 3) x 2 + (1 if the size changed)
    the frames since the last entry, if they are 3 or more
    the size in bytes, if it changed

Each lane's bytes lie in a chain of pages, and all lanes share one pool of them.
"""

from typing import Any, NamedTuple

import numpy as np

from allocators.backend import inlined
from simulator.common.records import Records

PAGE_BYTES = 60
PAGE = np.dtype([("next", np.int32), ("bytes", np.uint8, (PAGE_BYTES,))], align=True)
LOG_FIELDS = [
    ("read_page", np.int32),
    ("read_byte", np.int32),
    ("write_page", np.int32),
    ("write_byte", np.int32),
    ("tail_frame", np.int32),
    ("tail_bytes", np.int32),
]
POOL = 0  # this page holds no data: its `next` starts the chain of free pages
LONG_GAP = 3


class LogEntry(NamedTuple):
    """Some packets of one size that arrived in one frame, as read from the log."""

    packets: int
    frame: int
    size_bytes: int
    next_page: int
    """Where the entry after it is written."""
    next_place: int


def new_pages(lanes: Records) -> Records:
    """A pool with one page for each lane."""
    lanes["read_page"] = lanes["write_page"] = np.arange(1, len(lanes) + 1)
    return np.zeros(len(lanes) + 1, PAGE)


def add_free_pages(pages: Records) -> None:
    """Grow the pool by an eighth. That is done in place, so that a large pool is never held twice."""
    size = len(pages)
    pages.resize(size + size // 8 + 64, refcheck=False)
    pages["next"][size:-1] = np.arange(size + 1, len(pages))
    pages["next"][-1], pages["next"][POOL] = pages["next"][POOL], size


@inlined
def has_free_page(pages: Records) -> bool:
    """An entry is shorter than a page, so one is enough to write it."""
    return bool(pages[POOL]["next"] != POOL)


@inlined
def _write_number(lane: Any, pages: Records, number: int) -> None:
    while True:
        page = pages[lane["write_page"]]
        page["bytes"][lane["write_byte"]] = number & 127 | (128 if number > 127 else 0)
        lane["write_byte"] += 1
        if lane["write_byte"] == PAGE_BYTES:
            page["next"] = lane["write_page"] = pages[POOL]["next"]
            pages[POOL]["next"], lane["write_byte"] = pages[lane["write_page"]]["next"], 0
        number >>= 7
        if number == 0:
            return


@inlined
def _read_number(pages: Records, page: int, place: int) -> tuple[int, int, int]:
    """The number that begins at this place of a page, and the page and the place after it."""
    number = shift = 0
    while True:
        byte = int(np.int64(pages[page]["bytes"][place]))
        place += 1
        if place == PAGE_BYTES:
            page, place = int(np.int64(pages[page]["next"])), 0
        number |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            return number, page, place


@inlined
def write_entry(lane: Any, pages: Records, frame: int, count: int, size_bytes: int) -> None:
    """Append an entry to this lane's log. The pool must have a free page."""
    gap, resized = frame - lane["tail_frame"], size_bytes != lane["tail_bytes"]
    _write_number(lane, pages, count * 8 + min(gap, LONG_GAP) * 2 + resized)
    if gap >= LONG_GAP:
        _write_number(lane, pages, gap)
    if resized:
        _write_number(lane, pages, int(np.int64(size_bytes)))


@inlined
def head_entry(lane: Any) -> LogEntry:
    """The entry at the head of this lane's queue."""
    return LogEntry(
        int(np.int64(lane["head_count"])),
        int(np.int64(lane["head_frame"])),
        int(np.int64(lane["head_bytes"])),
        int(np.int64(lane["read_page"])),
        int(np.int64(lane["read_byte"])),
    )


@inlined
def entry_after(entry: LogEntry, pages: Records) -> LogEntry:
    """The next entry in the log, which must exist. Nothing is changed."""
    first, page, place = _read_number(pages, entry.next_page, entry.next_place)
    gap, size_bytes = first >> 1 & 3, entry.size_bytes
    if gap == LONG_GAP:
        gap, page, place = _read_number(pages, page, place)
    if first & 1:
        size_bytes, page, place = _read_number(pages, page, place)
    return LogEntry(first >> 3, entry.frame + gap, size_bytes, page, place)


@inlined
def advance_head(lane: Any, pages: Records) -> None:
    """Make the next entry the lane's head."""
    entry, page = entry_after(head_entry(lane), pages), lane["read_page"]
    if entry.next_page != page:  # that page has been read, and is free again
        pages[page]["next"], pages[POOL]["next"] = pages[POOL]["next"], page
    lane["head_count"], lane["head_frame"], lane["head_bytes"] = entry.packets, entry.frame, entry.size_bytes
    lane["read_page"], lane["read_byte"] = entry.next_page, entry.next_place
