"""The inter-slice schedulers of `sliced`.

Each gets a problem whose users are the slices, with arrays by (cells, slices), and assigns whole subbands (RBGs).
"""

import math

import numpy as np

from allocators.allocator import Allocator
from allocators.contracts.subproblems import narrowed
from allocators.kernels.frame import Floats
from allocators.priority import serve_by_subband
from allocators.problem import Problem

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
NVS_STEP = 0.01
"""The weight of one frame in NVS's average share, which so has a window of 100 frames."""
MOST_CREDIT_FRAMES = 50
"""The largest quota that a slice carries over, in whole frames. More makes up for longer outages, but shuts the
other slices out for longer afterwards."""


def planned_shares(slices: Problem) -> Floats:
    """Each slice's minimum, and an equal part of what nobody has reserved, up to its maximum."""
    shares, most = slices.min_share, slices.max_share
    for _ in range(slices.users):
        has_room = shares < most
        spare = np.maximum(1 - shares.sum(axis=1, keepdims=True), 0)
        shares = np.minimum(shares + spare / np.maximum(has_room.sum(axis=1, keepdims=True), 1), most)
    return shares


class Static(Allocator):
    """Static slicing: each slice owns a fixed part of the band, its planned share, and lends nothing.

    A subband on the border between two slices is shared in time.
    """

    batched, whole_subbands = True, True
    _calls = 0

    def solve(self, problem: Problem) -> Floats:
        if not self._calls:
            self._ends = (problem.total * planned_shares(problem)).cumsum(axis=1)[..., None]
        self._calls += 1
        size = problem.subband_size
        # The owner of one point of a subband gets all of it. Steps of the golden ratio spread that point evenly.
        point = size.cumsum() - size * (self._calls * GOLDEN_RATIO % 1)
        return np.asarray(np.diff(point < self._ends, axis=1, prepend=False) * size)


class Nvs(Allocator):
    """NVS (Kokku et al., 2012): the whole frame goes to the slice with the largest planned share / average share.

    Only slices with data compete, and only their averages move: average <- average + NVS_STEP (chosen - average),
    where chosen is 1 or 0.
    """

    batched, whole_subbands = True, True
    _average_share: Floats | None = None

    def solve(self, problem: Problem) -> Floats:
        if self._average_share is None:
            self._shares, self._average_share = planned_shares(problem), np.zeros(problem.shape)
        claim = np.where(problem.active, self._shares / np.maximum(self._average_share, 1e-100), -1)
        is_chosen = (np.arange(problem.users) == claim.argmax(axis=1)[:, None]) & problem.active
        self._average_share += NVS_STEP * (problem.backlog > 0) * (is_chosen - self._average_share)
        return np.asarray(is_chosen[..., None] * problem.subband_size)


class ChannelAware(Allocator):
    """RadioSaber (Chen et al., NSDI 2023): within its quota, a slice gets the subbands that it would use best.

    In each frame, a slice's quota gains its minimum share and an equal part of the spare resource, and loses what it
    occupied. Pairs of slice and subband are then taken by falling quality, as long as the slice has quota left.
    """

    batched, whole_subbands = True, True
    _credit: Floats = np.zeros(())  # in frames; it carries over what whole subbands cannot match

    def solve(self, problem: Problem) -> Floats:
        credit = self._credit - problem.last_share + problem.min_share * problem.elapsed_frames
        credit = np.where(problem.backlog > 0, np.minimum(credit, MOST_CREDIT_FRAMES), 0)
        # The slices that can be served divide the rest of the frame equally.
        active = problem.active
        spare = 1 - (credit * active).sum(axis=1, keepdims=True)
        credit += active * spare / np.maximum(active.sum(axis=1, keepdims=True), 1)

        demand, is_usable = problem.demand * (1 - 1e-9), problem.subband_quality > 0
        grid = self._assign(problem, is_usable, np.clip(credit * problem.total, 0, demand))
        is_free, unmet = ~grid.any(axis=1, keepdims=True), np.maximum(demand - grid.sum(axis=2), 0)
        if (is_free & is_usable & (unmet > 0)[..., None]).any():  # a quota that was not needed is lent
            grid += self._assign(problem, is_free & is_usable, unmet)
        is_satisfied = (
            active
            & (demand < credit * problem.total)
            & (demand < (is_usable * problem.subband_size).sum(axis=2) * (1 - 1e-6))
        )
        self._credit = np.where(is_satisfied, demand / problem.total, credit)
        return grid

    @staticmethod
    def _assign(problem: Problem, is_usable: np.typing.NDArray[np.bool_], quota: Floats) -> Floats:
        """Pairs of slice and subband, by falling quality. At a quality of 1, a backlog is a quota of resource."""
        return serve_by_subband(
            narrowed(problem, is_usable.astype(float), quota), problem.subband_quality, whole_subbands=True
        )


BETWEEN: dict[str, type[Allocator]] = {"static": Static, "nvs": Nvs, "channel-aware": ChannelAware}
