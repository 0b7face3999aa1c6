"""Train Stable-Baselines3's PPO as a scheduler, and judge it beside tuned baselines on fresh seeds.

pip install ".[learn]" stable-baselines3
python examples/learn_ppo.py
"""

from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import experiments
from simulator import Scenario
from simulator.env import SchedulingEnv

CELL: dict[str, Any] = {"users": 5, "channel": {"extra_loss_db": 28}, "average": {"window_frames": 20}}
STEPS = 400_000


def main() -> None:
    scenario = Scenario(**CELL, frames=200)
    envs = make_vec_env(lambda: SchedulingEnv(scenario, reward="gain"), n_envs=8, seed=0)
    envs = VecNormalize(envs, norm_obs=False, gamma=0.5)  # the observations are scaled already
    # `gain` pays an action in its own frame, and needs a short horizon.
    model = PPO("MlpPolicy", envs, gamma=0.5, n_steps=512, batch_size=256, learning_rate=1e-3, seed=0, device="cpu")
    model.learn(STEPS)

    learned = SchedulingEnv(scenario).allocator(lambda seen: model.predict(seen, deterministic=True)[0], "PPO")
    study = {"runs": 20, "frames": 1000, "warmup_frames": 200, "metrics": ["ceiling_share"]}
    config = CELL | study | {"allocators": [learned, "strongest", "proportional-fair", "round-robin"]}
    summary = experiments.run(config, workers=1, progress=False).summary
    print(summary[summary.metric == "ceiling_share"][["allocator", "mean", "ci_low", "ci_high"]].round(3))


if __name__ == "__main__":
    main()
