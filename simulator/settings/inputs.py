"""What the names of files and modules in a scenario stand for. The simulator opens nothing itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allocators import CustomUtility
from allocators.backend import Floats, as_floats, canonical, own_traceback, unknown
from simulator.settings.link import AMC_TABLES, AmcTable
from simulator.settings.scenario import Scenario
from simulator.settings.sections import SettingError


def _series(time_s: ArrayLike, name: str, values: ArrayLike) -> tuple[Floats, Floats]:
    times, numbers = as_floats("time_s", time_s), as_floats(name, values)
    if times.ndim != 1 or not times.size or times.shape != numbers.shape:
        raise ValueError(f"time_s and {name} need one value for each sample, got {times.shape} and {numbers.shape}")
    if not np.isfinite(times).all() or (np.diff(times) < 0).any() or np.isnan(numbers).any():
        raise ValueError(f"time_s must be finite and must not fall, and {name} must not be NaN")
    return times - times[0], numbers


def _duration_s(time_s: Floats) -> float:
    """The last sample lasts for the usual step between two."""
    steps_s = np.diff(np.unique(time_s))
    return float(time_s[-1] + np.median(steps_s)) if steps_s.size else 0.0


class SinrLog:
    """One user's measured SINR. Each sample holds until the next, and the first is at time 0.

    Args:
        time_s: the time of each sample, in order.
        sinr_db: its SINR; -inf is an outage.
        duration_s: how long the log lasts. By default, the last sample holds for the median step.
    """

    def __init__(self, time_s: ArrayLike, sinr_db: ArrayLike, duration_s: float | None = None) -> None:
        self.time_s, self.sinr_db = _series(time_s, "sinr_db", sinr_db)
        self.duration_s = _duration_s(self.time_s) if duration_s is None else float(duration_s)
        if not self.time_s[-1] < self.duration_s < np.inf:
            raise ValueError("a log needs samples at two different times, or a duration_s beyond its last sample")

    def frames(self, frame_s: float) -> int:
        """How many frames of this length start within the log."""
        return int(np.ceil(self.duration_s / frame_s * (1 - 1e-9)))


class PacketTrace:
    """Packets or video frames to replay. The first is at time 0, and the trace repeats after `duration_s`.

    Args:
        time_s: the arrival of each packet, in order.
        size_bytes: its size: a whole number, 1 or more.
    """

    def __init__(self, time_s: ArrayLike, size_bytes: ArrayLike) -> None:
        self.time_s, self.size_bytes = _series(time_s, "size_bytes", size_bytes)
        self.duration_s = _duration_s(self.time_s)
        if not self.duration_s:
            raise ValueError("a packet trace needs packets at two different times")
        if not ((self.size_bytes >= 1) & (self.size_bytes <= 1e9) & (self.size_bytes % 1 == 0)).all():
            raise ValueError("size_bytes must be whole numbers from 1 to 1e9")


@dataclass(frozen=True)
class Inputs:
    """Data and code that a scenario refers to by name.

    Args:
        amc: the ideal link's modes, in place of the table that `amc` names.
        sinr_db: a channel to replay, of shape (frames, users).
        utility: the function that `utility.name` names.
        sinr_logs: a channel to replay by time, with a log for each user.
        packet_traces: for the traffic model `trace`, by the value of `traffic.packet_trace`.
        parts: your own `FadingModel` and `TrafficModel` classes, by the value of `channel.fading` or
            `traffic.model`. Such a value has a colon, as in `mine:Nakagami`.
        recorders: your own `Recorder` classes. Their metrics are always measured.
    """

    amc: AmcTable | None = None
    sinr_db: Floats | None = None
    utility: CustomUtility | None = None
    sinr_logs: Sequence[SinrLog] | None = None
    packet_traces: Mapping[str, PacketTrace] = field(default_factory=dict)
    parts: Mapping[str, type] = field(default_factory=dict)
    recorders: Sequence[type] = ()

    def amc_table(self, scenario: Scenario) -> AmcTable:
        """The ideal link's modes in this scenario."""
        table = self.amc or AMC_TABLES.get(canonical(scenario.amc))
        if table is None:
            raise SettingError("amc", unknown("AMC table", scenario.amc, [*AMC_TABLES, "file.csv"]))
        return table

    def trace_db(self, scenario: Scenario) -> Floats | None:
        """`sinr_db`, once it or the logs are known to fit the scenario."""
        if self.sinr_db is not None:
            frames, users = self.sinr_db.shape
            if scenario.link.uses_mcs_table and np.isnan(self.sinr_db).any():
                raise SettingError("channel.sinr_trace", "holds NaN; write an outage as -inf")
        elif self.sinr_logs is not None:
            users = len(self.sinr_logs)
            frames = min((log.frames(scenario.frame.duration_s) for log in self.sinr_logs), default=0)
        elif scenario.channel.sinr_trace:
            raise SettingError("channel.sinr_trace", "pass the trace as Inputs(sinr_db=...) or Inputs(sinr_logs=...)")
        else:
            return None
        if scenario.network.is_on:
            raise SettingError("channel.sinr_trace", "a trace has its interference in it, and cannot be in a network")
        if users != scenario.users:
            raise SettingError("channel.sinr_trace", f"has {users} users, but `users` is {scenario.users}")
        if frames < scenario.frames and not (frames and scenario.channel.random_start):
            advice = "shorten the run, or set channel.random_start: true to repeat the trace"
            raise SettingError(
                "channel.sinr_trace", f"has {frames} frames, but `frames` is {scenario.frames}; {advice}"
            )
        return self.sinr_db

    def packet_trace(self, name: str) -> PacketTrace:
        """The trace that `traffic.packet_trace` calls by this name."""
        if name not in self.packet_traces:
            raise SettingError(
                "traffic.packet_trace", f"pass it as Inputs(packet_traces={{{name!r}: PacketTrace(...)}})"
            )
        return self.packet_traces[name]


class OwnPart:
    """An instance of a user's own fading model, traffic model or recorder. Its errors are reported with its name.

    The setting `key` named the class, which must derive from `base`.
    """

    def __init__(
        self, key: str, cls: object, base: type, arguments: tuple[Any, ...], parameters: dict[str, Any]
    ) -> None:
        self._key, self._cls = key, checked_class(key, cls, base)
        self.instance = self.call(lambda: self._cls(*arguments, **parameters))

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            raise self.fault(f"raised\n{own_traceback(error)}") from None

    def fault(self, message: str) -> SettingError:
        return SettingError(self._key, f"{self._cls.__name__} {message}")


def checked_class(key: str, cls: object, base: type) -> Any:
    """The class, if it is a complete subclass of `base`. Otherwise raises SettingError at `key`."""
    if cls is None:
        raise SettingError(key, "pass the class under this name in Inputs(parts={...})")
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise SettingError(key, f"{getattr(cls, '__name__', cls)} is not a subclass of simulator.{base.__name__}")
    if missing := sorted(getattr(cls, "__abstractmethods__", ())):
        raise SettingError(key, f"{cls.__name__} must define the method {missing[0]}")
    return cls
