"""What the baselines share: their options, and the way from a priority to an allocation."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from allocators.allocator import Allocator
from allocators.kernels.frame import Floats
from allocators.plumbing.arrays import require_blocks_fit
from allocators.plumbing.feasibility import Limits
from allocators.plumbing.names import canonical, unknown
from allocators.priority import Fall, Ranking, assign, check_max_users, serve_by_priority
from allocators.problem import Problem

TURNS = ("frame", "block")


class Baseline(Allocator):
    """A scheduler that serves by a priority, on each subband (RBG) where there are subbands.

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

    # A subclass overrides `_priority` and `_falling`. One that skips users or returns tuples overrides `_ranking` and
    # `_falling_ranking` instead.

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        """`quality` has the problem's shape, or the subbands as a first axis before it, so that arrays broadcast."""
        raise NotImplementedError

    def _ranking(self, problem: Problem, quality: Floats) -> Ranking:
        return Ranking(self._priority(problem, quality))

    def _bound_priority(self, live: Problem) -> Callable[[], Floats | None]:
        """`_priority` by the mean quality, for a problem whose arrays change in place from slot to slot.

        The function returns None in a slot that needs the whole of `solve`.
        """
        return partial(self._priority, live, live.quality)

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        """For `turn: block`: the priority by (users, subbands) on the scale on which it falls, and how it falls."""
        raise NotImplementedError

    def _falling_ranking(self, problem: Problem, ranking: Ranking) -> tuple[Ranking, Fall]:
        priority, fall = self._falling(problem, ranking.priority)
        return Ranking(priority), fall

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
        ranking = self._ranking(problem, self._ranked_quality(problem))
        if self._serves_whole_queues(problem):
            priority = (*ranking.leading, ranking.priority) if ranking.leading else ranking.priority
            answer = serve_by_priority(problem, priority, self.block_size, skip=ranking.skipped)
        else:
            answer = self._assigner(problem)(ranking)
        self._remember(problem, answer)
        return answer

    def _assigner(self, problem: Problem) -> Callable[[Ranking], Floats]:
        """The function from a ranking to the answer. It stays valid for a problem whose arrays change in place."""
        check_max_users(self.max_users)
        limits, spreads, by_block = self._limits(problem), self._spreads(problem), self.turn == "block"
        if spreads:
            limits = Limits(np.array([problem.total]), limits.unit)
        shape = (*problem.shape, len(limits.subband_size))
        subbands_first = (-1, *range(len(shape) - 1))

        def with_subbands_last(values: NDArray[Any]) -> NDArray[Any]:
            out = np.empty(shape, bool if values.dtype.kind == "b" else float)
            out.transpose(subbands_first)[...] = values
            return out

        def answer_for(ranking: Ranking) -> Floats:
            ranking, fall = ranking.mapped(with_subbands_last), None
            if by_block:
                ranking, fall = self._falling_ranking(problem, ranking)
            grid = assign(problem, ranking, limits, self.max_users, fall)
            return grid[..., 0] if spreads else grid

        return answer_for
