"""A batch of episodes on one `Simulation`, and their rewards. The single and the vector environment share it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from allocators import Problem
from allocators.backend import Floats, as_floats, unknown
from simulator.learning.policies import (
    CONTRACT_FEATURES,
    FEATURES,
    Actions,
    Observations,
    checked_features,
    observation_of,
)
from simulator.loop.simulation import Served, Simulation
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario

Reward = Callable[[Problem, Served], ArrayLike]
"""Gives a value for each row, from a frame's problem and what was served in it."""


def _utility(problem: Problem, served: Served) -> Floats:
    return served.utility * served.frames  # with TDD, a step may last several frames


def _waiting(problem: Problem, served: Served) -> Floats:
    """A packet costs 1 for each frame that it waits, so the return is minus the sum of all waits."""
    return np.asarray(-served.waiting_packets.sum(axis=1) * served.frames)


def _on_time(problem: Problem, served: Served) -> Floats:
    return np.asarray(served.on_time_packets.sum(axis=1))


def _gain(problem: Problem, served: Served) -> Floats:
    """The utility over that of serving nobody. Its sum ranks no policies, as it rewards keeping users waiting."""
    return served.gain


REWARDS: dict[str, Reward] = {"utility": _utility, "waiting": _waiting, "on-time": _on_time, "gain": _gain}


def _default_for(scenario: Scenario) -> str:
    """The default reward. It must count every user, or training would learn to neglect the others."""
    if scenario.has_full_buffers:
        return "utility"
    return "on-time" if all(traffic.deadline_s for traffic in scenario.queued_traffic()) else "waiting"


def reward_for(scenario: Scenario, choice: Reward | str | None) -> Reward:
    """The reward function. Raises ValueError for a name that is unknown, or whose reward would always be 0 here."""
    if callable(choice):
        return choice
    name = _default_for(scenario) if choice is None else choice
    if name not in REWARDS:
        raise ValueError(unknown("reward", name, REWARDS))
    if name == "waiting" and not scenario.has_queues:
        raise ValueError("the reward `waiting` counts packets, but all buffers are full; set traffic.model")
    if name == "on-time" and not scenario.has_deadlines:
        raise ValueError("the reward `on-time` needs packets with deadlines; set traffic.deadline_s")
    return REWARDS[name]


FIRST_TRAINING_SEED = 2**32  # above any seed that a config is likely to have, so those stay fresh


class Step(NamedTuple):
    """The result of one step. The first axis of every array is the episode."""

    observations: Observations
    rewards: Floats
    is_over: bool
    info: dict[str, Floats]


@dataclass(frozen=True)
class Options:
    """The options of an environment, which `SchedulingEnv` describes."""

    inputs: Inputs | None = None
    action: str = "priority"
    wideband: bool = False
    block_size: float | None = None
    whole_subbands: bool = False
    reward: Reward | str | None = None
    regret: bool = False
    metrics: Collection[str] = ()
    render_mode: None = None
    contracts: bool = False
    features: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.render_mode is not None:  # Stable-Baselines3 tries a mode first, and goes on after a TypeError
            raise TypeError(f"this environment draws nothing, so render_mode must be None, got {self.render_mode!r}")


class Episodes:
    """A batch of episodes that advance in lockstep. Each is one run of a `Simulation`."""

    def __init__(self, count: int, scenario: Scenario, options: Options, most_steps: int | None = None) -> None:
        self.scenario = Scenario.model_validate(scenario)
        self.actions = Actions(options.action, options.wideband, options.block_size, options.whole_subbands)
        self._count, self._options = count, options
        self._reward = reward_for(self.scenario, options.reward)
        cells, users, subbands = self.scenario.cells, self.scenario.flows_per_cell, self.scenario.frame.subbands
        of_cells = (cells,) if cells > 1 else ()
        features = len(FEATURES) + (subbands if subbands > 1 else 0)
        names = checked_features(options.features)
        features += sum(subbands if name.startswith("subband_") else 1 for name in names)
        self.observation_of = partial(observation_of, contracts=options.contracts, features=names)
        if options.contracts:
            features += len(CONTRACT_FEATURES)
        self.observation_space = spaces.Box(0, 1, (*of_cells, users, features), np.float32)
        self.action_space = spaces.Box(-1, 1, (*of_cells, *self.actions.shape(users, subbands)), np.float32)
        self._simulation: Simulation | None = None
        self._steps, self._most_steps = 0, most_steps

    @property
    def is_running(self) -> bool:
        return self._simulation is not None and not self._simulation.finished and self._steps != self._most_steps

    def _observe(self, simulation: Simulation) -> Observations:
        self._problem = simulation.observe_end() if simulation.finished else simulation.observe()
        observations = self.observation_of(self._problem)
        return observations.reshape(self._count, *self.observation_space.shape)

    def begin(self, rng: np.random.Generator) -> Observations:
        seed = int(rng.integers(FIRST_TRAINING_SEED, 2**63))
        options, self._steps = self._options, 0
        self._simulation = Simulation(
            self.scenario.model_copy(update={"seed": seed}),
            range(self._count),
            block_size=options.block_size,
            whole_subbands=options.whole_subbands,
            metrics=[*options.metrics, "optimality_gap"] if options.regret else list(options.metrics),
            inputs=options.inputs,
        )
        return self._observe(self._simulation)

    def _per_episode(self, rows: ArrayLike) -> Floats:
        values = as_floats("the reward", rows)
        if values.size != self._problem.shape[0]:
            raise ValueError(
                f"the reward needs one value for each of the {self._problem.shape[0]} rows, got {values.shape}"
            )
        return np.asarray(values.reshape(self._count, -1).mean(axis=1))

    def step(self, action: ArrayLike) -> Step:
        simulation = self._simulation
        if simulation is None or not self.is_running:
            raise RuntimeError("no episode is running; call reset()")
        served = simulation.step(self.actions.allocation(self._problem, action))
        self._steps += 1
        rewards = self._per_episode(self._reward(self._problem, served))
        info = {"utility": self._per_episode(served.utility)}
        if served.optimality_gap is not None:
            info["regret"] = self._per_episode(served.optimality_gap)
        if simulation.finished:
            info |= simulation.outcome().metrics
        return Step(self._observe(simulation), rewards, not self.is_running, info)
