"""The time axis of a log: reading a column of times, and putting one UE's samples in order on it."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from experiments.errors import InputError
from experiments.files.layouts import SLOT_NAMES
from experiments.files.table import Table

DAY_S = 86_400
SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {"sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "millis": "ms", "milliseconds": "ms"}
_SPELLINGS |= {"µs": "us", "μs": "us", "usec": "us"} | {unit: unit for unit in SECONDS_PER}
_SPELLINGS |= dict.fromkeys(SLOT_NAMES, "frame")
# Only dates that start with the year: 01/02/2024 is another day on the other side of the Atlantic.
_DATE = r"(?:(\d{4})[-./](\d\d?)[-./](\d\d?)[T_ ]\s*)"
_STAMP = re.compile(_DATE + r"(\d\d?)[:.-](\d\d)[:.-](\d\d(?:[.,]\d+)?)(Z|[+-]\d\d:?\d\d)?")
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
# In sampling intervals. A larger value lets a second recording be sorted into the first; a smaller one refuses logs
# whose clock was corrected. It is a round number, not a fit.
LONGEST_STEP_BACK = 10
# A gap is closed only if it passes both: a simulator logs every slot, and a second without traffic is still part of
# its run. These are round numbers too.
LONGEST_GAP_STEPS, LONGEST_GAP_S = 1000, 60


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


def read_times_s(table: Table, column: str, unit: str | None, frame_s: float | None, advice: str) -> Floats:
    """A column of numbers, dates or clock times, in seconds.

    `unit` is a key of SECONDS_PER, `frame`, or None if the column's name must show it. `advice` says how to give it.
    """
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


def read_durations_s(table: Table, column: str, unit: str | None, advice: str) -> Floats:
    """A column of lengths of time, in seconds. The arguments are those of `read_times_s`."""
    return _finite_numbers(table, column) * _seconds_per_unit(table, column, unit, None, advice)


def _finite_numbers(table: Table, column: str) -> Floats:
    table.require(column, np.array(["%" not in cell for cell in table.text(column)]), "is a time, not a percentage")
    numbers = table.numbers(column)
    table.require(column, np.isfinite(numbers), "must be finite")
    return numbers


def _seconds_per_unit(table: Table, column: str, unit: str | None, frame_s: float | None, advice: str) -> float:
    named = unit_in_name(column)
    unit = _SPELLINGS[unit] if unit else named
    if unit is None or (unit == "frame" and frame_s is None):
        raise InputError(f"{table.place}: the unit of the column '{column}' is not known; {advice}")
    if named in SECONDS_PER and unit != named:
        table.warnings.append(
            f"{table.place}: '{column}' is read in {unit}. If its name is right, {advice} to {named}."
        )
    return frame_s if unit == "frame" and frame_s else SECONDS_PER[unit]


class Samples(NamedTuple):
    """One UE's samples in order, one for each time, with counts of what was mended."""

    time_s: Floats
    values: Floats
    """By (samples,), or by (samples, subbands)."""
    duration_s: float
    held_s: float
    """For how long a value stands in for missing ones."""
    leading_rows: int
    """Rows before the first sample."""
    repeated_rows: int
    late_rows: int
    closed_gaps_s: list[float]


def _late_by_s(time_s: Floats) -> Floats:
    return np.maximum.accumulate(time_s) - time_s


def first_restart(time_s: Floats) -> int | None:
    """The first row whose time goes back by more, or more often, than a clock that is being corrected."""
    late_by_s = _late_by_s(time_s)
    if not late_by_s.any():
        return None
    is_frequent = np.count_nonzero(late_by_s) > max(1, len(time_s) / 3)
    allowed_s = 0 if is_frequent else LONGEST_STEP_BACK * np.median(np.diff(np.unique(time_s)))
    too_late = late_by_s > allowed_s
    return int(too_late.argmax()) if too_late.any() else None


def _close_gaps(time_s: Floats) -> tuple[Floats, list[float]]:
    """The times with each very long gap cut to one step, and how long those gaps were."""
    steps_s = np.diff(time_s, prepend=time_s[0])
    step_s = np.quantile(steps_s[steps_s > 0], 0.5, method="lower")
    is_gap = steps_s > max(LONGEST_GAP_STEPS * step_s, LONGEST_GAP_S)
    return time_s - np.cumsum(np.where(is_gap, steps_s - step_s, 0)), steps_s[is_gap].tolist()


def rows_sharing_a_time(time_s: Floats, values: Floats) -> list[NDArray[np.intp]]:
    """For each time at which the samples disagree, the rows of those samples."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    if not len(rows):
        return []
    starts = np.flatnonzero(np.diff(time_s[rows], prepend=-np.inf))
    disagree = np.maximum.reduceat(values[rows], starts) > np.minimum.reduceat(values[rows], starts)
    ends = np.append(starts[1:], len(rows))
    return [rows[start:end] for start, end in zip(starts[disagree], ends[disagree], strict=True)]


def _spread_evenly(time_s: Floats, step_s: float) -> Floats:
    """Sorted times, with those that are equal spaced evenly over one step, or up to the next time if that is sooner."""
    distinct_s, first_row, which, count = np.unique(time_s, return_index=True, return_inverse=True, return_counts=True)
    span_s = np.minimum(np.diff(distinct_s, append=np.inf), step_s)
    return np.asarray(time_s + (np.arange(len(time_s)) - first_row[which]) * (span_s / count)[which])


def samples_of(time_s: Floats, values: Floats, detached: NDArray[np.bool_], spread: bool) -> Samples:
    """One UE's rows as samples that can be replayed. They must have two times, and a sample while attached.

    Args:
        time_s: the time of each row.
        values: its sample, or NaN where nothing was measured.
        detached: where the UE has no cell. The sample there becomes -inf.
        spread: whether samples that share a time are replayed in turn. Otherwise the last of them counts.
    """
    late_rows, order = int(np.count_nonzero(_late_by_s(time_s))), np.argsort(time_s, kind="stable")
    time_s, values, detached = time_s[order], np.where(detached, -np.inf, values)[order], detached[order]
    has_begun = np.logical_or.accumulate(~np.isnan(values) & ~detached)
    has_sample = ~np.isnan(values) & has_begun
    time_s, closed_gaps_s = _close_gaps(time_s)
    usual_step_s = float(np.median(np.diff(np.unique(time_s))))
    end_s = time_s[-1] + usual_step_s
    time_s, values = time_s[has_sample], values[has_sample]
    if spread:
        time_s = _spread_evenly(time_s, usual_step_s)
    is_last_of_its_time = np.append(np.diff(time_s) > 0, True)
    time_s, values = time_s[is_last_of_its_time], values[is_last_of_its_time]
    lasts_s = np.diff(time_s, append=end_s)
    return Samples(
        time_s,
        values,
        duration_s=end_s - time_s[0],
        held_s=float((lasts_s - usual_step_s)[lasts_s > 1.5 * usual_step_s].sum()),
        leading_rows=int(np.count_nonzero(~has_begun)),
        repeated_rows=int(np.count_nonzero(~is_last_of_its_time)),
        late_rows=late_rows,
        closed_gaps_s=closed_gaps_s,
    )


def side_by_side(by_subband: list[Samples]) -> Samples:
    """One UE's samples of each subband, as one series with a column for each.

    A subband that has no sample at one of the times holds its last one, or has its first one early.
    """
    time_s = np.unique(np.concatenate([samples.time_s for samples in by_subband]))
    columns = [one.values[np.maximum(np.searchsorted(one.time_s, time_s, side="right") - 1, 0)] for one in by_subband]
    return Samples(
        time_s,
        np.column_stack(columns),
        duration_s=max(one.time_s[0] + one.duration_s for one in by_subband) - time_s[0],
        held_s=float(np.mean([one.held_s + one.time_s[0] - time_s[0] for one in by_subband])),
        leading_rows=sum(one.leading_rows for one in by_subband),
        repeated_rows=sum(one.repeated_rows for one in by_subband),
        late_rows=sum(one.late_rows for one in by_subband),
        closed_gaps_s=by_subband[0].closed_gaps_s,
    )


def whole_cqi(cqi: Floats) -> NDArray[np.intp]:
    """Round averaged CQIs so that their mean stays: each rounding error is carried to the next sample."""
    fraction, whole = np.modf(np.maximum(cqi, 0))
    rounded_up = np.diff(np.floor(np.cumsum(fraction) + 0.5), prepend=0)
    return np.asarray(whole + rounded_up, dtype=np.intp)
