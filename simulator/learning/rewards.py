"""The named rewards. Each gives a value for each row, from a frame's problem and what was served in it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from allocators import Problem
from allocators.backend import Floats, unknown
from simulator.settings.scenario import Scenario
from simulator.simulation import Served

Reward = Callable[[Problem, Served], ArrayLike]


def _utility(problem: Problem, served: Served) -> Floats:
    return served.utility * served.frames  # with TDD, a step may last several frames


def _waiting(problem: Problem, served: Served) -> Floats:
    """A packet costs 1 for each frame that it waits, so the return is minus the sum of all waits."""
    return np.asarray(-served.waiting_packets.sum(axis=1) * served.frames)


def _on_time(problem: Problem, served: Served) -> Floats:
    return np.asarray(served.on_time_packets.sum(axis=1))


def _gain(problem: Problem, served: Served) -> Floats:
    """Its sum over an episode ranks no policies: it is largest where users were kept waiting before."""
    return served.gain


REWARDS: dict[str, Reward] = {"utility": _utility, "waiting": _waiting, "on-time": _on_time, "gain": _gain}


def _default_for(scenario: Scenario) -> str:
    """A reward must count every user, or training would learn to neglect the others."""
    traffics = [group.traffic for users, group in scenario.members() if users.stop > users.start]
    if any(traffic.model == "full-buffer" for traffic in traffics):
        return "utility"
    return "on-time" if all(traffic.deadline_s for traffic in traffics) else "waiting"


def reward_for(scenario: Scenario, choice: Reward | str | None) -> Reward:
    """Raises ValueError for a name that is unknown, or whose reward would always be 0 in this scenario."""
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
