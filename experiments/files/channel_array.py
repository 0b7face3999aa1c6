"""An array as a channel: the meaning of its axes, its unit, and the checks of its values.

See docs/reference/traces.md.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from experiments.errors import InputError
from experiments.files.array_file import BLOCK_BYTES, ArrayOnDisk, Shape, Variable, read_variable
from experiments.files.sinr_columns import UNIT_WORDING, doubt_about, sinr_db_by_cqi, unit_in
from experiments.files.table_edges import column_name
from simulator import SinrLog
from simulator.backend import MATRIX_AXES, SINR_AXES, ChannelArray, to_db, with_all_axes

UNUSED_AXIS = "1"
SAMPLE_PER_BLOCK = 10_000  # values, from which the median is told and a doubt about the unit is raised
Rule = tuple[Callable[[NDArray[Any]], NDArray[np.bool_]], str]
"""What marks the faulty values in a block, and what to tell the user."""
_NAN: Rule = (np.isnan, "write an outage as -inf in dB, or as 0 if the values are linear")
_RULES: dict[str, list[Rule]] = {
    "db": [_NAN, (np.isposinf, "an SINR must be finite, or -inf for an outage")],
    "linear": [
        _NAN,
        (np.isposinf, "an SINR must be finite"),
        (lambda sinr: sinr < 0, "a linear SINR cannot be negative. If it is in dB, set channel.sinr_unit to db"),
    ],
    "cqi": [(lambda cqi: ~np.isin(cqi, np.arange(16)), "a CQI is a whole number from 0 to 15")],
    "gain": [(lambda gain: ~np.isfinite(gain), "a gain must be finite")],
}


class ArrayKeys(NamedTuple):
    """The keys of `channel` that say how to read an array, and what they refer to."""

    is_matrices: bool
    trace_axes: tuple[str, ...] | None
    trace_variable: str | None
    sinr_unit: str
    cqi_thresholds_db: tuple[float, ...]


@dataclass(frozen=True)
class StoredChannel:
    """A file's array as the simulator's `ChannelArray`: with all axes in the usual order, and an SINR in dB.

    The values stay as they are stored, and only the parts that are asked for are converted.
    """

    values: NDArray[Any] | ArrayOnDisk
    axes: tuple[str, ...]
    """What each axis of `values` is."""
    unit: str
    """`db`, `linear` or `cqi`, or `gain` for channel matrices."""
    cqi_thresholds_db: tuple[float, ...]
    first_drop: int = 0
    """The drops before this one are hidden."""

    @property
    def _all_axes(self) -> tuple[str, ...]:
        return MATRIX_AXES if self.unit == "gain" else SINR_AXES

    @property
    def shape(self) -> Shape:
        lengths = dict(zip(self.axes, self.values.shape, strict=True))
        drops, *others = (lengths.get(axis, 1) for axis in self._all_axes)
        return (drops - self.first_drop, *others)

    def _in_usual_order(self) -> NDArray[Any]:
        values = self.values.mapped() if isinstance(self.values, ArrayOnDisk) else self.values
        values = values.squeeze(tuple(place for place, axis in enumerate(self.axes) if axis == UNUSED_AXIS))
        axes = [axis for axis in self.axes if axis != UNUSED_AXIS]
        axes += [axis for axis in self._all_axes if axis not in axes]
        values = np.expand_dims(values, tuple(range(values.ndim, len(axes))))
        return values.transpose([axes.index(axis) for axis in self._all_axes])[self.first_drop :]

    def _has_scattered_slots(self) -> bool:
        """Whether the values of a few slots lie all over a large file, as they do when the slots are its last axis."""
        if not isinstance(self.values, ArrayOnDisk):
            return False
        slowest_first = self.axes if self.values.order == "C" else self.axes[::-1]
        return next(axis for axis in slowest_first if axis not in ("drops", UNUSED_AXIS)) != "slots"

    def __getitem__(self, index: tuple[int, NDArray[np.intp], slice], /) -> NDArray[Any]:
        drop, samples, ues = index
        if self._has_scattered_slots():  # a map for each UE, so that only a part of the file is mapped at a time
            by_ue = [self._in_usual_order()[drop, samples, ue] for ue in range(self.shape[2])[ues]]
            stored = np.stack(by_ue, axis=1)
        else:
            stored = self._in_usual_order()[drop, samples, ues]
        if self.unit == "cqi":
            return sinr_db_by_cqi(self.cqi_thresholds_db)[stored.astype(np.intp)]
        if self.unit == "gain":
            return stored.astype(np.result_type(stored, np.complex64), copy=False)
        return to_db(stored.astype(float)) if self.unit == "linear" else stored


class ChannelFile(NamedTuple):
    """A channel that was read from an array or from text, as either `array` or `logs`, and what the user is told."""

    array: ChannelArray | None
    logs: list[SinrLog] | None
    note: str
    warnings: list[str]
    median_gain_db: float | None = None
    """Of channel matrices: the median power of their entries."""

    @property
    def users(self) -> int:
        if self.array is None:
            return len(self.logs or ())
        return self.array.shape[2 if isinstance(self.array, StoredChannel) else 1]

    @property
    def drops(self) -> int:
        return self.array.shape[0] if isinstance(self.array, StoredChannel) else 1

    @property
    def is_wideband(self) -> bool:
        """Whether it has one value for the whole band."""
        if isinstance(self.array, StoredChannel):
            return self.array.shape[3] == 1
        return all(log.frequencies == 1 for log in self.logs or ())

    @property
    def samples(self) -> int:
        """The number of time samples in the array; 0 for logs, which each have their own."""
        if self.array is None:
            return 0
        return self.array.shape[1 if isinstance(self.array, StoredChannel) else 0]

    def changes_in_time(self) -> bool:
        """Whether any UE's channel differs between two times of the first drop."""
        if self.array is None:
            return any((log.sinr_db != log.sinr_db[0]).any() for log in self.logs or ())
        array = with_all_axes(self.array)
        first = array[0, np.arange(1), :]
        at_once = max(1, BLOCK_BYTES // first.nbytes)
        blocks = (np.arange(start, min(start + at_once, self.samples)) for start in range(1, self.samples, at_once))
        return any((array[0, samples, :] != first).any() for samples in blocks)

    def from_drop(self, first: int) -> ChannelArray | None:
        """The array without the drops before this one."""
        return replace(self.array, first_drop=first) if isinstance(self.array, StoredChannel) else self.array


def _axes(place: str, shape: Shape, keys: ArrayKeys, is_matlab: bool) -> tuple[str, ...]:
    """What each of the array's axes is."""
    usual = MATRIX_AXES if keys.is_matrices else SINR_AXES
    if not shape or not all(shape):
        raise InputError(f"{place}: has the shape {shape}, so there is nothing to replay")
    if keys.trace_axes is None:
        if len(shape) > len(usual) or (keys.is_matrices and len(shape) < len(usual) - 1):
            advice = f"name its axes in channel.trace_axes, with {UNUSED_AXIS} for any other axis of length 1"
            raise InputError(f"{place}: has the shape {shape}, not ([drops,] {', '.join(usual[1:])}); {advice}")
        return usual if len(shape) == len(usual) else usual[1 : len(shape) + 1]
    # MATLAB does not store trailing axes of length 1.
    axes, typed = keys.trace_axes[: len(shape)] if is_matlab else keys.trace_axes, ", ".join(keys.trace_axes)
    if len(axes) != len(shape):
        raise InputError(f"{place}: has the shape {shape}, but channel.trace_axes names {len(axes)} axes: ({typed})")
    for axis, length in zip(axes, shape, strict=True):
        if axis not in usual and length > 1:
            advice = "must have length 1" if axis == UNUSED_AXIS else "is for channel.matrix_trace: an SINR has none"
            raise InputError(f"{place}: has the shape {shape} by ({typed}), but the axis `{axis}` {advice}")
    return tuple(axis if axis in usual else UNUSED_AXIS for axis in axes)


def _unit(place: str, variable: Variable, keys: ArrayKeys, warnings: list[str]) -> str:
    is_complex = variable.values.dtype.kind == "c"
    if keys.is_matrices:
        if not is_complex:
            warnings.append(f"{place}: the values are real, and are read as amplitude gains: not as powers, nor as dB.")
        return "gain"
    if is_complex:
        advice = "give channel matrices to channel.matrix_trace, or save the SINR that follows from them"
        raise InputError(f"{place}: holds complex values, but an SINR is real; {advice}")
    named = unit_in(column_name(variable.name))
    if keys.sinr_unit == "auto":
        if named is None:
            raise InputError(f"{place}: the unit is not known; set channel.sinr_unit to db, linear or cqi")
        return named
    if named not in (None, keys.sinr_unit):
        read_as = UNIT_WORDING[keys.sinr_unit]
        warnings.append(f"{place}: is read as {read_as}, although its name says otherwise. Check channel.sinr_unit.")
    return keys.sinr_unit


def _blocks(values: NDArray[Any] | ArrayOnDisk, order: str) -> Iterator[tuple[int, NDArray[Any]]]:
    """All values in the order in which they are stored, a block at a time, each with the place of its first."""
    length = BLOCK_BYTES // values.dtype.itemsize
    for first in range(0, int(np.prod(values.shape)), length):
        whole = values.mapped() if isinstance(values, ArrayOnDisk) else values
        yield first, whole.ravel("F" if order == "F" else "C")[first : first + length]


def _checked_sample(place: str, channel: StoredChannel) -> NDArray[Any]:
    """Check every value, and return some of them from all over the array."""
    values, sample = channel.values, []
    is_fortran = values.order == "F" if isinstance(values, ArrayOnDisk) else not values.flags.c_contiguous
    rng = np.random.default_rng(0)  # even steps could fall on the same UE each time
    for first, block in _blocks(values, "F" if is_fortran else "C"):
        for is_faulty, advice in _RULES[channel.unit]:
            if (faulty := is_faulty(block)).any():
                indices = np.unravel_index(first + faulty.argmax(), values.shape, "F" if is_fortran else "C")
                where = f"({', '.join(channel.axes)}) = {tuple(map(int, indices))}, counted from 0"
                value = f"{block[faulty.argmax()]:g}".replace("nan", "NaN")
                raise InputError(f"{place}: holds {value} at {where}; {advice}")
        sample.append(np.array(block if len(block) <= SAMPLE_PER_BLOCK else rng.choice(block, SAMPLE_PER_BLOCK)))
    return np.concatenate(sample)


def _median_db(power: Floats) -> float:
    return float(to_db(np.median(power)))


def _counts(channel: StoredChannel) -> str:
    drops, slots, ues, frequencies, *antennas = channel.shape
    counts = {"drop": drops, "time sample": slots, "UE": ues, "frequency sample": frequencies}
    words = [f"{count:,} {noun}{'s' * (count > 1)}" for noun, count in counts.items()]
    if antennas:
        words.append(f"{antennas[0]} receive x {antennas[1]} transmit antennas")
    return ", ".join(words)


def read_channel_array(path: Path, data: bytes | None, keys: ArrayKeys) -> ChannelFile:
    """The SINR or the channel matrices in an .npy, .npz or .mat file. `data` is None if it is too large to be read."""
    variable, warnings = read_variable(path, data, keys.trace_variable), list[str]()
    place = f"{path}: '{variable.name:.80}'" if variable.name else str(path)
    if keys.trace_variable and not variable.name:
        warnings.append(f"{path}: channel.trace_variable has no effect, as an .npy holds one array.")
    unit = _unit(place, variable, keys, warnings)
    axes = _axes(place, variable.values.shape, keys, is_matlab=path.suffix.lower() == ".mat")
    channel = StoredChannel(variable.values, axes, unit, keys.cqi_thresholds_db)
    sample = _checked_sample(place, channel)
    if keys.trace_axes is None and channel.shape[2] > channel.shape[1]:
        warnings.append(
            f"{place}: by ({', '.join(axes)}), the shape {variable.values.shape} has more UEs than slots. "
            "Name the axes in channel.trace_axes, in this order or in the true one."
        )
    if keys.is_matrices:
        gain_db = _median_db(np.abs(sample.astype(complex)) ** 2)
        note = f"{place}: channel matrices with {_counts(channel)}. Their median gain is {gain_db:.1f} dB."
        return ChannelFile(channel, None, note, warnings, gain_db)
    sample = sample.astype(float)
    if unit == "db" and (doubt := doubt_about(column_name(variable.name) or "sinr_trace", sample)):
        warnings.append(f"{path}: {doubt}, but is read as dB. If it is not, set channel.sinr_unit.")
    median = f"{_median_db(sample):.1f} dB" if unit == "linear" else f"{np.median(sample):.3g}{' dB' * (unit == 'db')}"
    note = f"{place}: {UNIT_WORDING[unit]} with {_counts(channel)}. The median is {median}."
    return ChannelFile(channel, None, note, warnings)
