"""What a rule sees of a problem."""

from typing import Any

import numpy as np

from allocators.fields import ARGUMENTS, BY_SUBBAND, FIELDS, Fields
from allocators.kernels.frame import Floats
from allocators.plumbing.names import unknown
from allocators.problem import Problem
from allocators.utilities import Logarithmic

VIEWED_FIELDS = frozenset({"average_rate", "backlog", "weight", "head_delay_s", "head_time_left_s", "deadline_s"})
"""A problem hands these out as views of its own arrays, so they follow a problem that changes in place."""


class Users(Fields):
    """The first argument of a rule: every field of `Problem`, as read-only arrays with the UEs on their last axis.

    `quality`, `bits`, `sinr_db` and `cqi` are those of the subband (RBG) being ranked, and have the subbands as a
    first axis. They are those of the whole band where there is one subband, or with the option `wideband`.
    """

    mean_quality: Floats
    """The mean of `quality` over the band."""
    turn: str
    """The option `turn`."""

    def __init__(self, problem: Problem, quality: Floats, turn: str, read: set[str]) -> None:
        vars(self).update(_problem=problem, _read=read, quality=quality, turn=turn)

    def _fetch(self, name: str) -> Any:
        problem = self._problem
        if name in BY_SUBBAND and self.quality.ndim > len(problem.shape):
            return np.moveaxis(getattr(problem, f"subband_{name}"), -1, 0)
        return getattr(problem, "quality" if name == "mean_quality" else name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(unknown("field of users", name, [*FIELDS, *Users.__annotations__]))


class _OnFirstRead:
    """An attribute of `Users`. It fetches a field of the problem once, and notes that the rule reads it."""

    def __init__(self, name: str) -> None:
        self._name, self.__doc__ = name, FIELDS[name].__doc__ if name in FIELDS else None

    def __get__(self, users: Users | None, owner: type | None = None) -> Any:
        if users is None:
            return self
        users._read.add(self._name)
        value = vars(users)[self._name] = users._fetch(self._name)
        return value


for _name in (*FIELDS, "mean_quality"):
    setattr(Users, _name, _OnFirstRead(_name))


def random_batch() -> Problem:
    """Three cells of five UEs on two subbands, with random values in every field."""
    rng, shape = np.random.default_rng(0), (3, 5)
    fields = {}
    for name, argument in ARGUMENTS.items():
        values = rng.uniform(*argument.typical, (*shape, 2) if argument.last_axis else shape)
        fields[name] = np.floor(values) if argument.whole else values
    return Problem.from_subbands(
        rng.uniform(0.05, 1, (*shape, 2)),
        1000,
        utility=Logarithmic(1, weight=rng.uniform(1, 2, shape)),
        backlog=rng.uniform(100, 5000, shape),
        window_frames=100,
        **fields,
    )
