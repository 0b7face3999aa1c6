import copy
import pickle
import runpy

import gymnasium
import numpy as np
import pytest
from cells import NETWORK, SELECTIVE, assert_identical, play
from commands import REPOSITORY
from gymnasium.utils.env_checker import check_env

import experiments
from simulator import AllocatorError, Scenario
from simulator.backend import SettingWarning
from simulator.env import ENV_ID, SchedulingEnv

WORLDS = {
    "flat": {"channel": {"extra_loss_db": 34}},
    "subbands": SELECTIVE | {"traffic": {"model": "xr", "rate_mbps": 1, "deadline_s": 0.01, "late": "deliver"}},
    "network": NETWORK | {"link": {"model": "real"}},
}
OPTIONS = [{}, {"block_size": 250}, {"whole_subbands": True}, {"wideband": True, "block_size": 25}]


def make(world, **options):
    return gymnasium.make(ENV_ID, scenario=Scenario(**{"users": 4, "frames": 30} | WORLDS[world]), **options)


@pytest.mark.parametrize("world", WORLDS)
def test_gymnasiums_checker(world, recwarn):
    check_env(make(world, regret=True).unwrapped)
    assert [str(warning.message) for warning in recwarn if warning.category is not SettingWarning] == []


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("action", ["priority", "share"])
@pytest.mark.parametrize("world", WORLDS)
def test_every_action_is_feasible_and_every_observation_scaled(world, action, options):
    env, rng = make(world, action=action, reward="gain", regret=True, **options), np.random.default_rng(0)
    env.reset(seed=1)
    for frame in range(30):
        values = (
            rng.choice([-1, 1, 0.3, -1e30, np.inf], env.action_space.shape)
            if frame % 2
            else -np.ones(env.action_space.shape)
        )
        observation, reward, terminated, truncated, _ = env.step(values.astype(np.float32))
        assert observation in env.observation_space
        assert (0 <= reward < np.inf, terminated, truncated) == (True, False, frame == 29)


def test_rewards_and_regret_add_up_to_the_optimum():
    """From the same first frame, every action has the same gain plus regret."""
    env, sums = make("flat", reward="gain", regret=True, action="share"), []
    for action in np.random.default_rng(0).uniform(-1, 1, (5, 4)).astype(np.float32):
        env.reset(seed=3)
        _, reward, _, _, info = env.step(action)
        sums.append((reward, reward + info["regret"]))
    rewards_spread, sums_spread = np.ptp(sums, axis=0)
    assert rewards_spread > 1e-3
    assert sums_spread < 1e-12


def test_a_reward_of_ones_own_and_the_last_steps_metrics():
    env = make("flat", reward=lambda problem, served: served.served_bits.sum(axis=1), metrics=["throughput_mbps"])
    env.reset(seed=0)
    steps = [env.step(np.zeros(4, np.float32)) for _ in range(30)]
    assert sum(reward for _, reward, *_ in steps) / 0.15e6 == pytest.approx(steps[-1][-1]["throughput_mbps"])
    with pytest.raises(RuntimeError, match="call reset"):
        env.step(np.zeros(4, np.float32))


@pytest.mark.parametrize("world", WORLDS)
def test_a_policy_sees_the_same_in_the_vector_form_and_as_an_allocator(world):
    settings, seen = {"users": 4, "frames": 30} | WORLDS[world], []

    def policy(observations):
        seen.append(observations)
        return observations[..., 0] - observations[..., 2]

    envs = gymnasium.make_vec(ENV_ID, 3, scenario=Scenario(**settings), wideband=True)
    single = make(world, wideband=True)
    (observations, _), (first, _) = envs.reset(seed=5), single.reset(seed=5)
    for _ in range(30):
        np.testing.assert_array_equal(observations[0], first)
        actions = policy(observations)
        (observations, _, _, truncated, info), (first, *_) = envs.step(actions), single.step(actions[0])
    assert truncated.all()
    assert envs.step(actions)[1].tolist() == [0, 0, 0]  # it begins new episodes

    seed = int(np.random.default_rng(5).integers(2**32, 2**63))
    judged = play(envs.allocator(policy), settings | {"seed": seed}, 3)
    np.testing.assert_array_equal(seen[:30], seen[30:])
    np.testing.assert_array_equal(judged.metrics["utility_sum"], info["utility_sum"])


def test_gymnasiums_own_arguments():
    scenario = Scenario(users=4, frames=30)
    assert gymnasium.make(ENV_ID, scenario=scenario, render_mode=None).render_mode is None
    with pytest.raises(TypeError, match="draws nothing"):
        SchedulingEnv(scenario, render_mode="rgb_array")
    envs = gymnasium.make_vec(ENV_ID, 2, scenario=scenario, max_episode_steps=3, render_mode=None)
    envs.reset(seed=0)
    truncated = [envs.step(np.zeros((2, 4), np.float32))[3].all() for _ in range(8)]
    assert truncated == [False, False, True, False] * 2  # the step after the last begins new episodes


@pytest.mark.parametrize("world", WORLDS)
def test_the_last_observation_is_what_a_longer_episode_shows_there(world):
    def after_five_steps(frames):
        env = SchedulingEnv(Scenario(**{"users": 4, "frames": frames} | WORLDS[world]), wideband=True)
        env.reset(seed=2)
        return [env.step(action)[0] for action in np.random.default_rng(0).random((5, *env.action_space.shape))][-1]

    np.testing.assert_array_equal(after_five_steps(5), after_five_steps(9))


@pytest.mark.parametrize("runs", [2, 3])
def test_a_networks_policy_is_refused_in_one_cell_even_if_the_runs_could_pass_for_cells(runs):
    learned = make("network", wideband=True).unwrapped.allocator(lambda seen: seen[..., 0])
    with pytest.raises(ValueError, match="made for a network of 3 cells, but the scenario has 1"):
        play(learned, {"frames": 2}, runs)


def test_other_users_are_explained_if_the_policy_cannot_take_them():
    env, settings = make("flat").unwrapped, {"users": 5, "frames": 2}
    with pytest.raises(AllocatorError, match=r"made for \(users, features\) = \(4, 6\), but here they are \(5, 6\)"):
        play(env.allocator(lambda seen: seen[..., 0] @ np.eye(4)), settings)
    assert_identical(play(env.allocator(lambda seen: seen[..., 0]), settings), play("max-rate", settings))


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"]
)
@pytest.mark.parametrize("world", WORLDS)
def test_a_copy_goes_on_as_the_original_does(world, duplicate):
    def steps(env, actions):
        return [env.step(action) for action in actions]

    env = make(world, regret=True, metrics=["standard"])
    actions = np.random.default_rng(0).uniform(-1, 1, (30, *env.action_space.shape)).astype(np.float32)
    env.reset(seed=4)
    steps(env, actions[:10])
    twin = duplicate(env)
    steps(duplicate(env), -actions[10:])  # looking ahead must leave no mark
    np.testing.assert_equal(steps(twin, actions[10:]), steps(env, actions[10:]))
    np.testing.assert_equal(twin.reset(), env.reset())


def test_from_a_config():
    scenario, inputs = experiments.load_scenario("nr-cell", {"users": 3})
    assert gymnasium.make(ENV_ID, scenario=scenario, inputs=inputs).reset()[0].shape == (3, 6 + 13)
    with pytest.raises(experiments.InputError, match=r"sweeps users; .*overrides=\{'users': 10\}"):
        experiments.load_scenario("scenario2")


def test_the_example_learns_to_beat_round_robin():
    summary = runpy.run_path(str(REPOSITORY / "examples" / "learn_numpy.py"))["main"](rounds=20).summary
    shares = summary.query("metric == 'ceiling_share'").set_index("allocator")
    assert shares.ci_low["Learned"] > shares.ci_high["round-robin"]
