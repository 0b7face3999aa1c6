"""What a scheduler can read of a slot. Each field is declared here, once, as a property of `Fields`.

The keyword arguments of `Problem` and their checks, the attributes of a rule's `Users`, the random batch on which a
rule is traced, and the table in docs/reference/plugins.md all follow from these declarations.

A property under `@given` is also an argument of `Problem`. Its body is its value when that argument is left out.
Any other property is computed from the rest. The first paragraph of a docstring is the field's row in the manual.
"""

import inspect
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats, Integers
from allocators.plumbing.arrays import FINITE, NOT_NAN, NOT_NEGATIVE, POSITIVE, Range, read_only
from allocators.plumbing.feasibility import band_share
from allocators.plumbing.storage import Storage, row_of
from allocators.utilities import Utility

Getter = TypeVar("Getter", bound=Callable[..., Any])
POSITIVE_OR_INFINITE = Range(1e-150, np.inf, "positive")
CQI = Range(0, 255, "from 0 to 255")  # a table of the ideal link can have that many rows
HIGHEST_CQI = 15
PAPER_TOP_EFFICIENCY, PAPER_FRAME_S = 4.5, 0.005


class Argument(NamedTuple):
    """How `Problem` takes a field."""

    allowed: Range
    typical: tuple[float, float]
    """The range of the random values on which rules are traced."""
    whole: bool = False
    """Whether the values are whole numbers. They are stored as floats, and read as integers."""
    last_axis: str | None = None
    """`packet` or `subband`, if each UE has a row of values."""
    at_most: str | None = None
    """Another field, which limits this one."""
    source: str | None = None
    """`packets` or `reports`, if the simulator must keep these for the field. It does so only for its readers."""


ARGUMENTS: dict[str, Argument] = {}
"""The optional array arguments of `Problem`, by name."""


def given(allowed: Range, typical: tuple[float, float], **options: Any) -> Callable[[Getter], Getter]:
    """Declare a field that can be passed to `Problem`. The arguments are those of `Argument`."""
    argument = Argument(allowed, typical, **options)

    def declare(default: Getter) -> Getter:
        name = default.__name__
        ARGUMENTS[name] = argument
        whole, at_most = argument.whole, argument.at_most

        @wraps(default)
        def read(self: "Fields") -> Any:
            storage = self._storage
            rows = storage.hints.get(name)
            if rows is None:
                if name not in storage.deferred:
                    return default(self)
                rows = storage.deferred[name]()
            if whole:
                return read_only(self._shaped(rows).astype(np.int64))
            if at_most:
                return read_only(np.minimum(self._shaped(rows), getattr(self, at_most)))
            return self._shaped(rows)

        return cast(Getter, read)

    return declare


@lru_cache(maxsize=256, typed=True)
def _filled(value: float, shape: tuple[int, ...]) -> NDArray[Any]:
    """A read-only array of one value, and of that value's type. All its rows share their memory."""
    row = np.full(shape[-1], value)
    row.setflags(write=False)
    return np.broadcast_to(row, shape)


def _shannon_sinr_db(efficiency: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return read_only(10 * np.log10(np.exp2(efficiency) - 1))


class Fields:
    """The read-only fields that `Problem` and `Users` share. Arrays have a value for each user (UE)."""

    __slots__ = ("_row", "_storage")
    _storage: Storage
    _row: int | None  # which of the storage's problems this is; None for all of them

    def _shaped(self, rows: Floats) -> Floats:
        """This problem's part of stored rows. The storage has a row for each problem, or one row for all."""
        if self._row is not None:
            return rows[self._row if len(rows) > 1 else 0]  # type: ignore[no-any-return]
        count = len(self._storage.batch.quality)
        return rows if len(rows) == count else np.broadcast_to(rows, (count, *rows.shape[1:]))

    def _mean_over_band(self, by_subband: NDArray[Any]) -> Floats:
        return np.asarray((by_subband * band_share(self.subband_size)).sum(axis=-1))

    def _in_bytes(self, data: Floats) -> Floats:
        """Rounded to a millionth, so that a queue of exactly 10,000 bytes does not read as more."""
        with np.errstate(over="ignore"):
            return read_only(np.rint(data * self.top_efficiency * (1e6 / 8)) / 1e6)

    # The channel

    @property
    def quality(self) -> Floats:
        """The spectral efficiency as a fraction of the highest MCS's, averaged over the band; 0 in an outage."""
        quality = self._storage.batch.quality
        return quality if self._row is None else quality[self._row]

    @property
    def subband_quality(self) -> Floats:
        """`quality` by (users, subbands)."""
        quality = self._storage.subband_quality
        if quality is None:
            return self.quality[..., None]
        return quality if self._row is None else quality[self._row]

    @property
    @given(FINITE, (100, 5000))
    def bits(self) -> Floats:
        """The bits that the whole band would carry to the UE in this slot, whatever its queue holds."""
        if self._storage.has("subband_bits"):
            return read_only(self.subband_bits.sum(axis=-1))
        return read_only(self.quality * self.total * self.top_efficiency)

    @property
    @given(FINITE, (50, 2500), last_axis="subband")
    def subband_bits(self) -> Floats:
        """`bits` by (users, subbands)."""
        if self._storage.has("bits"):
            return read_only(self.bits[..., None] * band_share(self.subband_size))
        return read_only(self.subband_quality * self.subband_size * self.top_efficiency[..., None])

    @property
    @given(NOT_NAN, (-5, 30), source="reports")
    def sinr_db(self) -> Floats:
        """The reported SINR, before OLLA: the linear mean over the band, in dB.

        Unless it was given, it is the SINR at which Shannon's capacity equals the UE's spectral efficiency.
        """
        if not self._storage.has("subband_sinr_db"):
            return _shannon_sinr_db(self.quality * self.top_efficiency)
        by_subband_db = self.subband_sinr_db
        if self.subbands == 1:
            return by_subband_db[..., 0]
        with np.errstate(divide="ignore", over="ignore"):
            return read_only(10 * np.log10(self._mean_over_band(10 ** (by_subband_db / 10))))

    @property
    @given(NOT_NAN, (-5, 30), last_axis="subband", source="reports")
    def subband_sinr_db(self) -> Floats:
        """`sinr_db` by (users, subbands)."""
        if self._storage.has("sinr_db"):
            return np.broadcast_to(self.sinr_db[..., None], self.subband_quality.shape)
        return _shannon_sinr_db(self.subband_quality * self.top_efficiency[..., None])

    @property
    @given(CQI, (0, 16), source="reports", whole=True)
    def cqi(self) -> Integers:
        """The reported CQI, 0 to 15: the mean over the band, rounded down. On the ideal link, the row of `amc`.

        Unless it was given, it is 15 x `quality`, rounded up.
        """
        if not self._storage.has("subband_cqi"):
            return read_only(np.ceil(HIGHEST_CQI * self.quality).astype(np.int64))
        return read_only((self._mean_over_band(self.subband_cqi) + 1e-9).astype(np.int64))

    @property
    @given(CQI, (0, 16), source="reports", whole=True, last_axis="subband")
    def subband_cqi(self) -> Integers:
        """`cqi` by (users, subbands)."""
        if self._storage.has("cqi"):
            return np.broadcast_to(self.cqi[..., None], self.subband_quality.shape)
        return read_only(np.ceil(HIGHEST_CQI * self.subband_quality).astype(np.int64))

    @property
    @given(Range(1, 1024, "from 1 to 1024"), (1, 3), whole=True)
    def rank(self) -> Integers:
        """The number of MIMO layers, which `quality` and `bits` include."""
        return _filled(1, self.shape)

    @property
    @given(POSITIVE, (4.5, 4.5))
    def top_efficiency(self) -> Floats:
        """The bits per RE at quality 1, and so the bits in a unit of data.

        It is the paper's 4.5 unless it was given.
        """
        return _filled(PAPER_TOP_EFFICIENCY, self.shape)

    # The queue

    @property
    @given(NOT_NEGATIVE, (100, 5000))
    def queue_bytes(self) -> Floats:
        """The queued bytes; inf for a full buffer."""
        return self._in_bytes(self.backlog)

    @property
    @given(NOT_NEGATIVE, (10, 1000), at_most="queue_bytes", source="packets")
    def head_bytes(self) -> Floats:
        """The bytes left to send of the head-of-line packet."""
        return self._in_bytes(self.head_size)

    @property
    def backlog(self) -> Floats:
        """`queue_bytes` in units of data."""
        return self._shaped(self._storage.batch.backlog)

    @property
    @given(FINITE, (0.001, 0.02), source="packets")
    def head_delay_s(self) -> Floats:
        """The head-of-line delay at the end of this slot: 0 for an empty queue, one slot for a full buffer.

        It is 0 unless it was given.
        """
        return _filled(0.0, self.shape)

    @property
    @given(NOT_NEGATIVE, (10, 1000), at_most="backlog", source="packets")
    def head_size(self) -> Floats:
        """`head_bytes` in units of data.

        It is the backlog unless it was given.
        """
        return self.backlog

    @property
    @given(NOT_NAN, (0.001, 0.02), source="packets")
    def head_time_left_s(self) -> Floats:
        """From the start of this slot to that packet's deadline; inf without one."""
        return _filled(np.inf, self.shape)

    @property
    @given(NOT_NEGATIVE, (10, 1000), last_axis="packet", source="packets")
    def packet_size(self) -> Floats:
        """`head_size` by (users, `packets_shown`), oldest first. The last column holds the rest of the queue.

        Rows are padded with 0. Unless it was given, there is one column, which holds the backlog.
        """
        return self.backlog[..., None]

    @property
    @given(NOT_NAN, (0.001, 0.02), last_axis="packet", source="packets")
    def packet_time_left_s(self) -> Floats:
        """`head_time_left_s` for each of those packets."""
        return self.head_time_left_s[..., None]

    @property
    @given(FINITE, (5000, 50_000), source="packets")
    def total_arrived(self) -> Floats:
        """The data that has arrived since the run began, dropped packets included; 0 for a full buffer.

        It is 0 unless it was given.
        """
        return _filled(0.0, self.shape)

    @property
    def active(self) -> NDArray[np.bool_]:
        """Whether the UE has data, and is not in outage on the whole band."""
        return (self.quality > 0) & (self.backlog > 0)

    @property
    def demand(self) -> Floats:
        """The REs that would empty the queue at `quality`; 0 unless active."""
        with np.errstate(over="ignore"):
            return np.asarray(np.divide(self.backlog, self.quality, out=np.zeros(self.shape), where=self.active))

    # Past service

    @property
    @given(FINITE, (0.1, 5))
    def average_mbps(self) -> Floats:
        """The moving average of the UE's throughput, in Mb/s. The simulator keeps it above 0."""
        return read_only(self.average_rate * (self.top_efficiency / (1e6 * self.frame_s)))

    @property
    @given(FINITE, (10, 500))
    def average_rate(self) -> Floats:
        """The same in units of data per slot.

        It is 1 unless it was given.
        """
        return _filled(1.0, self.shape)

    @property
    def window_frames(self) -> float | None:
        """That average's window, in slots.

        It is None unless it was given.
        """
        return self._storage.window_frames

    @property
    @given(FINITE, (0, 500))
    def last_delivered(self) -> Floats:
        """With contracts: the data that reached the UE since the last call."""
        return _filled(0.0, self.shape)

    @property
    @given(FINITE, (0, 0.2))
    def last_share(self) -> Floats:
        """With contracts: the share of a mean slot that it occupied since then, retransmissions included."""
        return _filled(0.0, self.shape)

    # Quality of service

    @property
    @given(Range(0, 1e9, "from 0 to 1e9"), (0, 5), whole=True)
    def ue(self) -> Integers:
        """The UE's number in its cell, from 0. With `flows`, a user is one flow, and a UE's flows share this."""
        return np.broadcast_to(np.arange(self.users), self.shape)

    @property
    @given(Range(0, 255, "from 0 to 255"), (1, 10), whole=True)
    def five_qi(self) -> Integers:
        """The 5QI; without one, 9, as for a default bearer."""
        return _filled(9, self.shape)

    @property
    @given(Range(1, 127, "from 1 to 127"), (10, 91), whole=True)
    def priority_level(self) -> Integers:
        """The 5QI's priority level, where lower is more important; without one, 90.

        That is the level of 5QI 9 in 3GPP TS 23.501, Table 5.7.4-1.
        """
        return _filled(90, self.shape)

    @property
    @given(Range(0, 1e9, "from 0 to 1e9"), (0, 2), whole=True)
    def group(self) -> Integers:
        """The number of the UE's group, from 0."""
        return _filled(0, self.shape)

    @property
    def weight(self) -> Floats:
        """Its weight in the utility."""
        return self._shaped(self._storage.batch.weight)

    @property
    @given(POSITIVE_OR_INFINITE, (0.02, 0.1), source="packets")
    def deadline_s(self) -> Floats:
        """The packet delay budget; inf without one."""
        return _filled(np.inf, self.shape)

    @property
    @given(FINITE, (10, 500))
    def guaranteed_rate(self) -> Floats:
        """The guaranteed bit rate (GBR), in the unit of `average_rate`; 0 without one."""
        return _filled(0.0, self.shape)

    @property
    @given(POSITIVE_OR_INFINITE, (500, 1000))
    def limit_rate(self) -> Floats:
        """The maximum bit rate, in that unit; inf without one."""
        return _filled(np.inf, self.shape)

    @property
    @given(Range(0, 1, "from 0 to 1"), (0, 0.5))
    def min_share(self) -> Floats:
        """The least share of the REs for the UE's whole group; 0 without one."""
        return _filled(0.0, self.shape)

    @property
    @given(Range(1e-150, 1, "above 0 and at most 1"), (0.5, 1))
    def max_share(self) -> Floats:
        """The largest share for that group; 1 without one."""
        return _filled(1.0, self.shape)

    # The slot

    @property
    @given(POSITIVE, (0.001, 0.001))
    def frame_s(self) -> Floats:
        """The length of a slot (TTI), which the paper calls a frame.

        It is the paper's 0.005 unless it was given.
        """
        return _filled(PAPER_FRAME_S, self.shape)

    @property
    @given(Range(1, 1e9, "1 or more"), (1, 1))
    def elapsed_frames(self) -> Floats:
        """The slots since the last call: 1, but more after uplink slots, in which no scheduler is called."""
        return _filled(1.0, self.shape)

    @property
    def total(self) -> float:
        """The resource elements (REs) in the slot."""
        return self._storage.batch.total

    @property
    def subband_size(self) -> Floats:
        """The REs in each subband (RBG), by (subbands,)."""
        size = self._storage.subband_size
        return read_only(np.array([self.total]) if size is None else size.copy())

    @property
    def users(self) -> int:
        """The number of UEs."""
        return self._storage.batch.quality.shape[1]  # type: ignore[no-any-return]

    @property
    def subbands(self) -> int:
        """The number of subbands."""
        size = self._storage.subband_size
        return 1 if size is None else len(size)

    @property
    def shape(self) -> tuple[int, ...]:
        """(users,), or (problems, users) for a batch."""
        shape = self._storage.batch.quality.shape
        return shape if self._row is None else shape[1:]

    @property
    def utility(self) -> Utility:
        """What `optimal` maximises the sum of."""
        utility, row = self._storage.utility, self._row
        if row is None:
            return utility
        parameters = {name: getattr(utility, name) for name in utility._parameters}
        of_row = {name: row_of(values, row)[0] for name, values in parameters.items() if values.ndim == 2}
        return utility._frozen(**of_row) if of_row else utility


FIELDS = {name: member for name, member in vars(Fields).items() if isinstance(member, property)}
BY_SUBBAND = frozenset(name for name in FIELDS if f"subband_{name}" in FIELDS)
"""The fields that hold for the whole band, and have a twin by subband."""
SOURCES = {name: argument.source for name, argument in ARGUMENTS.items() if argument.source}


def manual_table() -> str:
    """The table of fields in docs/reference/plugins.md, as Markdown."""
    lines = ["| field | meaning |", "| --- | --- |"]
    for name, member in FIELDS.items():
        first_paragraph = inspect.cleandoc(member.__doc__ or "").partition("\n\n")[0]
        lines.append(f"| `{name}` | {' '.join(first_paragraph.split())} |")
    return "\n".join(lines)
