"""The observations and actions of a learned policy. The environment and the policy's allocator share both."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocators import Allocator, Problem, serve_by_priority, serve_by_subband
from allocators.backend import Floats, as_floats, unknown
from simulator.settings.scenario import Scenario

Observations = NDArray[np.float32]
ACTIONS = ("priority", "share")
FEATURES = ("quality", "backlog", "average_rate", "head_delay", "urgency", "weight")
CONTRACT_FEATURES = ("group", "guarantee", "limit", "min_share", "max_share")
# The head-of-line delay at which its feature is 0.5. A smaller value resolves short delays better, and long ones
# worse. It is a round number of the order of common delay budgets, and was not tuned.
TYPICAL_DELAY_S = 0.05


def _halved_at(middle: float) -> Callable[[Floats], Floats]:
    """x / (x + middle), which is 1 for a full buffer's infinite queue."""
    return lambda values: 1 - middle / (values + middle)


# From a field of `Problem` to a value from 0 to 1. The scales are fixed, so that a feature means the same in every
# scenario. They are round numbers of the order of an NR cell's values, and were not tuned.
FIELD_FEATURES: dict[str, Callable[[Any], Floats]] = {
    "bits": _halved_at(100_000),
    "subband_bits": _halved_at(10_000),
    "average_mbps": _halved_at(10),
    "queue_bytes": _halved_at(10_000),
    "head_bytes": _halved_at(1500),
    "sinr_db": lambda sinr_db: (sinr_db + 20) / 70,
    "subband_sinr_db": lambda sinr_db: (sinr_db + 20) / 70,
    "cqi": lambda cqi: cqi / 15,
    "subband_cqi": lambda cqi: cqi / 15,
    "rank": lambda rank: rank / 8,
    "ue": lambda ue: ue / np.maximum(ue.max(axis=-1, keepdims=True), 1),
    "five_qi": lambda five_qi: five_qi / 255,
    "priority_level": lambda level: level / 127,
}


def checked_features(features: str | Sequence[str]) -> tuple[str, ...]:
    """The names of the further features; ValueError for one that is unknown."""
    names = (features,) if isinstance(features, str) else tuple(features)
    for name in names:
        if name not in FIELD_FEATURES:
            raise ValueError(unknown("feature", name, FIELD_FEATURES))
    return names


def _field_feature(problem: Problem, name: str) -> Floats:
    """By (users, 1), or (users, subbands) for a field by subband."""
    return np.clip(FIELD_FEATURES[name](getattr(problem, name)), 0, 1).reshape(*problem.shape, -1)


def _contract_features(problem: Problem) -> list[Floats]:
    average = np.maximum(problem.average_rate, 1e-150)
    return [
        problem.group / np.maximum(problem.group.max(axis=-1, keepdims=True), 1),
        problem.guaranteed_rate / (problem.guaranteed_rate + average),
        average / (problem.limit_rate + average),
        problem.min_share,
        problem.max_share,
    ]


def observation_of(problem: Problem, *, contracts: bool = False, features: Sequence[str] = ()) -> Observations:
    """What a policy sees: values from 0 to 1, by (users, features), with a first axis for a batch.

    | feature | value |
    | --- | --- |
    | 0 | quality |
    | 1 | backlog / total, at most 1 |
    | 2 | x / (1 + x), where x is the average rate over an equal share of the frame at the top rate |
    | 3 | d / (d + 50 ms), where d is the head-of-line delay |
    | 4 | the share of its deadline that the head-of-line packet has used up; 0 without a deadline |
    | 5 | weight / the largest weight |
    | 6 and on | with subbands, the quality on each |

    With `contracts`, five more follow: the group's number over the largest, guarantee / (guarantee + average
    rate), average rate / (limit + average rate), `min_share` and `max_share`. The second and the third pass 0.5
    when the average rate breaks the contract.

    Last come the fields of `Problem` that `features` names, in that order, and cut to the range from 0 to 1:

    | name | value |
    | --- | --- |
    | `bits`, `subband_bits` | x / (x + 100,000), x / (x + 10,000) |
    | `average_mbps`, `queue_bytes`, `head_bytes` | x / (x + 10), x / (x + 10,000), x / (x + 1500) |
    | `sinr_db`, `subband_sinr_db` | (x + 20) / 70 |
    | `cqi`, `subband_cqi`, `rank` | x / 15, x / 15, x / 8 |
    | `ue`, `five_qi`, `priority_level` | x / the largest, x / 255, x / 127 |

    A name that begins with `subband_` gives a feature for each subband.
    """
    subbands = problem.subbands if problem.subbands > 1 else 0
    out = np.empty((*problem.shape, len(FEATURES) + subbands), np.float32)
    average, delay_s, weight = problem.average_rate, problem.head_delay_s, problem.weight
    time_left_s, deadline_s = problem.head_time_left_s, problem.deadline_s
    has_deadline = np.isfinite(time_left_s) & np.isfinite(deadline_s)
    out[..., 0] = problem.quality
    out[..., 1] = np.minimum(problem.backlog / problem.total, 1)
    out[..., 2] = average / (average + problem.total / problem.users)
    out[..., 3] = delay_s / (delay_s + TYPICAL_DELAY_S)
    out[..., 4] = np.clip(1 - np.divide(time_left_s, deadline_s, out=np.ones(problem.shape), where=has_deadline), 0, 1)
    out[..., 5] = weight / weight.max(axis=-1, keepdims=True)
    out[..., len(FEATURES) :] = problem.subband_quality[..., :subbands]
    further = [np.stack(_contract_features(problem), axis=-1)] if contracts else []
    further += [_field_feature(problem, name) for name in checked_features(features)]
    return np.concatenate([out, *further], axis=-1, dtype=np.float32) if further else out


@dataclass(frozen=True)
class Actions:
    """The map from a policy's action to an allocation, which is feasible for any array of the right shape."""

    kind: str
    wideband: bool
    block_size: float | None
    whole_subbands: bool

    def __post_init__(self) -> None:
        if self.kind not in ACTIONS:
            raise ValueError(unknown("action", self.kind, ACTIONS))

    def shape(self, users: int, subbands: int) -> tuple[int, ...]:
        """The shape of one cell's action."""
        return (users,) if self.wideband or subbands == 1 else (users, subbands)

    def allocation(self, problem: Problem, action: ArrayLike) -> Floats:
        """Resource units for a batch, by (rows, users) or (rows, users, subbands)."""
        values, rows = as_floats("the action", action), problem.shape[0]
        shape = (rows, *self.shape(problem.users, problem.subbands))
        if values.size != np.prod(shape) or values.shape[-len(shape) + 1 :] != shape[1:] or np.isnan(values).any():
            raise ValueError(
                f"an action needs numbers of shape {shape[1:]} for each of {rows} cells, got {action!r:.80}"
            )
        values = values.reshape(rows, problem.users, -1)
        if values.shape[2] == 1 and not self.whole_subbands:  # one value for the whole band
            if self.kind == "priority":
                return serve_by_priority(problem, values[..., 0], self.block_size)
            return self._shares(values, problem.active[..., None], np.array([problem.total]))[..., 0]
        values = np.broadcast_to(values, problem.subband_quality.shape)
        if self.kind == "priority" or self.whole_subbands:
            return serve_by_subband(problem, values, self.block_size, whole_subbands=self.whole_subbands)
        return self._shares(values, problem.active[..., None] & (problem.subband_quality > 0), problem.subband_size)

    def _shares(self, values: Floats, usable: NDArray[np.bool_], size: Floats) -> Floats:
        """Each subband is divided in proportion to 1 + value, among the users who can use it."""
        claims = ((1 + np.clip(values, -1, 1) + 1e-12) * usable).cumsum(axis=1)
        edges = claims / np.maximum(claims[:, -1:], 1e-300)
        if self.block_size is None:
            return np.asarray(np.diff(edges, axis=1, prepend=0) * size)
        blocks = np.floor(size / self.block_size + 1e-9)
        return np.asarray(np.diff(np.rint(edges * blocks), axis=1, prepend=0) * self.block_size)


def allocator_class(
    policy: Callable[[Observations], Any],
    observe: Callable[[Problem], Observations],
    actions: Actions,
    shape: tuple[int, ...],
    name: str,
) -> type[Allocator]:
    """An allocator class that runs this policy.

    `shape` is that of the environment's observation: (users, features), after the cells in a network.
    """
    of_cells, of_one_cell = shape[:-2], shape[-2:]
    cells = math.prod(of_cells)

    def check_scenario(self: Allocator, scenario: Scenario) -> None:
        if scenario.cells % cells:  # or it would take the rows of several runs for the cells of one
            raise ValueError(
                f"this policy was made for a network of {cells} cells, but the scenario has {scenario.cells}; "
                "call `allocator` on an environment of this scenario"
            )

    def solve(self: Allocator, problem: Problem) -> Floats:
        observations = observe(problem)
        seen, rows = observations.shape[1:], len(observations)
        if rows % cells:
            raise ValueError(f"this policy was made for a network of {cells} cells, but the problem has {rows} rows")
        try:
            return actions.allocation(problem, policy(observations.reshape(-1, *of_cells, *seen)))
        except Exception as error:
            if seen == of_one_cell:
                raise
            # A policy that treats each user alike works with any number of them, so only a failure is explained.
            raise ValueError(
                f"this policy was made for (users, features) = {of_one_cell}, but here they are {seen}; "
                f"the users and the subbands must be those of its environment. It failed with: {error}"
            ) from error

    rules = {"block_size": actions.block_size, "whole_subbands": actions.whole_subbands}
    return type(name, (Allocator,), {"batched": True, "solve": solve, "check_scenario": check_scenario, **rules})
