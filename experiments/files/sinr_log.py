"""One file of SINR samples with times: which column is which, and each user's log."""

import fnmatch
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats
from experiments.errors import InputError
from experiments.files.table import Header, Table, column_name
from experiments.files.times import is_time_name, read_times_s
from experiments.naming import listing
from simulator import SinrLog

USER_NAMES = ("user", "ue", "imsi", "rnti", "ue_id", "user_id")
NOT_SINR_DB = re.compile(r"(^|_)(rsrp|rsrq|rssi|cqi|mcs|dbm|lin|linear|bler|speed|latitude|longitude|\w*rate)(\d|_|$)")
MOST_NAMES = 8  # in a message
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


class UserLog(NamedTuple):
    user: str
    log: SinrLog
    held_s: float
    repeated_rows: int


def natural_order(text: str) -> list[str | int]:
    """ue2 comes before ue10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", text.lower()))]


def _is_sinr_name(name: str) -> bool:
    return bool(re.search(r"(^|_)si?nr(_|$)", name))


def _unit_in(name: str) -> str | None:
    parts = name.split("_")
    return "cqi" if "cqi" in parts else "db" if "db" in parts else "linear" if {"lin", "linear"} & {*parts} else None


def doubt_about(name: str, sinr_db: Floats) -> str | None:
    """Why these values may not be SINR in dB."""
    finite = sinr_db[np.isfinite(sinr_db)]
    if NOT_SINR_DB.search(name) and not (_is_sinr_name(name) and _unit_in(name) == "db"):
        return f"'{name}' is not named like an SINR in dB"
    if finite.size and np.median(finite) < LOWEST_PLAUSIBLE_DB:
        return f"'{name}' is around {np.median(finite):.0f}, like a power in dBm"
    if finite.size and finite.min() >= 0 and finite.max() > HIGHEST_PLAUSIBLE_DB:
        return f"'{name}' is never negative and reaches {finite.max():.4g}, like a linear SINR"
    return None


class LogReader:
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
            raise InputError(
                f"{self._place}: the unit of '{listing(self.sinr_names, MOST_NAMES)}' is not known; {advice}"
            )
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
        if doubt := doubt_about(name, values):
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

    def read(self) -> list[UserLog]:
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
    ) -> UserLog:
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
        return UserLog(label, log, held_s, int((~is_last_of_its_time).sum()))


def _matches(name: str, typed: str) -> bool:
    """A key's value may have the wildcard *."""
    if "*" not in typed:
        return name == column_name(typed)
    return fnmatch.fnmatchcase(name, "*".join(map(column_name, typed.split("*"))))


def open_sinr_table(data: bytes, path: Path, keys: LogKeys) -> Table:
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
