"""Measured channels: a table with a row for each frame, or logs whose samples have times. See docs/traces.md."""

import fnmatch
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats
from experiments.errors import InputError
from experiments.files.table import MISSING, Header, Table, column_name
from experiments.files.times import is_time_name, read_times_s
from simulator import SinrLog

USER_NAMES = ("user", "ue", "imsi", "rnti", "ue_id", "user_id")
INDEX_NAME = re.compile(r"unnamed_\d+|index|level_0")
NOT_SINR_DB = re.compile(r"(^|_)(rsrp|rsrq|rssi|cqi|mcs|dbm|lin|linear|bler|speed|latitude|longitude|\w*rate)(\d|_|$)")
ANDROID_UNAVAILABLE = 2**31 - 1
LOWEST_PLAUSIBLE_DB, HIGHEST_PLAUSIBLE_DB = -50, 60


class LogKeys(NamedTuple):
    """The keys of `channel` that say how to read a log, and what they refer to."""

    sinr_column: str | None
    sinr_unit: str
    time_column: str | None
    time_unit: str
    user_column: str | None
    frame_s: float
    cqi_thresholds_db: tuple[float, ...]


class Layout(NamedTuple):
    name: str
    signature: frozenset[str]
    sinr: str
    sinr_unit: str
    time: str
    time_unit: str | None = None
    user: str | None = None
    attached: str | None = None
    carrier: str | None = None


LAYOUTS = (
    Layout("G-NetTrack", frozenset({"timestamp", "snr", "operatorname"}), "snr", "db", "timestamp"),
    Layout("srsRAN", frozenset({"time", "dl_snr"}), "dl_snr", "db", "time", "ms", attached="is_attached", carrier="cc"),
    Layout(
        "ns-3",
        frozenset({"time", "cellid", "imsi", "rsrp", "sinr"}),
        "sinr",
        "linear",
        "time",
        "s",
        user="imsi",
        carrier="componentcarrierid",
    ),
)


class SinrFiles(NamedTuple):
    """One of `table_db` and `logs` is given."""

    table_db: Floats | None
    logs: list[SinrLog] | None
    note: str
    warnings: list[str]

    @property
    def users(self) -> int:
        return len(self.logs or ()) if self.table_db is None else self.table_db.shape[1]


class _Log(NamedTuple):
    user: str
    log: SinrLog
    held_s: float
    repeated_rows: int


def natural_order(text: str) -> list[str | int]:
    """ue2 comes before ue10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", text.lower()))]


def _listing(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _is_sinr_name(name: str) -> bool:
    return bool(re.search(r"(^|_)si?nr(_|$)", name))


def _unit_in(name: str) -> str | None:
    parts = name.split("_")
    return "cqi" if "cqi" in parts else "db" if "db" in parts else "linear" if {"lin", "linear"} & {*parts} else None


def _doubt(name: str, sinr_db: Floats) -> str | None:
    """Why these values may not be SINR in dB."""
    finite = sinr_db[np.isfinite(sinr_db)]
    if NOT_SINR_DB.search(name) and not (_is_sinr_name(name) and _unit_in(name) == "db"):
        return f"'{name}' is not named like an SINR in dB"
    if finite.size and np.median(finite) < LOWEST_PLAUSIBLE_DB:
        return f"'{name}' is around {np.median(finite):.0f}, like a power in dBm"
    if finite.size and finite.min() >= 0 and finite.max() > HIGHEST_PLAUSIBLE_DB:
        return f"'{name}' is never negative and reaches {finite.max():.4g}, like a linear SINR"
    return None


def _is_remarks(cells: list[str]) -> bool:
    """Words and no number at all. A user whose values are merely missing must stay, and be reported."""
    if any(re.search(r"\d|^[+-]?inf", cell, re.IGNORECASE) for cell in cells):
        return False
    return any(cell.lower() not in MISSING for cell in cells)


def _read_frames(table: Table) -> SinrFiles:
    """A column `frame`, and one column for each user."""
    place, indices = f"{table.path}:{table.header_line}", list(filter(INDEX_NAME.fullmatch, table.columns))
    users = [name for name in table.columns if name not in ("frame", *indices) and not _is_remarks(table.text(name))]
    table.expect_only(["frame", *indices, *users])
    if not users:
        raise InputError(f"{place}: no column of SINR in dB beside 'frame'")
    for name in users:
        if is_time_name(name) or name == "user":
            advice = "to read another layout, set channel.sinr_column"
            raise InputError(f"{place}: '{name}': every column but 'frame' is a user's SINR; {advice}")
    frame = table.numbers("frame")
    in_order = frame == frame[0] + np.arange(len(frame))
    table.require("frame", in_order, "must go up by one from row to row (one row a frame, one column a user)")
    sinr_db = np.column_stack([table.numbers(name) for name in users])
    note = f"{table.path}: {len(frame):,} frames of SINR in dB, with one user for each of: {_listing(users)}."
    doubts = list(filter(None, map(_doubt, users, sinr_db.T)))
    advice = "If not, name the right column in channel.sinr_column, and its unit in channel.sinr_unit."
    warning = f"{table.path}: is every column a user's SINR in dB? {'; '.join(doubts[:3])}. {advice}"
    return SinrFiles(sinr_db, None, note, [warning] if doubts else [])


class _LogReader:
    """Decides what each column of one file is: by the keys, else by a known layout, else by its name."""

    def __init__(self, table: Table, keys: LogKeys) -> None:
        self._table, self._keys = table, keys
        self._place, names = f"{table.path}:{table.header_line}", list(table.columns)
        self.layout = layout = next((known for known in LAYOUTS if known.signature <= set(names)), None)
        if keys.sinr_column:
            self.sinr_names = self._named("sinr_column", keys.sinr_column)
        else:
            guesses = list(filter(_is_sinr_name, names)) or [name for name in names if _unit_in(name) == "cqi"]
            self.sinr_names = [layout.sinr] if layout else [self._only("sinr_column", "SINR", guesses)]
        if keys.time_column:
            self.time_name = self._named("time_column", keys.time_column)[0]
        else:
            guesses = list(filter(is_time_name, names)) or [name for name in names if name == "frame"]
            self.time_name = layout.time if layout else self._only("time_column", "time", guesses)
        self._user_name = layout.user if layout else next((name for name in USER_NAMES if name in names), None)
        if keys.user_column:
            self._user_name = self._named("user_column", keys.user_column)[0]
        self.sinr_names = [name for name in self.sinr_names if name not in (self.time_name, self._user_name)]
        unit = layout.sinr_unit if layout and self.sinr_names == [layout.sinr] else _unit_in("_".join(self.sinr_names))
        if keys.sinr_unit == "auto" and unit is None:
            advice = "set channel.sinr_unit to db, linear or cqi"
            raise InputError(f"{self._place}: the unit of '{_listing(self.sinr_names)}' is not known; {advice}")
        self.unit = str(unit) if keys.sinr_unit == "auto" else keys.sinr_unit
        self.doubts: list[str] = []

    def _named(self, key: str, typed: str) -> list[str]:
        found = [name for name in self._table.columns if _matches(name, typed)]
        if not found:
            columns = ", ".join(self._table.columns)
            raise InputError(f"{self._place}: channel.{key} is {typed!r}, but the columns are {columns:.300}")
        return found

    def _only(self, key: str, what: str, guesses: list[str]) -> str:
        if len(guesses) != 1:
            columns = ", ".join(guesses or self._table.columns)
            raise InputError(f"{self._place}: which column has the {what}? Set channel.{key} to one of {columns:.300}")
        return guesses[0]

    def _sinr_db(self, name: str) -> Floats:
        """NaN where there is no sample."""
        table = self._table
        values = table.numbers(name, missing=True)
        values[values == ANDROID_UNAVAILABLE] = np.nan
        absent = np.isnan(values)
        if self.unit == "linear":
            table.require(name, absent | (values >= 0), "is read as a linear SINR, which cannot be negative")
            with np.errstate(divide="ignore"):
                return 10 * np.log10(values)
        if self.unit == "cqi":
            table.require(name, absent | ((values >= 0) & (values <= 15)), "is read as a CQI, from 0 to 15")
            by_cqi_db = np.array([-np.inf, *self._keys.cqi_thresholds_db]) + 1e-9
            return np.where(absent, np.nan, by_cqi_db[np.nan_to_num(values).astype(int)])
        if doubt := _doubt(name, values):
            self.doubts.append(f"{table.path}: {doubt}, but is read as dB.")
        elif self.layout and name == self.layout.sinr and self.layout.sinr_unit == "linear":
            self.doubts.append(
                f"{table.path}: {self.layout.name} writes '{name}' as a linear SINR, but it is read as dB."
            )
        return values

    def _detached(self) -> np.typing.NDArray[np.bool_]:
        """srsRAN writes 0.0, which is not 0 dB, while the phone is not attached."""
        table, layout = self._table, self.layout
        if not layout or not layout.attached:
            return np.zeros(len(table.lines), bool)
        if layout.attached in table.columns and any(table.text(layout.attached)):
            return np.asarray(table.numbers(layout.attached, missing=True) == 0)
        return np.logical_and.accumulate(table.numbers(layout.sinr, missing=True) == 0)

    def read(self) -> list[_Log]:
        table, layout, keys = self._table, self.layout, self._keys
        if layout and layout.carrier in table.columns:
            carrier = table.numbers(str(layout.carrier))
            table.keep_rows((carrier == carrier.min()).tolist())
        usual_unit = layout.time_unit if layout and self.time_name == layout.time else None
        unit = usual_unit if keys.time_unit == "auto" else keys.time_unit
        time_s = read_times_s(table, self.time_name, unit, keys.frame_s, "set channel.time_unit")
        rows_of: dict[str, list[int]] = {}
        for row, user in enumerate(table.text(self._user_name) if self._user_name else [""] * len(time_s)):
            if self._user_name and not user:
                raise table.fault(row, self._user_name, "the cell is empty")
            rows_of.setdefault(user, []).append(row)
        logs, detached = [], self._detached()
        for name in self.sinr_names:
            sinr_db = self._sinr_db(name)
            for user in sorted(rows_of, key=natural_order):
                label = f"{self._user_name} {user}" if user else name if self.sinr_names[1:] else table.path.name
                logs.append(self._one_user(label, np.array(rows_of[user]), time_s, sinr_db, detached))
        return logs

    def _one_user(
        self,
        label: str,
        rows: np.typing.NDArray[np.intp],
        all_times_s: Floats,
        all_sinr_db: Floats,
        detached: np.typing.NDArray[np.bool_],
    ) -> _Log:
        time_s, sinr_db = all_times_s[rows], np.where(detached[rows], -np.inf, all_sinr_db[rows])
        if (falls := np.diff(time_s) < 0).any():
            advice = "sort the rows, or set channel.user_column if the file has several users"
            raise self._table.fault(rows[falls.argmax() + 1], self.time_name, f"the time goes back; {advice}")
        has_sample = ~np.isnan(sinr_db)
        has_sample &= np.logical_or.accumulate(has_sample & ~detached[rows])  # nothing before the first real sample
        steps_s = np.diff(np.unique(time_s))
        if not has_sample.any() or not steps_s.size:
            place = f"{self._table.path}:{self._table.lines[rows[0]]}"
            raise InputError(f"{place}: {label} needs an SINR, and rows at two different times")
        usual_step_s, end_s = float(np.median(steps_s)), time_s[-1]
        time_s, sinr_db = time_s[has_sample], sinr_db[has_sample]
        is_last_of_its_time = np.append(np.diff(time_s) > 0, True)
        time_s, sinr_db = time_s[is_last_of_its_time], sinr_db[is_last_of_its_time]
        lasts_s = np.diff(time_s, append=end_s + usual_step_s)
        held_s = float((lasts_s - usual_step_s)[lasts_s > 1.5 * usual_step_s].sum())
        log = SinrLog(time_s, sinr_db, end_s + usual_step_s - time_s[0])
        return _Log(label, log, held_s, int((~is_last_of_its_time).sum()))


def _matches(name: str, typed: str) -> bool:
    """A key's value may have the wildcard *."""
    if "*" not in typed:
        return name == column_name(typed)
    return fnmatch.fnmatchcase(name, "*".join(map(column_name, typed.split("*"))))


def _open(data: bytes, path: Path, keys: LogKeys) -> Table:
    typed = [name for name in (keys.sinr_column, keys.time_column, keys.user_column) if name]
    of_layouts = {name for layout in LAYOUTS for name in (*layout.signature, layout.attached, layout.carrier)}
    has_frames = []

    def fits(names: list[str]) -> bool:
        has_frames.append("frame" in names)
        has_time = any(is_time_name(name) or _matches(name, keys.time_column or "frame") for name in names)
        return has_frames[-1] or (has_time and len(names) > 1)

    def needed(name: str) -> bool:
        may_be_guessed = is_time_name(name) or _is_sinr_name(name) or _unit_in(name) == "cqi" or name in USER_NAMES
        return any(has_frames) or may_be_guessed or name in of_layouts or any(_matches(name, key) for key in typed)

    wording = (
        f"the column {keys.time_column}"
        if keys.time_column
        else "a column frame or time (channel.time_column names another)"
    )
    return Table(data, path, Header(wording, fits, needed, may_use_spaces=True))


def read_sinr_files(files: Mapping[Path, bytes], name: str, keys: LogKeys) -> SinrFiles:
    """`name` is the file or the pattern, as it was typed."""
    logs, warnings, descriptions = [], [], dict[str, None]()
    for path, data in files.items():
        table = _open(data, path, keys)
        has_keys = keys.sinr_column or keys.time_column or keys.user_column or keys.sinr_unit != "auto"
        if "frame" in table.columns and len(files) == 1 and not has_keys:
            return _read_frames(table)
        reader = _LogReader(table, keys)
        logs += reader.read()
        warnings += [f"{doubt} If it is not, set channel.sinr_unit." for doubt in reader.doubts]
        unit = {"db": "SINR in dB", "linear": "linear SINR", "cqi": "CQI"}[reader.unit]
        kind = f"{reader.layout.name} log" if reader.layout else "log"
        descriptions[f"{kind} with {unit} in '{_listing(reader.sinr_names)}' by '{reader.time_name}'"] = None
    shortest_s, longest_s = (pick(found.log.duration_s for found in logs) for pick in (min, max))
    held = sum(found.held_s for found in logs) / sum(found.log.duration_s for found in logs)
    repeated = sum(found.repeated_rows for found in logs)
    lasts = " to ".join(dict.fromkeys([f"{shortest_s:.6g}", f"{longest_s:.6g}"]))
    users = f"{len(logs)} user{'s' * (len(logs) > 1)} ({_listing([found.user for found in logs])})"
    note = f"{name}: {'; '.join(descriptions)}. {users}, {lasts} s. "
    note += f"A value was held over a gap for {held:.0%} of the time."
    if repeated:
        note += f" Samples that gave way to a later one with the same time: {repeated:,}."
    return SinrFiles(None, [found.log for found in logs], note, warnings[:3])
