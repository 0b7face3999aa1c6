"""One frame's allocation problem, or a batch of them."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.kernels.frame import Batch, Floats, Seeds
from allocators.kernels.inputs import hash_rows
from allocators.plumbing.arrays import FINITE, FRACTION, NOT_NEGATIVE, as_rows, checked_array, checked_number
from allocators.utilities import Utility

_FULL_BUFFER = np.array(np.inf)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.setflags(write=False)
    return view


class Problem:
    """Maximise sum U_i(min(quality_i * r_i, backlog_i)) subject to sum r_i <= total, r_i >= 0.

    Arrays have shape (users,), or (problems, users) for a batch. They are copied and read-only.

    Args:
        quality: the user's rate as a fraction of the top rate; 0 is an outage.
        total: the resource units in the frame.
        utility: U, as a function of the amount served.
        backlog: queued data, in resource units at the top rate; inf (the default) is a full buffer.
        average_rate: the user's moving average of the amount served a frame, in the backlog's unit.
        head_delay_s: the age that the oldest queued packet will have at the end of the frame.
        tie_seed: draws the order in which tied users are served. The default is a hash of the
            qualities and backlogs; pass the frame number if the same problem recurs.

    >>> from allocators import Exponential
    >>> Problem(quality=[0.5, 0], backlog=[100, 40], total=3000, utility=Exponential(1000)).demand
    array([200.,   0.])
    """

    __slots__ = ("_average_rate", "_batch", "_head_delay_s", "_single", "_utility")

    def __init__(
        self,
        quality: ArrayLike,
        *,
        total: float,
        utility: Utility,
        backlog: ArrayLike | None = None,
        average_rate: ArrayLike | None = None,
        head_delay_s: ArrayLike | None = None,
        tie_seed: int | None = None,
    ) -> None:
        qualities = checked_array("quality", quality, FRACTION)
        shape = qualities.shape
        if not shape or shape[-1] == 0:
            raise ValueError(f"quality needs one value a user and at least one user, got shape {shape}")
        if not isinstance(utility, Utility):
            raise ValueError(f"utility must be one such as Exponential(scale=1000), got {utility!r:.80}")
        total = checked_number("total", total, FINITE)
        backlogs = _FULL_BUFFER if backlog is None else checked_array("backlog", backlog, NOT_NEGATIVE)
        quality_rows, backlog_rows = qualities.reshape(-1, shape[-1]), as_rows("backlog", backlogs, shape)
        tie_seeds = np.empty(len(quality_rows), np.uint64)
        if tie_seed is None:
            hash_rows(quality_rows, backlog_rows, tie_seeds)
        elif isinstance(tie_seed, int | np.integer) and 0 <= tie_seed < 2**64:
            tie_seeds.fill(tie_seed)
        else:
            raise ValueError(f"tie_seed must be a whole number from 0 to 2**64 - 1, got {tie_seed!r}")
        self._assemble(shape, quality_rows, backlog_rows, tie_seeds, total, utility)
        self._average_rate = self._optional("average_rate", average_rate)
        self._head_delay_s = self._optional("head_delay_s", head_delay_s)
        utility._prepare(quality_rows, backlog_rows, total)

    def _optional(self, name: str, values: ArrayLike | None) -> Floats | None:
        return None if values is None else as_rows(name, checked_array(name, values, FINITE), self.shape)

    def _assemble(
        self, shape: tuple[int, ...], quality: Floats, backlog: Floats, tie_seeds: Seeds, total: float, utility: Utility
    ) -> None:
        curve = utility._curve()
        weight, offset = as_rows("weight", utility.weight, shape), as_rows("offset", utility.offset, shape)
        extra = weight if curve.shape is None else as_rows(curve.shape_name, curve.shape, shape)
        self._single, self._utility = len(shape) == 1, utility
        self._batch: Batch = (quality, backlog, weight, offset, extra, tie_seeds, total, curve.form)

    @classmethod
    def _watching(
        cls,
        quality: Floats,
        backlog: Floats,
        average_rate: Floats,
        head_delay_s: Floats,
        tie_seeds: Seeds,
        total: float,
        utility: Utility,
    ) -> "Problem":
        """An unchecked batch that looks at the caller's arrays: the frame loop builds it only once."""
        problem = cls.__new__(cls)
        problem._assemble(quality.shape, read_only(quality), read_only(backlog), tie_seeds, total, utility)
        problem._average_rate, problem._head_delay_s = read_only(average_rate), read_only(head_delay_s)
        return problem

    def _snapshot(self) -> "Problem":
        """A batch with arrays of its own, which a plug-in may keep."""

        def own(rows: Floats) -> Floats:
            rows = rows.copy()
            rows.setflags(write=False)
            return rows

        other = self._as_batch()
        quality, backlog, weight, offset, extra, tie_seeds, total, form = self._batch
        other._batch = (own(quality), own(backlog), weight, own(offset), extra, tie_seeds.copy(), total, form)
        other._average_rate, other._head_delay_s = own(other.average_rate), own(other.head_delay_s)
        other._utility = copy.copy(self._utility)
        other._utility.offset = other._batch[3]
        return other

    def _as_batch(self) -> "Problem":
        other = copy.copy(self)
        other._single = False
        return other

    def _row(self, row: int) -> "Problem":
        """One problem of a batch."""

        def pick(rows: Floats) -> Floats:
            return rows[row : row + 1] if len(rows) > 1 else rows

        quality, backlog, weight, offset, extra, tie_seeds, total, form = self._batch
        other = Problem.__new__(Problem)
        seed = tie_seeds[row : row + 1]
        other._batch = (pick(quality), pick(backlog), pick(weight), pick(offset), pick(extra), seed, total, form)
        other._average_rate = None if self._average_rate is None else pick(self._average_rate)
        other._head_delay_s = None if self._head_delay_s is None else pick(self._head_delay_s)
        other._single, other._utility = True, object.__new__(type(self._utility))
        vars(other._utility).update(
            (name, pick(value)[0] if isinstance(value, np.ndarray) and value.ndim == 2 else value)
            for name, value in vars(self._utility).items()
        )
        return other

    def _shaped(self, rows: Floats) -> Floats:
        if self._single:
            return rows[0]  # type: ignore[no-any-return]
        return rows if len(rows) == len(self._batch[0]) else np.broadcast_to(rows, self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """(users,) or (problems, users): the shape of every array here and of an allocation."""
        return self._batch[0].shape[1:] if self._single else self._batch[0].shape

    @property
    def users(self) -> int:
        return int(self._batch[0].shape[1])

    @property
    def total(self) -> float:
        return self._batch[6]

    @property
    def utility(self) -> Utility:
        return self._utility

    @property
    def quality(self) -> Floats:
        return self._shaped(self._batch[0])

    @property
    def backlog(self) -> Floats:
        return self._shaped(self._batch[1])

    @property
    def weight(self) -> Floats:
        """The utility's weights."""
        return self._shaped(self._batch[2])

    @property
    def average_rate(self) -> Floats:
        """1 for everybody unless it was given."""
        rows = self._average_rate
        return read_only(np.ones(self.shape)) if rows is None else self._shaped(rows)

    @property
    def head_delay_s(self) -> Floats:
        """0 for everybody unless it was given."""
        rows = self._head_delay_s
        return read_only(np.zeros(self.shape)) if rows is None else self._shaped(rows)

    @property
    def active(self) -> NDArray[np.bool_]:
        """Who can use resource: not in outage, and with data."""
        return (self.quality > 0) & (self.backlog > 0)

    @property
    def demand(self) -> Floats:
        """The resource that would empty each queue: inf for a full buffer, 0 unless active."""
        with np.errstate(over="ignore"):
            return np.asarray(np.divide(self.backlog, self.quality, out=np.zeros(self.shape), where=self.active))

    def served(self, resource: ArrayLike) -> Floats:
        """What an allocation takes from each queue."""
        return np.asarray(np.minimum(self.quality * np.asarray(resource, dtype=float), self.backlog))

    def __repr__(self) -> str:
        return f"Problem(shape={self.shape}, total={self.total:g}, utility={type(self.utility).__name__})"
