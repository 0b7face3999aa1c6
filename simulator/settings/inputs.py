"""What the names of files and modules in a scenario stand for. The simulator opens nothing itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators import CustomUtility
from allocators.backend import Floats, as_floats, canonical, own_traceback, unknown
from simulator.settings.antennas import check_matrix_model
from simulator.settings.link import AMC_TABLES, AmcTable
from simulator.settings.scenario import Scenario
from simulator.settings.sections import SettingError

SINR_AXES = ("drops", "slots", "ues", "subbands")
MATRIX_AXES = (*SINR_AXES, "receive", "transmit")


class ChannelArray(Protocol):
    """A NumPy array, or an object that reads the parts of one on demand and has all of SINR_AXES or MATRIX_AXES."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: tuple[int, NDArray[np.intp], slice], /) -> NDArray[Any]:
        """The values of one drop, at some samples, for a range of UEs."""


def with_all_axes(array: ChannelArray) -> ChannelArray:
    """The array with an axis of drops and one of subbands, each of length 1 if it had none."""
    if len(array.shape) in (len(SINR_AXES), len(MATRIX_AXES)):
        return array
    values = np.asarray(array)
    return values[None, :, :, None] if values.ndim == 2 else values[None]


def _series(time_s: ArrayLike, name: str, values: ArrayLike, most_axes: int = 1) -> tuple[Floats, Floats]:
    times, numbers = as_floats("time_s", time_s), as_floats(name, values)
    if times.ndim != 1 or not numbers.size or times.shape != numbers.shape[:1] or numbers.ndim > most_axes:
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
        sinr_db: its SINR, by (samples,) or by (samples, subbands or PRBs); -inf is an outage.
        duration_s: how long the log lasts. By default, the last sample holds for the median step.
    """

    def __init__(self, time_s: ArrayLike, sinr_db: ArrayLike, duration_s: float | None = None) -> None:
        self.time_s, self.sinr_db = _series(time_s, "sinr_db", sinr_db, most_axes=2)
        self.duration_s = _duration_s(self.time_s) if duration_s is None else float(duration_s)
        if not self.time_s[-1] < self.duration_s < np.inf:
            raise ValueError("a log needs samples at two different times, or a duration_s beyond its last sample")

    @property
    def frequencies(self) -> int:
        """The number of values in each sample: 1 for a wideband log, or else its subbands or PRBs."""
        return self.sinr_db.size // len(self.time_s)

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


def frames_in_array(samples: int, scenario: Scenario) -> int:
    """How many frames (slots) start within an array of this many samples, which are `channel.trace_step_s` apart."""
    step_s = scenario.channel.trace_step_s
    return samples if step_s is None else int(np.ceil(samples * step_s / scenario.frame.duration_s * (1 - 1e-9)))


def _misfit(scenario: Scenario, frames: int, users: int, frequencies: int, *antennas: int) -> str | None:
    """Why a trace with these counts cannot be the scenario's channel, if it cannot."""
    frame, channel = scenario.frame, scenario.channel
    if users != scenario.users:
        return f"has {users} users, but `users` is {scenario.users}"
    if frequencies not in (1, frame.subbands, frame.subchannels, frame.subchannels * frame.subcarriers):
        advice = "sample it by subband (RBG), PRB or subcarrier"
        for size in range(1, frame.subchannels + 1):
            if -(-frame.subchannels // size) == frequencies:
                advice += f", or set frame.subband_subchannels (with a carrier: carrier.rbg_prbs) to {size}"
                break
        band = f"{frame.subchannels} PRBs in {frame.subbands} subband{'s' * (frame.subbands > 1)}"
        return f"has {frequencies} frequencies, but the band has {band}; {advice}"
    if antennas and antennas != (channel.receive_antennas, channel.transmit_antennas):
        return "has other antennas than channel.receive_antennas and channel.transmit_antennas give"
    if frames < scenario.frames and not (frames and channel.random_start):
        advice = "shorten the run, or set channel.random_start: true to wrap around at the trace's end"
        warmup = f", of which the warm-up takes {scenario.warmup_frames}" if scenario.warmup_frames else ""
        return f"has {frames} slots, but `frames` is {scenario.frames}{warmup}; {advice}"
    return None


def _check_fit(key: str, scenario: Scenario, shape: tuple[int, ...], frames: int) -> None:
    """`shape` is the trace's without its drops, and `frames` is how long it lasts."""
    if scenario.network.is_on:
        raise SettingError(key, "a trace has its interference in it, and cannot be in a network")
    if misfit := _misfit(scenario, frames, *shape[1:]):
        channel, axes = scenario.channel, ("slots", "UEs", "subbands", "receive", "transmit")[: len(shape)]
        antennas = (channel.receive_antennas, channel.transmit_antennas)
        needed = (scenario.frames, scenario.users, scenario.frame.subbands, *antennas)[: len(shape)]
        raise SettingError(key, f"{misfit}. By ({', '.join(axes)}), the trace is {shape} and the scenario {needed}")


def _check_array(key: str, scenario: Scenario, array: ChannelArray, axes: tuple[str, ...]) -> None:
    is_matrices = axes == MATRIX_AXES
    if len(array.shape) not in ((5, 6) if is_matrices else (2, 3, 4)) or not all(array.shape):
        raise SettingError(key, f"has the shape {array.shape}, but must be by ([drops,] {', '.join(axes[1:])})")
    if isinstance(array, np.ndarray):  # whatever reads a file has checked its values
        if np.iscomplexobj(array) and not is_matrices:
            raise SettingError(key, "holds complex values; pass channel matrices as Inputs(channel_matrices=...)")
        if is_matrices and not np.isfinite(array.sum(dtype=complex)):
            raise SettingError(key, "holds NaN or an infinite gain")
        if not is_matrices and (array.ndim > 2 or scenario.link.uses_mcs_table) and np.isnan(array.min()):
            raise SettingError(key, "holds NaN; write an outage as -inf")
    shape = with_all_axes(array).shape[1:]
    is_static = shape[0] == 1  # its one sample holds for the whole run
    _check_fit(key, scenario, shape, scenario.frames if is_static else frames_in_array(shape[0], scenario))


def _check_logs(scenario: Scenario, logs: Sequence[SinrLog]) -> None:
    frequencies = sorted({log.frequencies for log in logs}) or [1]
    if len(frequencies) > 1:
        counts = " and ".join(map(str, frequencies))
        raise SettingError("channel.sinr_trace", f"all users need the same subbands, but their logs have {counts}")
    frames = min((log.frames(scenario.frame.duration_s) for log in logs), default=0)
    _check_fit("channel.sinr_trace", scenario, (frames, len(logs), frequencies[0]), frames)


@dataclass(frozen=True)
class Inputs:
    """Data and code that a scenario refers to by name.

    Args:
        amc: the ideal link's modes, in place of the table that `amc` names.
        sinr_db: a channel to replay, by (slots, UEs) or by ([drops,] slots, UEs, subbands). The last axis may be
            the PRBs or the subcarriers too. Run r replays drop r. A single sample holds for the whole run.
        utility: the function that `utility.name` names.
        sinr_logs: a channel to replay by time, with a log for each user.
        packet_traces: for the traffic model `trace`, by the value of `traffic.packet_trace`.
        parts: your own `FadingModel` and `TrafficModel` classes, by the value of `channel.fading` or
            `traffic.model`. Such a value has a colon, as in `mine:Nakagami`.
        recorders: your own `Recorder` classes. Their metrics are always measured.
        channel_matrices: complex amplitude gains to replay, by ([drops,] slots, UEs, subbands, receive, transmit).
    """

    amc: AmcTable | None = None
    sinr_db: ChannelArray | None = None
    utility: CustomUtility | None = None
    sinr_logs: Sequence[SinrLog] | None = None
    packet_traces: Mapping[str, PacketTrace] = field(default_factory=dict)
    parts: Mapping[str, type] = field(default_factory=dict)
    recorders: Sequence[type] = ()
    channel_matrices: ChannelArray | None = None

    def amc_table(self, scenario: Scenario) -> AmcTable:
        """The ideal link's modes in this scenario."""
        table = self.amc or AMC_TABLES.get(canonical(scenario.amc))
        if table is None:
            raise SettingError("amc", unknown("AMC table", scenario.amc, [*AMC_TABLES, "file.csv"]))
        return table

    def trace_db(self, scenario: Scenario) -> ChannelArray | None:
        """`sinr_db`, once the channel to replay, in whichever form, is known to fit the scenario."""
        has_sinr = self.sinr_db is not None or self.sinr_logs is not None
        if self.channel_matrices is not None:
            if has_sinr:
                raise SettingError("channel.matrix_trace", "replay either channel matrices or an SINR, not both")
            _check_array("channel.matrix_trace", scenario, self.channel_matrices, MATRIX_AXES)
        elif scenario.channel.matrix_trace:
            raise SettingError("channel.matrix_trace", "pass the matrices as Inputs(channel_matrices=...)")
        elif self.sinr_db is not None:
            _check_array("channel.sinr_trace", scenario, self.sinr_db, SINR_AXES)
        elif self.sinr_logs is not None:
            _check_logs(scenario, self.sinr_logs)
        elif scenario.channel.sinr_trace:
            raise SettingError("channel.sinr_trace", "pass the trace as Inputs(sinr_db=...) or Inputs(sinr_logs=...)")
        elif scenario.has_matrices:
            users = scenario.cells * scenario.users
            check_matrix_model(scenario.channel, scenario.network, scenario.link, users, scenario.frame.subbands)
        if has_sinr and scenario.has_matrices:
            advice = "leave out transmit_antennas and antenna_correlation, or pass Inputs(channel_matrices=...)"
            raise SettingError("channel.sinr_trace", f"a trace of SINR has one layer; {advice}")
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
