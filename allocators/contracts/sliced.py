"""Slicing in two levels: one allocator divides the subbands among the groups, and another serves each group."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from allocators.allocator import (
    RNGS_OF_NEW_INSTANCE,
    Allocator,
    Generators,
    instances_for_rows,
    new_instance,
    solve_rows,
)
from allocators.contracts.inter_slice import BETWEEN
from allocators.contracts.subproblems import last_frame, narrowed, part_of
from allocators.kernels.frame import Floats, Integers
from allocators.plumbing.feasibility import InvalidAllocation, as_answer, checked_grids
from allocators.plumbing.names import canonical, unknown
from allocators.priority import check_max_users
from allocators.problem import Problem
from allocators.utilities import Logarithmic

USUAL_WITHIN = "proportional-fair"
BLIND = ("static", "nvs")  # they need not know whom a slice would serve
BURST_FRAMES = 2
"""The depth of the token bucket of a slice's maximum share, in whole frames. A deeper one allows longer bursts."""


def is_by_group(within: object) -> bool:
    """Whether `within` gives an allocator for each group, and not one `name` with its parameters."""
    return isinstance(within, Mapping) and "name" not in within


def _common_value(key: str, values: list[Any]) -> Any:
    """What the slices ask of the average rate under this key; None if none of them does."""
    given = set(values) - {None}
    if len(given) > 1:
        raise ValueError(f"within: all slices are shown one average rate, so they need the same {key}")
    return given.pop() if given else None


class _Level:
    """An allocator at one level: a single instance if it is batched, or else one for each row."""

    def __init__(self, place: str, factory: Callable[[], Allocator], rngs: Generators) -> None:
        self._place, self._instances = place, instances_for_rows(new_instance(factory, lambda: rngs), factory, rngs)

    def grids(self, batch: Problem) -> Floats:
        first = self._instances[0]
        try:
            if first.batched:
                answers = as_answer(first.solve(batch), batch.shape, batch.subbands)
            else:
                answers = solve_rows([instance.solve for instance in self._instances], batch)
            return checked_grids(answers, first._limits(batch))
        except InvalidAllocation as error:
            raise InvalidAllocation(f"{self._place}: {error.fault}", error.row) from None


class Sliced(Allocator):
    """Two-level slicing: `between` assigns whole subbands (RBGs) to the groups, and `within` serves each one's users.

    The structure is RadioSaber's (Chen et al., NSDI 2023). `inter_slice.py` has the rules of the upper level.

    Args:
        block_size: passed on to `within`.
        between: `static`, `nvs`, `channel-aware`, or your own allocator, which sees each slice as one user.
        within: an allocator, as a name, a class, or a dict with a `name` and parameters. Or a dict of these by the
            groups' names or numbers, in which a group that is left out gets `proportional-fair`.
        whole_subbands: passed on to `within`.
        max_users: the most users served in a frame. Slices that share a frame get equal parts of it.
    """

    batched = True
    _reads_packets = True
    _tuned_values: ClassVar = {"between": tuple(BETWEEN), "window_frames": (100, 2000)}
    _create: ClassVar[Callable[..., Allocator]]  # set by the registry, which imports this module

    def __init__(
        self,
        block_size: float | None = None,
        *,
        between: Any = "channel-aware",
        within: Any = USUAL_WITHIN,
        whole_subbands: bool = False,
        max_users: int | None = None,
    ) -> None:
        super().__init__(block_size)
        check_max_users(max_users)
        if isinstance(between, str) and ":" not in between:
            if canonical(between) not in BETWEEN:
                raise ValueError(unknown("between", between, [*BETWEEN, "file.py:Name"]))
            between = canonical(between)
        self.between, self.within, self.whole_subbands, self.max_users = between, within, whole_subbands, max_users
        self._rngs, self._members = RNGS_OF_NEW_INSTANCE.get()(), dict[int, Integers]()
        self._group_names: list[str] = []

        between_slices = self._between()
        samples = [self._within(each, max_users) for each in (within.values() if is_by_group(within) else [within])]
        self._levels = [between_slices, *samples]  # one of each, for a look before the run
        self.packets_shown = max((sample.packets_shown for sample in samples), default=0)
        if not is_by_group(within):
            self.block_size, self.whole_subbands = samples[0].block_size, samples[0].whole_subbands
        self._use_window(_common_value("window_frames", [sample._window_frames for sample in samples]))
        self._use_counts(_common_value("counts", [sample._counts for sample in samples]))

    def _make(self, level: str, given: Any, limits: dict[str, Any]) -> Allocator:
        parameters = dict(given) if isinstance(given, Mapping) else {"name": given}
        try:
            if "name" not in parameters:
                raise ValueError("an allocator needs a `name`")
            return type(self)._create(parameters.pop("name"), **parameters | {k: v for k, v in limits.items() if v})
        except ValueError as error:
            raise ValueError(f"{level}: {error}") from None

    def _between(self) -> Allocator:
        built_in = BETWEEN.get(self.between) if isinstance(self.between, str) else None
        return self._make("between", built_in or self.between, {"whole_subbands": True})

    def _within(self, given: Any, max_users: int | None) -> Allocator:
        limits = {"block_size": self.block_size, "whole_subbands": self.whole_subbands, "max_users": max_users}
        return self._make("within", given, limits)

    def _factories(self, groups: list[int], all_groups: int) -> list[Callable[[], Allocator]]:
        """For each of the groups that have users, a function that makes its allocator."""
        chosen = dict.fromkeys(range(all_groups), USUAL_WITHIN if is_by_group(self.within) else self.within)
        number_of = {str(group): group for group in chosen}
        number_of |= {name: group for group, name in enumerate(self._group_names) if name}
        for key, given in self.within.items() if is_by_group(self.within) else ():
            if str(key) not in number_of:
                raise ValueError(f"within: {unknown('group', key, number_of)}")
            chosen[number_of[str(key)]] = given
        most = [self.max_users] * len(groups)
        if self.max_users and self.between != "nvs":
            if self.max_users < len(groups):
                raise ValueError(f"max_users must allow a user for each of the {len(groups)} slices")
            most = [len(part) for part in np.array_split(range(self.max_users), len(groups))]
        return [partial(self._within, chosen[group], users) for group, users in zip(groups, most, strict=True)]

    def check_scenario(self, scenario: Any) -> None:
        """The simulator calls this first. It tells the names of the groups, and raises ValueError if one is missing."""
        members = scenario.members()
        self._group_names = [group.name for _, group in members]
        self._factories([index for index, (users, _) in enumerate(members) if users.stop > users.start], len(members))

    def _begin(self, batch: Problem) -> None:
        if (batch.group != batch.group[0]).any():
            raise ValueError("sliced needs the same groups in all problems of a batch")
        groups = np.unique(batch.group).tolist()
        self._members = {group: np.flatnonzero(batch.group[0] == group) for group in groups}
        self._ensure_rngs(batch.shape[0])
        factories = self._factories(groups, max(len(self._group_names), groups[-1] + 1))
        places = [f"within group {group}, counting its own users" for group in groups]
        self._upper = _Level("between, where each slice is a user", self._between, self._rngs)
        self._lower = [_Level(*each, self._rngs) for each in zip(places, factories, strict=True)]
        # A second instance tells what a slice would do with the whole band, so that asking leaves the first's state.
        self._probes = [_Level(*each, self._rngs) for each in zip(places, factories, strict=True)]
        self._served, self._resource = np.zeros((2, *batch.shape))
        self._allowance = np.zeros((batch.shape[0], len(groups)))

    def _as_one_user(self, part: Problem, probe: _Level) -> tuple[Floats, Floats]:
        """A slice's quality on each subband, and a backlog that makes its demand what it would use of the band."""
        quality, backlog = part.subband_quality, part.backlog
        if self.between in BLIND:
            return (quality * (backlog > 0)[..., None]).max(axis=1), backlog.sum(axis=1)
        preferred = probe.grids(part)
        # On a subband that it would leave free, it stands for the users whom it would serve elsewhere.
        weights = np.where(preferred.any(axis=1, keepdims=True), preferred, preferred.sum(axis=2, keepdims=True))
        quality = np.minimum((quality * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300), 1)
        carried = (quality * part.subband_size).sum(axis=1) * preferred.sum(axis=(1, 2)) / part.total
        return quality, np.where((carried > 0) & np.isfinite(backlog).all(axis=1), carried, backlog.sum(axis=1))

    def _slices(self, batch: Problem, parts: list[Problem]) -> Problem:
        """The problem of the upper level."""
        members = list(self._members.values())

        def each(reduce: Callable[..., Floats], values: Floats) -> Floats:
            return np.column_stack([reduce(values[:, users], axis=1) for users in members])

        as_users = [self._as_one_user(*pair) for pair in zip(parts, self._probes, strict=True)]
        quality, backlog = (np.stack(arrays, axis=1) for arrays in zip(*as_users, strict=True))
        firsts = [users[0] for users in members]
        of_slice = ("group", "min_share", "max_share", "elapsed_frames", "frame_s", "top_efficiency")
        shared = {name: getattr(batch, name)[:, firsts] for name in of_slice}
        delivered, share = (each(np.add.reduce, values) for values in last_frame(batch, self._served, self._resource))
        if self.between != "static":  # a slice that has had its maximum seems to have no data
            self._allowance += shared["max_share"] * shared["elapsed_frames"] - share
            self._allowance = np.minimum(self._allowance, BURST_FRAMES)
            backlog[(self._allowance <= 0) & (shared["max_share"] < 1)] = 0
        return Problem.from_subbands(
            quality,
            batch.subband_size,
            utility=Logarithmic(1, weight=each(np.add.reduce, batch.weight)),
            backlog=backlog,
            average_rate=each(np.add.reduce, batch.average_rate),
            window_frames=batch.window_frames,
            last_delivered=delivered,
            last_share=share,
            **shared,
        )

    def solve(self, problem: Problem) -> Floats:
        batch = problem._as_batch()
        if not batch.total:
            return np.zeros(problem.shape)
        if not self._members:
            self._begin(batch)
        # The shares are the upper level's business.
        parts = [part_of(batch, users, without=("min_share", "max_share")) for users in self._members.values()]
        is_owned, grids = self._upper.grids(self._slices(batch, parts)) > 0, np.zeros(batch.subband_quality.shape)
        for place, users in enumerate(self._members.values()):
            part, own = parts[place], is_owned[:, place, None]
            on_own_subbands = narrowed(part, part.subband_quality * own, part.backlog)
            grids[:, users] = self._lower[place].grids(on_own_subbands) * own
        if self.block_size:  # a block that was spread over the band has lost the part on the subbands of others
            grids = checked_grids(grids, self._limits(batch))
        self._served, self._resource = batch.served_by_grid(grids), grids.sum(axis=2)
        return grids.reshape(problem.subband_quality.shape)
