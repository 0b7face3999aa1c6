"""What a rule sees of a problem."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats, Integers
from allocators.plumbing.names import unknown
from allocators.problem import Problem
from allocators.utilities import Logarithmic

PACKET_FIELDS = frozenset({"head_delay_s", "head_size", "head_time_left_s", "deadline_s"})
VIEWED_FIELDS = frozenset({"average_rate", "backlog", "weight", "head_delay_s", "head_time_left_s", "deadline_s"})
"""A problem hands these out as views of its own arrays, so they follow a problem that changes in place."""


class Users:
    """The first argument of a rule. Its read-only arrays broadcast, and have the users on their last axis.

    All but `quality`, `mean_quality` and `turn` mean what they mean in `Problem`.
    """

    quality: Floats
    """On the subband that is being ranked. It is the mean over the band where there is one, or with `wideband`."""
    mean_quality: Floats
    """The mean over the band."""
    turn: str
    """The option `turn`."""
    average_rate: Floats
    backlog: Floats
    weight: Floats
    group: Integers
    head_delay_s: Floats
    head_size: Floats
    head_time_left_s: Floats
    deadline_s: Floats
    elapsed_frames: Floats
    frame_s: Floats
    guaranteed_rate: Floats
    limit_rate: Floats
    min_share: Floats
    max_share: Floats
    last_delivered: Floats
    last_share: Floats
    active: NDArray[np.bool_]
    demand: Floats
    total: float
    window_frames: float | None

    def __init__(self, problem: Problem, quality: Floats, turn: str, read: set[str]) -> None:
        self._problem, self._read, self.quality, self.turn = problem, read, quality, turn

    def __getattr__(self, name: str) -> Any:
        """The others are fetched when they are first read."""
        if name not in Users.__annotations__:
            raise AttributeError(unknown("field of users", name, Users.__annotations__))
        self._read.add(name)
        value = getattr(self._problem, "quality" if name == "mean_quality" else name)
        setattr(self, name, value)
        return value


def made_up_batch() -> Problem:
    """Three cells in which all that a rule can read differs from user to user, and from cell to cell."""
    rng, shape = np.random.default_rng(0), (3, 5)
    deadline_s = np.where(np.arange(5) < 4, rng.uniform(0.02, 0.1, shape), np.inf)
    delay_s, backlog = rng.uniform(0.001, 0.02, shape), rng.uniform(100, 5000, shape)
    return Problem.from_subbands(
        rng.uniform(0.05, 1, (*shape, 2)),
        1000,
        utility=Logarithmic(1, weight=rng.uniform(1, 2, shape)),
        backlog=backlog,
        average_rate=rng.uniform(10, 500, shape),
        head_delay_s=delay_s,
        head_size=backlog * rng.uniform(0.1, 1, shape),
        head_time_left_s=deadline_s - delay_s,
        deadline_s=deadline_s,
        window_frames=100,
        group=rng.integers(0, 2, shape),
        guaranteed_rate=rng.uniform(10, 500, shape) * (np.arange(5) > 0),
        limit_rate=rng.uniform(500, 1000, shape),
        min_share=rng.uniform(0, 0.5, shape),
        max_share=rng.uniform(0.5, 1, shape),
        last_delivered=rng.uniform(0, 500, shape),
        last_share=rng.uniform(0, 0.2, shape),
    )
