"""One file of SINR samples with times: which rows count, and each user's log."""

import itertools
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from experiments.files.layouts import CARRIER_NAMES, CELL_NAMES, MAY_HOLD_DIRECTION, UPLINK_WORDS
from experiments.files.row_filter import MOST_NAMES
from experiments.files.sinr_columns import (
    LogKeys,
    choose_columns,
    doubt_about,
    is_measurement,
    layout_of,
    measured,
    sinr_db_by_cqi,
)
from experiments.files.table import Table
from experiments.files.times import (
    Samples,
    first_restart,
    read_times_s,
    rows_sharing_a_time,
    samples_of,
    side_by_side,
    whole_cqi,
)
from experiments.naming import listing
from simulator import SinrLog

PLACEHOLDERS = (-32768, -9999, -999, -200, -128, -99, 99, 127, 255, 999, 9999, 32767, 65535)
"""What loggers write for "not measured". No measured SINR in dB is exactly one of these."""
# Above this share of a UE's samples, those that share a time are no accident of the clock. A lower value would refuse
# drive tests that stamp some seconds twice. It is a round number, not a fit: two rows for each time give 0.5.
MANY_SHARED_TIMES = 0.2
MOST_LOG_VALUES = 2**26  # of times x subbands, which are more than the rows if each subband has times of its own
MOST_TIMES_EXAMINED = 1000  # in the search for the column that tells such samples apart

Rows = NDArray[np.intp]


class UserLog(NamedTuple):
    """One UE's log, with its label and what was mended in it."""

    user: str
    log: SinrLog
    samples: Samples


def natural_order(text: str) -> list[str | int]:
    """A key for sorting by which ue2 comes before ue10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", text.lower()))]


def _by_subband(rows: Rows, subband_of_row: NDArray[np.intp]) -> list[Rows]:
    """One UE's rows of each subband, in the file's order."""
    counts = np.bincount(subband_of_row[rows], minlength=subband_of_row.max() + 1)
    return np.split(rows[np.argsort(subband_of_row[rows], kind="stable")], counts.cumsum()[:-1])


def _what_is_lacking(column: str, time_s: Floats, values: Floats, detached: NDArray[np.bool_]) -> str | None:
    """Why one UE's rows cannot be replayed, if they cannot."""
    if not len(time_s):
        return "has no row"
    if detached.all():
        return "is never attached to a cell"
    if np.isnan(values[~detached]).all():
        return f"needs an SINR, but '{column}' has no value in any of its rows"
    if time_s.min() == time_s.max():
        has = "only one row" if len(time_s) == 1 else f"{len(time_s):,} rows with one time"
        return f"needs rows at two different times, but has {has}"
    return None


class LogReader:
    """The reader of one table of SINR samples with times.

    What it leaves out or mends goes into the table's notes, and what it cannot know into its warnings.
    """

    def __init__(self, table: Table, keys: LogKeys) -> None:
        self._table, self._keys, self.layout = table, keys, layout_of(table)
        table.drop_cut_row(self.layout.read_columns if self.layout else [])
        keys.row_filter.apply(table)
        self.columns = choose_columns(table, self.layout, keys)
        self._leave_out_uplink()
        if self.columns.user == "rnti" and "rnti" not in keys.row_filter.columns:
            self._leave_out([rnti == "0" for rnti in table.text("rnti")], "with RNTI 0, which is not attached yet")
        self._leave_out_further_carriers()

    def _warn(self, message: str) -> None:
        if (warning := f"{self._table.path}: {message}") not in self._table.warnings:
            self._table.warnings.append(warning)

    def _undecided(self, names: tuple[str, ...]) -> list[str]:
        """Those of these columns that the file has, and that no key speaks of."""
        decided = {*self._keys.row_filter.columns, self.columns.user, self.columns.subband, *self.columns.sinr}
        return [name for name in names if name in self._table.columns and name not in decided]

    def _leave_out(self, unwanted: list[bool], which: str) -> None:
        table = self._table
        if all(unwanted):
            raise table.refusal(f"there are only rows {which}; channel.sinr_filter can ask for them")
        if any(unwanted):
            table.notes.append(f"Rows {which}, were left out: {sum(unwanted):,}.")
            table.keep_rows([not is_unwanted for is_unwanted in unwanted])

    def _leave_out_uplink(self) -> None:
        for name in self._undecided(MAY_HOLD_DIRECTION):
            self._leave_out(
                [cell.lower() in UPLINK_WORDS for cell in self._table.text(name)], f"of the uplink, by '{name}'"
            )

    def _leave_out_further_carriers(self) -> None:
        table, user_name = self._table, self.columns.user
        for name in self._undecided(CARRIER_NAMES):
            carriers = table.text(name)
            pairs = list(zip(table.text(user_name) if user_name else [""] * len(carriers), carriers, strict=True))
            first_of: dict[str, str] = {}
            for user, carrier in sorted(set(pairs), key=lambda pair: (not pair[1], natural_order(pair[1]))):
                first_of.setdefault(user, carrier)
            further = [carrier not in ("", first_of[user]) for user, carrier in pairs]
            self._leave_out(further, f"beyond each user's first '{name}', which channel.sinr_filter can pick")

    def _rows_by_user(self) -> dict[str, list[int]]:
        """By the user's label, which is empty if the file has no column for it."""
        table, name = self._table, self.columns.user
        if name is None:
            return {"": list(range(len(table.lines)))}
        if "" in table.text(name):
            raise table.fault(table.text(name).index(""), name, "the cell is empty")
        labels = [f"{name} {user}" for user in table.text(name)]
        cell_name = next((cell for cell in CELL_NAMES if cell in table.columns), None)
        if name == "rnti" and cell_name and len(set(table.text(cell_name))) > 1:  # each cell assigns its own RNTIs
            in_cells = [f"cell {cell} {label}" for cell, label in zip(table.text(cell_name), labels, strict=True)]
            if not self._keys.user_column:
                labels = in_cells
            elif len(set(in_cells)) > len(set(labels)):
                self._warn("one RNTI in several cells is read as one user. Leave channel.user_column out to part them.")
        rows_of: dict[str, list[int]] = {}
        for row, label in enumerate(labels):
            rows_of.setdefault(label, []).append(row)
        return {label: rows_of[label] for label in sorted(rows_of, key=natural_order)}

    def _subband_of_row(self) -> NDArray[np.intp]:
        """Counted from 0. It is 0 in every row of a wideband log, and of one that has a single subband."""
        table, name = self._table, self.columns.subband
        if name is None or len(set(table.text(name))) == 1:
            return np.zeros(len(table.lines), np.intp)
        numbers = table.numbers(name)
        table.require(name, np.isfinite(numbers) & (numbers == np.rint(numbers)), "must be a whole number")
        present = np.unique(numbers)
        if present[0] not in (0, 1) or present[-1] - present[0] != len(present) - 1:
            held = listing((f"{number:g}" for number in present), 2 * MOST_NAMES)
            raise table.refusal(f"'{name}' must count the subbands from 0 or 1 and skip none, but it holds {held}")
        table.notes.append(f"'{name}' has {len(present)} values, counted from {present[0]:g}.")
        return np.asarray(numbers - present[0], np.intp)

    def _detached(self) -> NDArray[np.bool_]:
        """The rows in which an srsRAN UE is not attached. Its SNR is then 0.0, which is not 0 dB."""
        table, layout = self._table, self.layout
        if not layout or not layout.attached:
            return np.zeros(len(table.lines), bool)
        is_zero = np.nan_to_num(table.numbers(layout.sinr, missing=True)) == 0
        if layout.attached not in table.columns or not any(table.text(layout.attached)):
            return np.logical_and.accumulate(is_zero)
        attached = table.numbers(layout.attached, missing=True)
        if (attached > 0).any() or is_zero.all():
            return np.asarray(attached == 0)
        table.notes.append(f"'{layout.attached}' is never set, as on NR, so an SNR of 0 is taken to mean not attached.")
        return np.asarray(table.numbers(layout.sinr, missing=True) == 0)

    def _check_db(self, name: str, sinr_db: Floats) -> None:
        layout, sinr_db = self.layout, sinr_db[~np.isnan(sinr_db)]
        suspects = np.intersect1d(sinr_db, PLACEHOLDERS).tolist()
        if np.count_nonzero(sinr_db == 0) > len(sinr_db) / 2:
            suspects.append(0)
        # A simulator's SINR in dB may well pass 60, so a layout's own column is not judged by its values.
        if not (layout and name == layout.sinr) and (doubt := doubt_about(name, sinr_db)):
            self._warn(f"{doubt}, but is read as dB. If it is not, set channel.sinr_unit.")
        elif suspects:
            count, values = np.isin(sinr_db, suspects).sum(), "|".join(f"{value:g}" for value in suspects)
            self._warn(
                f"'{name}' is exactly {values} in {count:,} of {len(sinr_db):,} samples, which is read as dB. If that "
                f"means 'not measured', set channel.sinr_filter to {name}!={values}, or name another column."
            )

    def _values(self, name: str, detached: NDArray[np.bool_]) -> Floats:
        """In dB, or as CQIs. NaN where there is no sample."""
        table, values = self._table, measured(self._table, name)
        absent, advice = np.isnan(values), "The key channel.sinr_filter can leave such rows out"
        if self.columns.unit == "linear":
            table.require(name, absent | (values >= 0), "is read as a linear SINR, which cannot be negative", advice)
            with np.errstate(divide="ignore"):
                return 10 * np.log10(values)
        if self.columns.unit == "db":
            self._check_db(name, values[~detached])
            return values
        table.require(name, absent | ((values >= 0) & (values <= 15)), "is read as a CQI, from 0 to 15", advice)
        if (values[~absent] % 1).any():
            table.notes.append("Averaged CQIs were rounded up or down in turn, so that their mean stays.")
        if zeros := np.count_nonzero(values == 0):
            table.notes.append(
                f"Rows with CQI 0, an outage: {zeros:,}. If it means 'no report', set channel.sinr_filter to {name}!=0."
            )
        return values

    def _user_log(self, label: str, by_subband: list[Samples]) -> UserLog:
        if self.columns.unit == "cqi":
            by_cqi_db = sinr_db_by_cqi(self._keys.cqi_thresholds_db)
            by_subband = [one._replace(values=by_cqi_db[whole_cqi(one.values)]) for one in by_subband]
        times = len(np.unique(np.concatenate([one.time_s for one in by_subband])))
        if times * len(by_subband) > MOST_LOG_VALUES:
            size = f"{times:,} times x {len(by_subband):,} subbands"
            raise self._table.refusal(f"{label} has {size}, more than the limit of {MOST_LOG_VALUES:,}; use an array")
        samples = side_by_side(by_subband) if len(by_subband) > 1 else by_subband[0]
        return UserLog(label, SinrLog(samples.time_s, samples.values, samples.duration_s), samples)

    def _separating_column(self, shared: list[NDArray[np.intp]]) -> tuple[str | None, bool]:
        """The column that tells apart the rows of each shared time, and whether it is an index, as of a beam.

        An index has about as many values in all as there are rows at one time. A counter or a measurement has more.
        """
        shared = shared[:: len(shared) // MOST_TIMES_EXAMINED + 1]
        ends = np.cumsum([len(rows) for rows in shared]).tolist()
        values_in: dict[str, int] = {}
        for name, cells in self._table.whole_rows(np.concatenate(shared).tolist()).items():
            by_time = [cells[start:end] for start, end in itertools.pairwise([0, *ends])]
            if name not in self.columns.sinr and all(len(set(its)) > 1 for its in by_time):
                values_in[name] = len(set(cells))
        if not values_in:
            return None, False
        name = min(values_in, key=lambda name: (is_measurement(name), values_in[name]))
        return name, not is_measurement(name) and values_in[name] <= 2 * max(map(len, shared))

    def _must_spread(self, time_s: Floats, values: Floats, series: list[Rows]) -> bool:
        """Judge the samples of one UE that share a time. Returns whether they are so many that each must count."""
        shared, are_many = list[NDArray[np.intp]](), False
        for rows in filter(len, series):
            own = [rows[places] for places in rows_sharing_a_time(time_s[rows], values[rows])]
            surplus = sum(len(at_one_time) - 1 for at_one_time in own)
            are_many |= surplus >= max(2, MANY_SHARED_TIMES * np.count_nonzero(~np.isnan(values[rows])))
            shared += own
        if len(shared) < 2 and not are_many:
            return False
        name, is_index = self._separating_column(shared)
        problem = f"{sum(map(len, shared)):,} samples share their time and UE with others"
        if name:
            problem += f", and the column '{name}' tells them apart"
        advice = f"Pick one value with channel.sinr_filter, as in {name}=VALUE"
        if are_many and is_index and not self.layout:
            keys = "channel.subband_column, channel.user_column or channel.time_column"
            raise self._table.refusal(f"{problem}. {advice}, or name the column in {keys}")
        if are_many:
            otherwise = f" {advice}, if they are not one channel." if name else " No column tells them apart."
            self._warn(f"{problem}. They are replayed one after the other, evenly spaced.{otherwise}")
        elif is_index:
            self._warn(f"{problem}. Of each time, only the last is replayed. {advice}.")
        return are_many

    def _check_times(self, time_s: Floats, rows_of: dict[str, list[int]], series: list[Rows]) -> None:
        for rows in filter(len, series):
            if (restart := first_restart(time_s[rows])) is not None:
                advice = (
                    "sort the rows, or set channel.user_column or channel.sinr_filter if the file has several users"
                )
                raise self._table.fault(rows[restart], self.columns.time, f"the time goes back; {advice}")
        first_to_end = min(rows_of, key=lambda label: time_s[rows_of[label][-1]])
        last_to_start = max(rows_of, key=lambda label: time_s[rows_of[label][0]])
        if self.columns.user == "rnti" and time_s[rows_of[first_to_end][-1]] < time_s[rows_of[last_to_start][0]]:
            self._warn(
                f"{first_to_end} ends before {last_to_start} begins. They are replayed side by side as two users, but "
                "may be one phone, whose RNTI changes at a handover. If so, pick one with channel.sinr_filter."
            )

    def _note_repairs(self, found: list[Samples]) -> None:
        if leading_rows := sum(samples.leading_rows for samples in found):
            self._table.notes.append(f"Rows before a UE's first sample or attachment were skipped: {leading_rows:,}.")
        if late_rows := sum(samples.late_rows for samples in found):
            self._table.notes.append(f"Rows where the clock stepped back a little were put in order: {late_rows:,}.")
        if gaps_s := [gap_s for samples in found for gap_s in samples.closed_gaps_s]:
            self._table.notes.append(
                f"Gaps far beyond the log's step were closed: {len(gaps_s):,}, the longest of {max(gaps_s):,.0f} s."
            )

    def read(self) -> list[UserLog]:
        """The log of each UE that has enough samples, in the natural order of their labels."""
        table, layout, keys, columns = self._table, self.layout, self._keys, self.columns
        usual_unit = layout.time_unit if layout and columns.time == layout.time else None
        unit = usual_unit if keys.time_unit == "auto" else keys.time_unit
        time_s = read_times_s(table, columns.time, unit, keys.frame_s, "set channel.time_unit")
        rows_of, detached = self._rows_by_user(), self._detached()
        subband = self._subband_of_row()
        series_of = {user: _by_subband(np.array(rows), subband) for user, rows in rows_of.items()}
        all_series = [rows for series in series_of.values() for rows in series]
        found, unusable = [], []
        for name in columns.sinr:
            values = self._values(name, detached)
            spread = self._must_spread(time_s, values, all_series)
            self._check_times(time_s, rows_of, all_series)
            for user, series in series_of.items():
                label = f"{user} {name}".strip() if len(columns.sinr) > 1 else user or table.path.name
                cells = [(time_s[rows], values[rows], detached[rows]) for rows in series]
                lacks = [_what_is_lacking(name, *of_subband) for of_subband in cells]
                if lack := next(filter(None, lacks), None):
                    where = f" on subband {lacks.index(lack) + 1} of {len(lacks)}" if len(set(lacks)) > 1 else ""
                    unusable.append(f"{label} {lack}{where} (line {table.lines[rows_of[user][0]]})")
                else:
                    found.append(self._user_log(label, [samples_of(*of_subband, spread) for of_subband in cells]))
        reasons = listing(unusable, 3, "; ")
        if not found:
            raise table.refusal(reasons)
        if unusable:
            self._warn(f"users were left out: {reasons}. To leave users out yourself, set channel.sinr_filter.")
        self._note_repairs([user.samples for user in found])
        return found
