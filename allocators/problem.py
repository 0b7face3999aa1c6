"""One frame's allocation problem, or a batch of them."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators.kernels.frame import Batch, Floats, Integers
from allocators.kernels.inputs import hash_rows, mean_over_band
from allocators.plumbing.arrays import (
    FINITE,
    GRID_AXES,
    NOT_NAN,
    NOT_NEGATIVE,
    POSITIVE,
    QUALITY,
    WINDOW,
    as_floats,
    as_rows,
    checked_array,
    checked_number,
    constant_rows,
    read_only,
)
from allocators.plumbing.feasibility import Limits, band_share
from allocators.plumbing.storage import HINTS, Storage, make_batch, row_of
from allocators.utilities import Utility, check_solvable

_FULL_BUFFER = np.array(np.inf)


def _checked_packets(size: Any, time_left_s: Any, shape: tuple[int, ...]) -> dict[str, Floats]:
    if size is None or time_left_s is None:
        raise ValueError("packet_size and packet_time_left_s must be given together")
    axes = ("problem", "user", "packet")
    found = {
        "packet_size": checked_array("packet_size", size, NOT_NEGATIVE, axes),
        "packet_time_left_s": checked_array("packet_time_left_s", time_left_s, NOT_NAN, axes),
    }
    for name, values in found.items():
        if values.shape[:-1] != shape or values.shape != found["packet_size"].shape or not values.size:
            raise ValueError(f"{name} needs the shape {shape} and a last axis for the packets, got {values.shape}")
    return {name: values.reshape(-1, *values.shape[-2:]) for name, values in found.items()}


class Problem:
    """Maximise sum U_i(min(quality_i * r_i, backlog_i)) subject to sum r_i <= total and r_i >= 0.

    Arrays have shape (users,), or (problems, users) for a batch. They are copied and read-only, and
    so is the utility. Data is counted in *resource units at the top rate*: one unit of data is what
    one unit of resource carries for a user of quality 1.

    Args:
        quality: the user's rate as a fraction of the top rate; 0 is an outage.
        total: the resource units in the frame.
        utility: U, as a function of the amount served.
        backlog: queued data; inf (the default) is a full buffer.
        average_rate: the user's moving average of the amount served per frame.
        head_delay_s: the age that the oldest queued packet will have at the end of the frame.
        tie_seed: draws the order in which tied users are served. The default is a hash of the
            qualities and backlogs; pass the frame number if the same problem recurs.
        head_size: the data still to send of the oldest queued packet.
        head_time_left_s: the time from the start of the frame to that packet's deadline.
        deadline_s: the delay that the user's packets are allowed; inf for a user without deadlines.
        window_frames: the length of the moving average behind `average_rate`.
        group: the number of each user's group, from 0.
        elapsed_frames: the frames since the last problem was posed.
        frame_s: the length of a frame.
        packet_size: the data still to send of each queued packet, with a last axis for the packets, oldest first.
        packet_time_left_s: the time to the deadline of each of them.
        guaranteed_rate: the mean amount per frame that the user must get, as far as it has data.
        limit_rate: the mean amount per frame that it may not pass.
        min_share: the share of the resource that the user's group must get, as far as it has data.
        max_share: the share that its group may not pass.
        last_delivered: the amount that reached the user since the last problem.
        last_share: the share of a frame that it occupied since then, retransmissions included.

    Examples:
        >>> from allocators import Exponential
        >>> Problem(quality=[0.5, 0], backlog=[100, 40], total=3000, utility=Exponential(1000)).demand
        array([200.,   0.])
    """

    __slots__ = ("_row", "_storage")
    _row: int | None  # which of the storage's problems this is; None for all of them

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
        head_size: ArrayLike | None = None,
        head_time_left_s: ArrayLike | None = None,
        deadline_s: ArrayLike | None = None,
        window_frames: float | None = None,
        group: ArrayLike | None = None,
        elapsed_frames: ArrayLike | None = None,
        frame_s: ArrayLike | None = None,
        packet_size: ArrayLike | None = None,
        packet_time_left_s: ArrayLike | None = None,
        guaranteed_rate: ArrayLike | None = None,
        limit_rate: ArrayLike | None = None,
        min_share: ArrayLike | None = None,
        max_share: ArrayLike | None = None,
        last_delivered: ArrayLike | None = None,
        last_share: ArrayLike | None = None,
    ) -> None:
        qualities = checked_array("quality", quality, QUALITY)
        shape = qualities.shape
        if not shape or shape[-1] == 0:
            raise ValueError(f"quality needs one value per user and at least one user, got shape {shape}")
        if not isinstance(utility, Utility):
            raise ValueError(f"utility must be one such as Exponential(scale=1000), got {utility!r:.80}")
        check_solvable(utility)
        total = checked_number("total", total, FINITE)
        backlogs = _FULL_BUFFER if backlog is None else checked_array("backlog", backlog, NOT_NEGATIVE)
        quality_rows, backlog_rows = qualities.reshape(-1, shape[-1]), as_rows("backlog", backlogs, shape)
        tie_seeds = np.empty(len(quality_rows), np.uint64)
        if tie_seed is None:
            hash_rows.call(quality_rows, backlog_rows, tie_seeds)
        elif isinstance(tie_seed, int | np.integer) and 0 <= tie_seed < 2**64:
            tie_seeds.fill(tie_seed)
        else:
            raise ValueError(f"tie_seed must be a whole number from 0 to 2**64 - 1, got {tie_seed!r}")
        given = {"average_rate": average_rate, "head_delay_s": head_delay_s, "head_size": head_size}
        given |= {"head_time_left_s": head_time_left_s, "deadline_s": deadline_s, "group": group}
        given |= {"elapsed_frames": elapsed_frames, "last_delivered": last_delivered, "last_share": last_share}
        given |= {"guaranteed_rate": guaranteed_rate, "limit_rate": limit_rate}
        given |= {"min_share": min_share, "max_share": max_share}
        given |= {"frame_s": frame_s}
        hints = {
            name: as_rows(name, checked_array(name, values, HINTS[name].allowed), shape)
            for name, values in given.items()
            if values is not None
        }
        if group is not None and (hints["group"] % 1).any():
            raise ValueError("group must be whole numbers")
        if packet_size is not None or packet_time_left_s is not None:
            hints |= _checked_packets(packet_size, packet_time_left_s, shape)
        if window_frames is not None:
            window_frames = checked_number("window_frames", window_frames, WINDOW)
        batch = make_batch(shape, quality_rows, backlog_rows, tie_seeds, total, utility)
        self._storage = Storage(batch, utility._frozen_for(quality_rows, backlog_rows, total), hints, window_frames)
        self._row = 0 if len(shape) == 1 else None

    @classmethod
    def from_subbands(cls, quality: ArrayLike, subband_size: ArrayLike, *, utility: Utility, **others: Any) -> Self:
        """A problem in which a user's quality differs from subband to subband.

        Maximise sum U_i(min(sum_k quality_ik * x_ik, backlog_i)) subject to sum_i x_ik <= size_k.

        Args:
            quality: shape (users, subbands), or (problems, users, subbands) for a batch.
            subband_size: resource units: one number for all subbands, or one for each.
            utility: U, as a function of the amount served.
            **others: `backlog` and the other arguments of `Problem`, except `total`.

        Examples:
            >>> from allocators import Logarithmic
            >>> problem = Problem.from_subbands([[1, 0.25], [0, 1]], [100, 50], utility=Logarithmic(1))
            >>> problem.total, problem.quality.round(3)
            (150.0, array([0.75 , 0.333]))
        """
        qualities = checked_array("quality", quality, QUALITY, GRID_AXES)
        if qualities.ndim < 2 or 0 in qualities.shape[-2:]:
            raise ValueError(f"quality needs shape (users, subbands) with at least one of each, got {qualities.shape}")
        if "total" in others:
            raise ValueError("a problem with subbands takes no total: it is the sum of subband_size")
        rows, subbands = qualities.reshape(-1, *qualities.shape[-2:]), qualities.shape[-1]
        given_size = checked_array("subband_size", subband_size, POSITIVE, ("subband",))
        if given_size.shape not in ((), (subbands,)):
            raise ValueError(f"subband_size has {given_size.size} values, but quality has {subbands} subbands")
        size, mean = np.full(subbands, given_size), np.empty(rows.shape[:2])
        mean_over_band(rows, band_share(size), mean)
        problem = cls(mean.reshape(qualities.shape[:-1]), total=float(size.sum()), utility=utility, **others)
        if subbands > 1:
            problem._storage.subband_quality, problem._storage.subband_size = rows, size
        return problem

    @staticmethod
    def _viewing(storage: Storage, row: int | None = None) -> "Problem":
        problem = Problem.__new__(Problem)
        problem._storage, problem._row = storage, row
        return problem

    def _batch(self) -> Batch:
        """For a kernel."""
        batch, row = self._storage.batch, self._row
        if row is None or len(batch.quality) == 1:
            return batch
        names = ("quality", "backlog", "weight", "offset", "parameter")
        arrays: dict[str, Any] = {name: row_of(getattr(batch, name), row) for name in names}
        return batch._replace(tie_seeds=batch.tie_seeds[row : row + 1], **arrays)

    def _as_batch(self) -> "Problem":
        """The same with a first axis, which has length 1 for a single problem."""
        whole, row = self._storage, self._row
        if row is None or len(whole.batch.quality) == 1:
            return Problem._viewing(whole)
        hints = {name: row_of(rows, row) for name, rows in whole.hints.items()}
        part = Storage(self._batch(), self.utility, hints, whole.window_frames)
        if whole.subband_quality is not None:
            part.subband_quality, part.subband_size = whole.subband_quality[row : row + 1], whole.subband_size
        return Problem._viewing(part)

    def _limits(self, unit: float = 0.0, whole_subbands: bool = False) -> Limits:
        size = self._storage.subband_size
        return Limits(np.array([self._storage.batch.total]) if size is None else size, unit, whole_subbands)

    def _shaped(self, rows: Floats) -> Floats:
        if self._row is not None:
            return rows[self._row if len(rows) > 1 else 0]  # type: ignore[no-any-return]
        shape = self._storage.batch.quality.shape
        return rows if len(rows) == shape[0] else np.broadcast_to(rows, shape)

    def _hint(self, name: str) -> Floats:
        rows = self._storage.hints.get(name)
        return self._shaped(constant_rows(HINTS[name].default, self.users) if rows is None else rows)

    @property
    def shape(self) -> tuple[int, ...]:
        """(users,) or (problems, users): the shape of the per-user arrays and of `Allocation.resource`."""
        shape = self._storage.batch.quality.shape
        return shape if self._row is None else shape[1:]

    @property
    def users(self) -> int:
        """The number of users."""
        return self._storage.batch.quality.shape[1]  # type: ignore[no-any-return]

    @property
    def subbands(self) -> int:
        """The number of subbands: 1 for a flat problem."""
        size = self._storage.subband_size
        return 1 if size is None else len(size)

    @property
    def total(self) -> float:
        """The resource units in the frame, over all subbands."""
        return self._storage.batch.total

    @property
    def subband_size(self) -> Floats:
        """The resource units in each subband, shape (subbands,)."""
        return read_only(self._limits().subband_size.copy())

    @property
    def utility(self) -> Utility:
        """What `optimal` maximises the sum of."""
        utility, row = self._storage.utility, self._row
        if row is None:
            return utility
        parameters = {name: getattr(utility, name) for name in utility._parameters}
        of_row = {name: row_of(values, row)[0] for name, values in parameters.items() if values.ndim == 2}
        return utility._frozen(**of_row) if of_row else utility

    @property
    def quality(self) -> Floats:
        """Each user's rate as a fraction of the top rate. With subbands, the mean weighted by their sizes."""
        quality = self._storage.batch.quality
        return quality if self._row is None else quality[self._row]

    @property
    def subband_quality(self) -> Floats:
        """Shape (users, subbands), or (problems, users, subbands)."""
        quality = self._storage.subband_quality
        if quality is None:
            return self.quality[..., None]
        return quality if self._row is None else quality[self._row]

    @property
    def backlog(self) -> Floats:
        """Queued data, in resource units at the top rate; inf for a full buffer."""
        return self._shaped(self._storage.batch.backlog)

    @property
    def weight(self) -> Floats:
        """The utility's weights."""
        return self._shaped(self._storage.batch.weight)

    @property
    def average_rate(self) -> Floats:
        """The moving average of the amount served per frame, in the backlog's unit; 1 unless it was given."""
        return self._hint("average_rate")

    @property
    def window_frames(self) -> float | None:
        """The length of that moving average, if it was given."""
        return self._storage.window_frames

    @property
    def head_delay_s(self) -> Floats:
        """The age of the oldest queued packet at the end of this frame; 0 unless it was given."""
        return self._hint("head_delay_s")

    @property
    def head_size(self) -> Floats:
        """What is left to send of the oldest packet, in the backlog's unit; the backlog unless it was given."""
        return read_only(np.minimum(self._hint("head_size"), self.backlog))

    @property
    def head_time_left_s(self) -> Floats:
        """From the start of this frame to the oldest packet's deadline; inf without a packet or a deadline."""
        return self._hint("head_time_left_s")

    @property
    def deadline_s(self) -> Floats:
        """The delay that each user's packets are allowed; inf for a user without deadlines."""
        return self._hint("deadline_s")

    @property
    def packet_size(self) -> Floats:
        """What is left to send of each queued packet, by (users, packets), oldest first and padded with 0.

        The last column holds all the rest of a queue. An allocator gets as many columns as its `packets_shown`.
        """
        rows = self._storage.hints.get("packet_size")
        return self.backlog[..., None] if rows is None else self._shaped(rows)

    @property
    def packet_time_left_s(self) -> Floats:
        """From the start of this frame to the deadline of each of those packets; inf without one."""
        rows = self._storage.hints.get("packet_time_left_s")
        return self.head_time_left_s[..., None] if rows is None else self._shaped(rows)

    @property
    def elapsed_frames(self) -> Floats:
        """The frames since the last problem, the same for all users. It is 1, but more after TDD's uplink frames."""
        return self._hint("elapsed_frames")

    @property
    def frame_s(self) -> Floats:
        """The length of a frame, the same for all users; the paper's 0.005 unless it was given."""
        return self._hint("frame_s")

    @property
    def group(self) -> Integers:
        """The number of each user's group, from 0 in the order of `groups`; 0 unless it was given."""
        return read_only(self._hint("group").astype(np.int64))

    @property
    def guaranteed_rate(self) -> Floats:
        """The rate that each user is guaranteed, in the unit of `average_rate`; 0 without a guarantee."""
        return self._hint("guaranteed_rate")

    @property
    def limit_rate(self) -> Floats:
        """The rate that each user may not pass, in the unit of `average_rate`; inf without a limit."""
        return self._hint("limit_rate")

    @property
    def min_share(self) -> Floats:
        """For each user, the share of the resource that its whole group is promised; 0 without one."""
        return self._hint("min_share")

    @property
    def max_share(self) -> Floats:
        """For each user, the share of the resource that its whole group may not pass; 1 without one."""
        return self._hint("max_share")

    @property
    def last_delivered(self) -> Floats:
        """The amount that reached each user since the last problem. The simulator gives it only with contracts."""
        return self._hint("last_delivered")

    @property
    def last_share(self) -> Floats:
        """The share of a mean frame that each user occupied since then, retransmissions included. Likewise."""
        return self._hint("last_share")

    @property
    def active(self) -> NDArray[np.bool_]:
        """Who can use resource: not in outage on the whole band, and with data."""
        return (self.quality > 0) & (self.backlog > 0)

    @property
    def demand(self) -> Floats:
        """The resource that would empty each queue at `quality`: inf for a full buffer, 0 unless active."""
        with np.errstate(over="ignore"):
            return np.asarray(np.divide(self.backlog, self.quality, out=np.zeros(self.shape), where=self.active))

    def served(self, resource: ArrayLike) -> Floats:
        """What one amount of resource per user takes from each queue: min(quality * resource, backlog)."""
        return np.asarray(np.minimum(self.quality * as_floats("resource", resource), self.backlog))

    def served_by_grid(self, grid: ArrayLike) -> Floats:
        """What a grid of the shape of `subband_quality` takes from each queue."""
        return np.asarray(np.minimum((self.subband_quality * as_floats("grid", grid)).sum(axis=-1), self.backlog))

    def __repr__(self) -> str:
        subbands = f", subbands={self.subbands}" if self.subbands > 1 else ""
        return f"Problem(shape={self.shape}{subbands}, total={self.total:g}, utility={type(self.utility).__name__})"
