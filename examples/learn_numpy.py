"""Learn a scheduler with NumPy alone, and judge it beside tuned baselines on fresh seeds.

    python examples/learn_numpy.py

The policy gives each user a priority that is linear in the logarithms of its observations. It starts
at zero, which picks users at random, and learns by evolution strategies: try random changes of the
weights in both directions on the same channels, and move towards those that earned more.
"""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

import experiments
from simulator import Scenario
from simulator.env import ENV_ID, SchedulingVectorEnv

CELL: dict[str, Any] = {"users": 10, "channel": {"extra_loss_db": 28}, "average": {"window_frames": 20}}
TRIALS, ROUNDS, TRIAL_SIZE, LEARNING_RATE = 64, 60, 0.3, 0.1


def priorities(weights: NDArray[np.float64], observations: NDArray[np.float32]) -> NDArray[np.float64]:
    """`observations` is (runs, users, features), and `weights` is (features,) or (runs, 1, features)."""
    return np.asarray((weights * np.log(observations + 1e-6)).sum(axis=-1))


def episode_rewards(env: SchedulingVectorEnv, weights: NDArray[np.float64], seed: int) -> NDArray[np.float64]:
    observations, _ = env.reset(seed=seed)
    totals, is_over = np.zeros(env.num_envs), np.zeros(env.num_envs, bool)
    while not is_over.all():
        observations, rewards, _, is_over, _ = env.step(priorities(weights[:, None], observations).astype(np.float32))
        totals += rewards
    return totals


def train(env: SchedulingVectorEnv, rounds: int) -> NDArray[np.float64]:
    rng, weights = np.random.default_rng(0), np.zeros(env.reset()[0].shape[-1])
    for seed in range(rounds):
        changes = rng.normal(0, TRIAL_SIZE, (env.num_envs, len(weights)))
        advantage = episode_rewards(env, weights + changes, seed) - episode_rewards(env, weights - changes, seed)
        weights += LEARNING_RATE * np.sign(advantage) @ changes / (TRIAL_SIZE * np.sqrt(env.num_envs))
    return weights


def main(rounds: int = ROUNDS) -> experiments.Results:
    env = gymnasium.make_vec(ENV_ID, TRIALS, scenario=Scenario(**CELL, frames=100))
    assert isinstance(env, SchedulingVectorEnv)
    weights = train(env, rounds)
    print("weights of ln(quality, backlog, average rate, delay, urgency, weight):", weights.round(2))

    learned = env.allocator(lambda observations: priorities(weights, observations))
    study = {"runs": 20, "frames": 1000, "warmup_frames": 200, "metrics": ["ceiling_share"]}
    rivals = {"allocators": [learned, "strongest", "proportional-fair", "round-robin"], "baseline": "strongest"}
    results = experiments.run(CELL | study | rivals, progress=False)
    for title, table in (
        ("Share of the ceiling", results.summary),
        ("Minus the strongest tuned baseline", results.paired),
    ):
        rows = table[table.metric == "ceiling_share"][["allocator", "mean", "ci_low", "ci_high"]]
        print(f"\n{title}\n{rows.round(3).to_string(index=False)}")
    return results


if __name__ == "__main__":
    main()
