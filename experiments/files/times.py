"""A column of times, as numbers with a unit, as dates, or as clock times."""

import re
from datetime import UTC, datetime

import numpy as np

from allocators.backend import Floats
from experiments.errors import InputError
from experiments.files.table import Table

DAY_S = 86_400
SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {"sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "millis": "ms", "milliseconds": "ms"}
_SPELLINGS |= {"µs": "us", "μs": "us", "usec": "us", "frame": "frame"} | {unit: unit for unit in SECONDS_PER}
# Only dates that start with the year: 01/02/2024 is another day on the other side of the Atlantic.
_DATE = r"(?:(\d{4})[-./](\d\d?)[-./](\d\d?)[T_ ]\s*)"
_STAMP = re.compile(_DATE + r"(\d\d?)[:.-](\d\d)[:.-](\d\d(?:[.,]\d+)?)(Z|[+-]\d\d:?\d\d)?")
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")


def is_time_name(name: str) -> bool:
    return name.partition("_")[0] in ("time", "timestamp", "t", "datetime")


def unit_in_name(name: str) -> str | None:
    return _SPELLINGS.get(name.rpartition("_")[2])


def _stamp_s(cell: str, origin: list[datetime]) -> float:
    """Seconds since the first date, which is put in `origin`: a small number keeps its digits."""
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    stamp = _STAMP.fullmatch(cell)
    if not stamp:
        raise ValueError("write a date with the year first and with seconds, as 2024-05-09 14:02:10")
    zone = datetime.strptime(stamp[7], "%z").tzinfo if stamp[7] else UTC
    year, month, day, hour, minute = map(int, stamp.groups()[:5])
    moment = datetime(year, month, day, hour, minute, tzinfo=zone)
    origin[:] = origin or [moment]
    return (moment - origin[0]).total_seconds() + float(stamp[6].replace(",", "."))


def read_times_s(table: Table, column: str, unit: str | None, frame_s: float, advice: str) -> Floats:
    """`unit` is a key of SECONDS_PER, `frame`, or None if the column must show it. `advice` says how to give it."""
    cells = table.text(column)
    if ":" in cells[0] or _STAMP.fullmatch(cells[0]):
        times_s, origin = np.empty(len(cells)), list[datetime]()
        for row, cell in enumerate(cells):
            try:
                times_s[row] = _stamp_s(cell, origin)
            except ValueError as error:
                raise table.fault(row, column, f"{cell!r:.60} is not a time: {error}") from None
        if not origin:  # clock times without a date start again at midnight
            times_s += DAY_S * np.cumsum(np.diff(times_s, prepend=times_s[0]) < 3600 - DAY_S)
        return times_s
    numbers = _finite_numbers(table, column)
    return np.asarray((numbers - numbers.min()) * _seconds_per_unit(table, column, unit, frame_s, advice))


def read_durations_s(table: Table, column: str, unit: str | None, frame_s: float, advice: str) -> Floats:
    """Like `read_times_s`, for lengths of time, which have no origin."""
    return _finite_numbers(table, column) * _seconds_per_unit(table, column, unit, frame_s, advice)


def _finite_numbers(table: Table, column: str) -> Floats:
    table.require(column, np.array(["%" not in cell for cell in table.text(column)]), "is a time, not a percentage")
    numbers = table.numbers(column)
    table.require(column, np.isfinite(numbers), "must be finite")
    return numbers


def _seconds_per_unit(table: Table, column: str, unit: str | None, frame_s: float, advice: str) -> float:
    named = unit_in_name(column)
    unit = unit or named
    if unit is None:
        raise InputError(f"{table.place}: the unit of the column '{column}' is not known; {advice}")
    if named in SECONDS_PER and unit != named:
        table.warnings.append(
            f"{table.place}: '{column}' is read in {unit}. If its name is right, {advice} to {named}."
        )
    return frame_s if unit == "frame" else SECONDS_PER[unit]
