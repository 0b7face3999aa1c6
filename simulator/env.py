"""A Gymnasium environment for learning a scheduler. It needs the extra `learn`.

Importing this module registers `ofdma_sim/Scheduling-v0`, for `gymnasium.make` and `gymnasium.make_vec`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

try:
    import gymnasium
except ImportError:
    raise ImportError('simulator.env needs Gymnasium: install the extra, pip install ".[learn]"') from None
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from allocators import Allocator
from simulator.learning.episodes import Episodes, Options
from simulator.learning.policies import Observations, allocator_class, observation_of
from simulator.settings.scenario import Scenario

__all__ = ["ENV_ID", "SchedulingEnv", "SchedulingVectorEnv", "observation_of"]

ENV_ID = "ofdma_sim/Scheduling-v0"


class _MakesAllocators:
    """The part of both environments that turns a trained policy into an allocator."""

    _episodes: Episodes

    def allocator(self, policy: Callable[[Observations], Any], name: str = "Learned") -> type[Allocator]:
        """A policy as an allocator class, with this environment's observations and actions.

        Args:
            policy: maps a batch of observations to a batch of actions; both have a first axis for the run.
            name: what tables and figures call it.
        """
        episodes = self._episodes
        return allocator_class(
            policy, episodes.observation_of, episodes.actions, episodes.observation_space.shape, name
        )


class SchedulingEnv(_MakesAllocators, gymnasium.Env[Observations, NDArray[np.float32]]):
    """The Gymnasium environment. An episode is one run with a new drop, and a step is one frame (slot or TTI).

    The observation is `observation_of(problem)`. The action has a number for each user, or for each
    user and subband. In a network, both have a first axis for the cell, and the reward is the cells' mean.
    An episode is truncated after `scenario.frames` frames. Its last observation is that of a further frame.
    With `flows`, each flow counts as a user. With TDD, a step also simulates the uplink frames that follow it.

    Args:
        scenario: the cell or network. Its seed is not used: `reset` draws one.
        **options: see below.

    Other Parameters:
        inputs (Inputs): what the scenario's names of files stand for.
        action (str): `priority` (the default) empties queues from the highest value down. `share`
            divides the resource in proportion to 1 + value, with values cut to [-1, 1].
        wideband (bool): one number for each user, even where there are subbands.
        block_size (float): allocate multiples of this many resource units.
        whole_subbands (bool): give each subband to the user with the highest value on it.
        reward (str | Callable): `utility`, `waiting` (minus the packets that wait), `on-time` (the packets
            delivered in time), `gain` (the utility, less that of serving nobody; for a short horizon only), or a
            function from the frame's `Problem` and its `Served` to a reward for each row. The default is
            `utility` if some buffer is full, `on-time` if all users have deadlines, and else `waiting`.
        contracts (bool): show each user's group and contract too. The built-in rewards take no notice of them.
        features (list): fields to show as well, such as `["cqi", "queue_bytes"]`; `observation_of` lists them.
        regret (bool): put the utility that `optimal` would have added into `info["regret"]`.
        metrics (list): metrics to put into the last step's `info`, such as `ceiling_share`.
        render_mode (None): nothing is drawn.
    """

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        self._episodes = Episodes(1, scenario, Options(**options))
        self.observation_space, self.action_space = self._episodes.observation_space, self._episodes.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin a new episode, and return its first observation."""
        super().reset(seed=seed)
        return self._episodes.begin(self.np_random)[0], {}

    def step(self, action: NDArray[np.float32]) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Simulate one frame. Returns the observation, the reward, False, whether the run is over, and `info`."""
        step = self._episodes.step(action)
        info = {name: float(values[0]) for name, values in step.info.items()}
        return step.observations[0], float(step.rewards[0]), False, step.is_over, info


class SchedulingVectorEnv(_MakesAllocators, VectorEnv[Observations, NDArray[np.float32], NDArray[Any]]):
    """Many episodes that advance in lockstep, in one process. The step after their last begins new ones.

    Args:
        num_envs: the number of episodes.
        scenario: as for `SchedulingEnv`.
        max_episode_steps: truncate episodes after this many steps. One that is cut short has no metrics.
        **options: as for `SchedulingEnv`.
    """

    def __init__(
        self, num_envs: int, scenario: Scenario, *, max_episode_steps: int | None = None, **options: Any
    ) -> None:
        if max_episode_steps is not None and max_episode_steps < 1:
            raise ValueError(f"max_episode_steps must be 1 or more, got {max_episode_steps}")
        self._episodes, self.num_envs = Episodes(num_envs, scenario, Options(**options), max_episode_steps), num_envs
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space = self._episodes.observation_space
        self.single_action_space = self._episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin new episodes, and return their first observations."""
        super().reset(seed=seed)
        return self._episodes.begin(self.np_random), {}

    def step(
        self, actions: NDArray[np.float32]
    ) -> tuple[Observations, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        """Simulate one frame of every episode. Returns what `SchedulingEnv.step` does, with a first axis."""
        never = np.zeros(self.num_envs, bool)
        if not self._episodes.is_running:
            return self._episodes.begin(self.np_random), np.zeros(self.num_envs), never, never.copy(), {}
        step = self._episodes.step(actions)
        masks = {f"_{name}": ~never for name in step.info}  # Gymnasium marks which episodes have a value
        return step.observations, step.rewards, never, np.full(self.num_envs, step.is_over), {**step.info, **masks}


gymnasium.register(ENV_ID, f"{__name__}:SchedulingEnv", vector_entry_point=f"{__name__}:SchedulingVectorEnv")
