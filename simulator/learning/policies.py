"""The observations and actions of a learned policy. The environment and the policy's allocator share both."""

import math
from collections.abc import Callable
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


def _contract_features(problem: Problem) -> list[Floats]:
    average = np.maximum(problem.average_rate, 1e-150)
    return [
        problem.group / np.maximum(problem.group.max(axis=-1, keepdims=True), 1),
        problem.guaranteed_rate / (problem.guaranteed_rate + average),
        average / (problem.limit_rate + average),
        problem.min_share,
        problem.max_share,
    ]


def observation_of(problem: Problem, *, contracts: bool = False) -> Observations:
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

    With `contracts`, five more come last: the group's number over the largest, guarantee / (guarantee + average
    rate), average rate / (limit + average rate), `min_share` and `max_share`. The second and the third pass 0.5
    when the average rate breaks the contract.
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
    if contracts:
        return np.concatenate([out, np.stack(_contract_features(problem), axis=-1)], axis=-1, dtype=np.float32)
    return out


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
    policy: Callable[[Observations], Any], actions: Actions, shape: tuple[int, ...], name: str, contracts: bool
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
        observations = observation_of(problem, contracts=contracts)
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
