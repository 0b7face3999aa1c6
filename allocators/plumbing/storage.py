"""The arrays behind a `Problem`. The problems of a batch, and views of one of them, share one `Storage`."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from allocators.kernels.frame import Batch, Floats, Seeds
from allocators.plumbing.arrays import as_rows
from allocators.utilities import Utility

Deferred = dict[str, Callable[[], Floats]]
"""Fields that are computed only if they are read. Each function always returns the same read-only rows."""


def _own(array: Floats) -> Floats:
    array = array.copy()
    array.setflags(write=False)
    return array


def _selected(select: Callable[[Floats], Floats], compute: Callable[[], Floats]) -> Floats:
    return select(compute())


class Storage:
    """The arrays of a batch. Each is read-only and C-ordered, with a row for each problem or one row for all.

    `batch` is what the kernels solve. `hints` has the other fields that were given, by their names in `Fields`,
    and `deferred` those that are still to be computed.
    """

    __slots__ = ("batch", "deferred", "hints", "subband_quality", "subband_size", "utility", "window_frames")

    def __init__(self, batch: Batch, utility: Utility, hints: dict[str, Floats], window_frames: float | None) -> None:
        self.batch, self.utility, self.hints, self.window_frames = batch, utility, hints, window_frames
        self.deferred: Deferred = {}
        self.subband_quality: Floats | None = None
        """Shape (rows, users, subbands); None where there is one subband."""
        self.subband_size: Floats | None = None
        """Kernels get it as it is, so it stays writable and is never handed out."""

    def has(self, name: str) -> bool:
        """Whether a field was given."""
        return name in self.hints or name in self.deferred

    def all_hints(self) -> dict[str, Floats]:
        """The rows of every field that was given, deferred or not."""
        return self.hints | {name: compute() for name, compute in self.deferred.items()}

    def part(
        self, batch: Batch, utility: Utility, select: Callable[[Floats], Floats], without: Collection[str] = ()
    ) -> "Storage":
        """The storage for some of the rows or users, without subbands. `select` cuts them out of a field."""
        hints = {name: select(rows) for name, rows in self.hints.items() if name not in without}
        part = Storage(batch, utility, hints, self.window_frames)
        part.deferred = {name: partial(_selected, select, compute) for name, compute in self.deferred.items()}
        return part

    def snapshot(self, changing_hints: tuple[str, ...], offsets_change: bool) -> "Storage":
        """A copy of whatever the slot loop overwrites."""
        old, utility = self.batch, self.utility
        offset = old.offset
        if offsets_change:
            offset = _own(offset)
            utility = utility._frozen(offset=offset)
        batch = old._replace(
            quality=_own(old.quality), backlog=_own(old.backlog), offset=offset, tie_seeds=old.tie_seeds.copy()
        )
        hints = self.hints | {name: _own(self.hints[name]) for name in changing_hints}
        other = Storage(batch, utility, hints, self.window_frames)
        other.deferred = self.deferred.copy()
        if self.subband_quality is not None:
            other.subband_quality, other.subband_size = _own(self.subband_quality), self.subband_size
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__} | {"hints": self.all_hints(), "deferred": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Copied and unpickled arrays come back writable, or in memory that others own."""
        batch, self.window_frames = state["batch"], state["window_frames"]
        arrays = {name: _own(getattr(batch, name)) for name in ("quality", "backlog", "weight", "offset", "parameter")}
        self.batch = batch._replace(tie_seeds=batch.tie_seeds.copy(), **arrays)
        self.utility = state["utility"]._frozen()
        self.hints = {name: _own(rows) for name, rows in state["hints"].items()}
        self.deferred = {}
        has_subbands = state["subband_quality"] is not None
        self.subband_quality = _own(state["subband_quality"]) if has_subbands else None
        self.subband_size = state["subband_size"].copy() if has_subbands else None


def make_batch(
    shape: tuple[int, ...], quality: Floats, backlog: Floats, tie_seeds: Seeds, total: float, utility: Utility
) -> Batch:
    """`shape` is the problem's, which the utility's parameters must fit."""
    curve = utility._curve()
    weight, offset = as_rows("weight", utility.weight, shape), as_rows("offset", utility.offset, shape)
    parameter = weight
    if curve.parameter_name != "weight":
        parameter = as_rows(curve.parameter_name, getattr(utility, curve.parameter_name), shape)
    return Batch(quality, backlog, weight, offset, parameter, tie_seeds, total, curve.form)


def row_of(rows: Floats, row: int) -> Floats:
    """One problem's row, still with two axes."""
    return rows[row : row + 1] if len(rows) > 1 else rows
