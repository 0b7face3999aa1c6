"""What the baselines share: their options, and the way from a priority to an allocation."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from allocators.allocator import Allocator
from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import require_blocks_fit
from allocators.plumbing.feasibility import Limits
from allocators.plumbing.names import canonical, unknown
from allocators.priority import Fall, assign, check_max_users, serve_by_priority
from allocators.problem import Problem

TURNS = ("frame", "block")


class Baseline(Allocator):
    """Serves by a priority, subband by subband where there are subbands.

    Args:
        block_size: every share is a multiple of this many REs.
        turn: `frame` ranks the users once, and each keeps its turn until its queue is empty.
            `block` ranks them again after every block or subband, as LTE schedulers do.
        whole_subbands: each subband goes to one user.
        wideband: rank by the mean quality, and spread the resource over the band unless subbands are whole.
        max_users: the most users served in a frame.
        window_frames: the window of the average rate that it is shown. By default, the scenario's.
    """

    batched = True
    _reads_packets: ClassVar[bool] = False
    # For subclasses whose `__init__` does not call this one.
    turn, wideband = "frame", False
    max_users: int | None = None

    def __init__(
        self,
        block_size: float | None = None,
        *,
        turn: str = "frame",
        whole_subbands: bool = False,
        wideband: bool = False,
        max_users: int | None = None,
        window_frames: float | None = None,
    ) -> None:
        super().__init__(block_size)
        if canonical(str(turn)) not in TURNS:
            raise ValueError(unknown("turn", turn, TURNS))
        check_max_users(max_users)
        self.turn, self.whole_subbands = canonical(turn), whole_subbands
        self.wideband, self.max_users = wideband, max_users
        self._use_window(window_frames)

    @abstractmethod
    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        """`quality` has the problem's shape, or the subbands as a first axis before it, so that arrays broadcast."""

    def _bound_priority(self, live: Problem) -> Callable[[], Floats | None]:
        """`_priority` by the mean quality, for a problem whose arrays change in place from slot to slot.

        The function returns None in a slot that needs the whole of `solve`.
        """
        return partial(self._priority, live, live.quality)

    @abstractmethod
    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        """For `turn: block`: the priority by (users, subbands) on the scale on which it falls, and how it falls."""

    def _remember(self, problem: Problem, answer: Floats) -> None:
        """Update the state from this frame's answer: one value for each user, or a grid."""

    def _spreads(self, problem: Problem) -> bool:
        return not self.whole_subbands and (self.wideband or problem.subbands == 1)

    def _ranked_quality(self, problem: Problem) -> Floats:
        """The `quality` that `_priority` gets."""
        if self.wideband or problem.subbands == 1:
            return problem.quality
        quality = problem.subband_quality
        return quality.transpose(-1, *range(quality.ndim - 1))

    def _serves_whole_queues(self, problem: Problem) -> bool:
        return self.turn == "frame" and self.max_users is None and self._spreads(problem)

    def _limits(self, problem: Problem) -> Limits:
        limits = super()._limits(problem)
        if not self._spreads(problem):
            require_blocks_fit(limits.subband_size, limits.unit)
        elif self.turn == "block" and not limits.unit:
            raise ValueError("turn: block needs a block_size, or subbands to assign one at a time")
        return limits

    def solve(self, problem: Problem) -> Floats:
        if self._serves_whole_queues(problem):
            answer = serve_by_priority(problem, self._priority(problem, problem.quality), self.block_size)
        else:
            answer = self._assign(problem)
        self._remember(problem, answer)
        return answer

    def _assign(self, problem: Problem) -> Floats:
        limits, quality, spreads = self._limits(problem), problem.subband_quality, self._spreads(problem)
        if spreads:
            limits = Limits(np.array([problem.total]), limits.unit)
            priority = self._priority(problem, problem.quality)[..., None].copy()
        else:
            priority = np.empty(quality.shape)
            subbands_first = (quality.ndim - 1, *range(quality.ndim - 1))
            priority.transpose(subbands_first)[...] = self._priority(problem, self._ranked_quality(problem))
        fall = None
        if self.turn == "block":
            priority, fall = self._falling(problem, priority)
        grid = assign(problem, priority, limits, self.max_users, fall)
        return grid[..., 0] if spreads else grid
