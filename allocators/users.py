"""What a rule sees of a problem."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allocators.fields import ARGUMENTS, BY_SUBBAND, FIELDS, Fields
from allocators.kernels.frame import Floats, Integers
from allocators.plumbing.names import unknown
from allocators.priority import Mask, checked_mask
from allocators.problem import Problem
from allocators.tracing import Traced, TracedShape, note, require_by_user
from allocators.utilities import Logarithmic

AVERAGES = ("average_rate", "average_mbps")
WIDEBAND = {"mean_quality": "quality", "wideband_cqi": "cqi", "wideband_sinr_db": "sinr_db"}
"""The names under which a rule gets these fields for the whole band."""


class Users(Fields):
    """The first argument of a rule: every field of `Problem`, as read-only arrays with the UEs on their last axis.

    `quality`, `bits`, `sinr_db` and `cqi` are those of the subband (RBG) being ranked, and have the subbands as a
    first axis. They are those of the whole band where there is one subband, or with the option `wideband`.
    """

    mean_quality: Floats
    """The mean of `quality` over the band."""
    wideband_cqi: Integers
    """`Problem.cqi`: the UE's one CQI for the whole band, as in the trace."""
    wideband_sinr_db: Floats
    """`Problem.sinr_db`, likewise."""
    turn: str
    """The option `turn`."""

    _problem: Problem
    _read: set[str]  # the names of the fields that have been fetched
    _rate_factor = 1.0  # on the averages, to measure how the priority depends on them
    _share_of_band = 1.0  # that `bits` stands for, where `quality` is the mean over the band
    _skipped: Mask | None = None

    def __init__(self, problem: Problem, quality: Floats, turn: str, read: set[str]) -> None:
        vars(self).update(_problem=problem, _read=read, quality=quality, turn=turn)

    def skip(self, mask: ArrayLike) -> None:
        """Leave the UEs unserved for which `mask` is True, even if resource is left.

        A mask that is made from a field of the subband being ranked, such as `users.cqi < 3`, skips a UE on those
        subbands only. Several calls add up.
        """
        shapes = (self.quality.shape, self._problem.shape, (self._problem.users,), ())
        self._skipped = checked_mask("users.skip", mask, shapes) | (False if self._skipped is None else self._skipped)

    def _fetch(self, name: str) -> Any:
        problem = self._problem
        if name in BY_SUBBAND and self.quality.ndim > len(problem.shape):
            return getattr(problem, f"subband_{name}").transpose(-1, *range(len(problem.shape)))
        value = getattr(problem, WIDEBAND.get(name, name))
        if self._rate_factor != 1 and name in AVERAGES:
            return self._rate_factor * value
        return self._share_of_band * value if name == "bits" else value

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(unknown("field of users", name, [*FIELDS, *WIDEBAND, "turn", "skip"]))


class _OnFirstRead:
    """An attribute of `Users`. It fetches a field of the problem once, and notes that the rule reads it."""

    def __init__(self, name: str) -> None:
        self._name, self._field = name, WIDEBAND.get(name, name)
        self.__doc__ = FIELDS[self._field].__doc__

    def __get__(self, users: Users | None, owner: type | None = None) -> Any:
        if users is None:
            return self
        users._read.add(self._field)
        value = vars(users)[self._name] = users._fetch(self._name)
        return value


for _name in (*FIELDS, *WIDEBAND):
    setattr(Users, _name, _OnFirstRead(_name))


class TracedUsers(Users):
    """The `Users` of a batch, with a `Traced` in place of each array."""

    def __init__(self, plain: Users) -> None:
        vars(self).update(_plain=plain, _read=plain._read, turn=plain.turn)

    def skip(self, mask: ArrayLike) -> None:
        require_by_user(mask)

    def _fetch(self, name: str) -> Any:
        value = getattr(self._plain, name)
        if name == "utility":
            note("reads `users.utility`, which holds all cells")
        if name == "shape":
            return TracedShape(value, 1)
        if not isinstance(value, np.ndarray):
            return value
        has_last_axis = name.startswith(("subband_", "packet_"))
        return Traced(value, None if name == "subband_size" else 1 + has_last_axis)


@lru_cache(maxsize=4)
def random_batch(cells: int, users: int, subband_size: tuple[float, ...]) -> Problem:
    """A batch with random values in every field."""
    rng, shape = np.random.default_rng(0), (cells, users)
    shapes = {None: shape, "packet": (*shape, 3), "subband": (*shape, len(subband_size))}
    fields = {}
    for name, argument in ARGUMENTS.items():
        values = rng.uniform(*argument.typical, shapes[argument.last_axis])
        fields[name] = np.floor(values) if argument.whole else values
    return Problem.from_subbands(
        rng.uniform(0.05, 1, shapes["subband"]),
        subband_size,
        utility=Logarithmic(1, weight=rng.uniform(1, 2, shape)),
        backlog=rng.uniform(100, 5000, shape),
        window_frames=100,
        **fields,
    )
