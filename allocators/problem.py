"""One slot's allocation problem, or a batch of them."""

import inspect
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from allocators.fields import ARGUMENTS, BY_SUBBAND, PAPER_FRAME_S, PAPER_TOP_EFFICIENCY, Fields
from allocators.kernels.frame import Batch, Floats
from allocators.kernels.inputs import hash_rows, mean_over_band
from allocators.plumbing.arrays import (
    FINITE,
    GRID_AXES,
    NOT_NEGATIVE,
    POSITIVE,
    QUALITY,
    USER_AXES,
    WINDOW,
    as_floats,
    as_rows,
    checked_array,
    checked_number,
    read_only,
)
from allocators.plumbing.feasibility import Limits, band_share
from allocators.plumbing.names import unknown
from allocators.plumbing.storage import Storage, make_batch, row_of
from allocators.utilities import Utility, check_solvable

_FULL_BUFFER = np.array(np.inf)


def _checked_field(name: str, given: ArrayLike, shape: tuple[int, ...], subbands: int = 1) -> Floats:
    """An argument as the rows that are stored, checked against its declaration. `shape` is the problem's."""
    argument = ARGUMENTS[name]
    if argument.last_axis:
        values = checked_array(name, given, argument.allowed, (*USER_AXES, argument.last_axis))
        if values.shape[:-1] != shape or not values.size:
            raise ValueError(
                f"{name} needs the shape {shape} and a last axis for the {argument.last_axis}s, got {values.shape}"
            )
        if argument.last_axis == "subband" and values.shape[-1] != subbands:
            raise ValueError(f"{name} has {values.shape[-1]} subbands, but quality has {subbands}")
        rows = values.reshape(-1, *values.shape[-2:])
    else:
        rows = as_rows(name, checked_array(name, given, argument.allowed), shape)
    if argument.whole and (rows % 1).any():
        raise ValueError(f"{name} must be whole numbers")
    return rows


def _checked_fields(given: dict[str, ArrayLike | None], shape: tuple[int, ...]) -> dict[str, Floats]:
    for name in given.keys() - ARGUMENTS.keys():
        raise TypeError(unknown("argument of Problem", name, Problem.__signature__.parameters))
    fields = {name: _checked_field(name, values, shape) for name, values in given.items() if values is not None}
    size, time_left_s = fields.get("packet_size"), fields.get("packet_time_left_s")
    if (size is None) != (time_left_s is None):
        raise ValueError("packet_size and packet_time_left_s must be given together")
    if size is not None and time_left_s is not None and size.shape != time_left_s.shape:
        raise ValueError(
            f"packet_time_left_s needs the shape of packet_size, with {size.shape[-1]} packets, "
            f"got {time_left_s.shape[-1]}"
        )
    return fields


def _in_units_of_data(fields: dict[str, Floats]) -> dict[str, Floats]:
    """What the fields that were given in bytes and Mb/s amount to, by the names of their twins in units of data."""
    bits_per_unit = fields.get("top_efficiency", PAPER_TOP_EFFICIENCY)
    twins = {
        "queue_bytes": ("backlog", 8.0),
        "head_bytes": ("head_size", 8.0),
        "average_mbps": ("average_rate", 1e6 * fields.get("frame_s", PAPER_FRAME_S)),
    }
    return {
        twin: read_only(fields[name] * bits / bits_per_unit) for name, (twin, bits) in twins.items() if name in fields
    }


class Problem(Fields):
    """One slot (the paper's frame) to allocate among users (UEs), or a batch of such slots.

    Maximise sum U_i(min(quality_i * r_i, backlog_i)) subject to sum r_i <= total and r_i >= 0,
    where r_i is the number of resource elements (REs) for user i.

    Arrays have shape (users,), or (problems, users) for a batch. They are copied and read-only, and
    so is the utility. Data is counted in *REs at the highest MCS*: one unit of data is what one RE
    carries for a user of quality 1.

    Args:
        quality: the user's spectral efficiency as a fraction of the highest; 0 is an outage.
        total: the REs in the slot.
        utility: U, as a function of the amount served.
        backlog: queued data; inf (the default) is a full buffer.
        tie_seed: draws the order in which tied users are served. The default is a hash of the
            qualities and backlogs; pass the slot number if the same problem recurs.
        window_frames: the length of the moving average behind `average_rate`, in slots.
        **fields: what else a scheduler may read, such as `average_rate` or `head_delay_s`. Each is
            described as the attribute of that name, and takes one number or one for each user.
            `queue_bytes`, `head_bytes` and `average_mbps` can stand in for `backlog`, `head_size` and
            `average_rate`. They are converted with `top_efficiency` and `frame_s`.

    Examples:
        >>> from allocators import Exponential
        >>> Problem(quality=[0.5, 0], backlog=[100, 40], total=3000, utility=Exponential(1000)).demand
        array([200.,   0.])
    """

    __slots__ = ()
    __signature__: ClassVar[inspect.Signature]

    def __init__(
        self,
        quality: ArrayLike,
        *,
        total: float,
        utility: Utility,
        backlog: ArrayLike | None = None,
        tie_seed: int | None = None,
        window_frames: float | None = None,
        **fields: ArrayLike | None,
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
        hints = {}
        if fields:
            hints = _checked_fields(fields, shape)
            hints = _in_units_of_data(hints) | hints
            from_bytes = hints.pop("backlog", backlog_rows)
            backlog_rows = from_bytes if backlog is None else backlog_rows
        tie_seeds = np.empty(len(quality_rows), np.uint64)
        if tie_seed is None:
            hash_rows.call(quality_rows, backlog_rows, tie_seeds)
        elif isinstance(tie_seed, int | np.integer) and 0 <= tie_seed < 2**64:
            tie_seeds.fill(tie_seed)
        else:
            raise ValueError(f"tie_seed must be a whole number from 0 to 2**64 - 1, got {tie_seed!r}")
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
            subband_size: the REs in a subband (RBG): one number for all subbands, or one for each.
            utility: U, as a function of the amount served.
            **others: `backlog` and the other arguments of `Problem`, except `total`. `bits`, `sinr_db` and `cqi`
                may have the shape of `quality`.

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
        by_subband = {}
        for name in BY_SUBBAND - {"quality"}:
            if others.get(name) is not None and as_floats(name, others[name]).ndim == qualities.ndim:
                others[f"subband_{name}"] = others.pop(name)
            if (values := others.pop(f"subband_{name}", None)) is not None:
                by_subband[f"subband_{name}"] = _checked_field(
                    f"subband_{name}", values, qualities.shape[:-1], subbands
                )
        problem = cls(mean.reshape(qualities.shape[:-1]), total=float(size.sum()), utility=utility, **others)
        problem._storage.hints |= by_subband
        if subbands > 1:
            problem._storage.subband_quality, problem._storage.subband_size = rows, size
        return problem

    @staticmethod
    def _viewing(storage: Storage, row: int | None = None) -> "Problem":
        problem = Problem.__new__(Problem)
        problem._storage, problem._row = storage, row
        return problem

    def _batch(self) -> Batch:
        """The arrays that a kernel takes."""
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
        part = whole.part(self._batch(), self.utility, lambda rows: row_of(rows, row))
        if whole.subband_quality is not None:
            part.subband_quality, part.subband_size = whole.subband_quality[row : row + 1], whole.subband_size
        return Problem._viewing(part)

    def _limits(self, unit: float = 0.0, whole_subbands: bool = False) -> Limits:
        size = self._storage.subband_size
        return Limits(np.array([self._storage.batch.total]) if size is None else size, unit, whole_subbands)

    def served(self, resource: ArrayLike) -> Floats:
        """What one amount of resource per user takes from each queue: min(quality * resource, backlog)."""
        return np.asarray(np.minimum(self.quality * as_floats("resource", resource), self.backlog))

    def served_by_grid(self, grid: ArrayLike) -> Floats:
        """What a grid of the shape of `subband_quality` takes from each queue."""
        return np.asarray(np.minimum((self.subband_quality * as_floats("grid", grid)).sum(axis=-1), self.backlog))

    def __repr__(self) -> str:
        subbands = f", subbands={self.subbands}" if self.subbands > 1 else ""
        return f"Problem(shape={self.shape}{subbands}, total={self.total:g}, utility={type(self.utility).__name__})"


def _signature() -> inspect.Signature:
    """That of `Problem`, with an argument for each declared field in place of `**fields`."""
    _, *explicit, _ = inspect.signature(Problem.__init__).parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Signature([*explicit, *(inspect.Parameter(name, keyword, default=None) for name in ARGUMENTS)])


Problem.__signature__ = _signature()
