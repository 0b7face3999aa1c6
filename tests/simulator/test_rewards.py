"""An episode's return must rank policies as the study's metrics do."""

import runpy

import numpy as np
import pytest
from cells import NEAR, NETWORK, play
from commands import REPOSITORY
from scipy import stats

from simulator import Scenario
from simulator.env import SchedulingEnv, SchedulingVectorEnv

POISSON = {"model": "poisson", "rate_mbps": 0.35}
CELL = {"users": 10, "frames": 400, "channel": {"extra_loss_db": 28}}
QUALITY, AVERAGE_RATE = 0, 2


def fair(seen):
    return seen[..., QUALITY] / (seen[..., AVERAGE_RATE] + 1e-6)


def at_random(seen):
    return np.random.default_rng(seen.view(np.uint32).ravel()[:64]).random(seen.shape[:-1])


def worst_channel_first(seen):
    return -seen[..., QUALITY]


def episodes(policy, settings, count=40, **options):
    """The return of each episode, and its metrics."""
    envs = SchedulingVectorEnv(count, Scenario(**settings), **{"metrics": ["standard"], "wideband": True} | options)
    (seen, _), returns, is_over = envs.reset(seed=0), np.zeros(count), [False]
    while not is_over[0]:
        seen, rewards, _, is_over, info = envs.step(policy(seen))
        returns += rewards
    return returns, info


@pytest.mark.parametrize(
    ("traffic", "metric", "better"),
    [({}, "utility_sum", 1), (POISSON, "mean_delay_ms", -1), (POISSON | {"deadline_s": 0.03}, "late_rate", -1)],
)
def test_the_default_return_ranks_policies_as_the_metric_does(traffic, metric, better):
    found = [episodes(policy, CELL | {"traffic": traffic}) for policy in (worst_channel_first, at_random, fair)]
    for values in ([returns for returns, _ in found], [better * info[metric] for _, info in found]):
        for gain in np.diff(values, axis=0):
            assert gain.mean() > 3 * stats.sem(gain)


@pytest.mark.parametrize("world", [CELL, NETWORK], ids=["cell", "network"])
def test_the_utilitys_return_is_the_metric(world):
    returns, info = episodes(fair, world | {"frames": 50})
    np.testing.assert_allclose(returns, 50 * info["utility_sum"])


@pytest.mark.parametrize(
    ("deadline", "expected"), [({}, [-1, -2, -3, -4]), ({"deadline_s": 0.005, "late": "deliver"}, [1, 1, 0, 0])]
)
def test_packets_waiting_and_on_time_by_hand(deadline, expected):
    """A frame carries one packet, and each of two users gets one. The first user is served twice, then the second."""
    traffic = {"model": "constant", "packet_bytes": 4218, "rate_mbps": 4218 * 8 / 5000} | deadline
    env = SchedulingEnv(Scenario(users=2, frames=4, channel=NEAR, traffic=traffic))
    env.reset(seed=0)
    assert [env.step(action)[1] for action in np.eye(2)[[0, 0, 1, 1]]] == expected


@pytest.mark.parametrize(
    ("second", "name"),
    [({"model": "full-buffer"}, "utility"), (POISSON, "waiting"), (POISSON | {"deadline_s": 0.1}, "on-time")],
)
def test_the_default_counts_every_user(second, name):
    groups = [{"users": 5, "traffic": POISSON | {"deadline_s": 0.02}}, {"traffic": second}]
    settings = CELL | {"frames": 30, "groups": groups}
    np.testing.assert_array_equal(episodes(fair, settings)[0], episodes(fair, settings, reward=name)[0])


@pytest.mark.parametrize(
    ("reward", "message"),
    [("on_tim", "Did you mean 'on-time'"), ("waiting", "traffic.model"), ("on-time", "deadline_s")],
)
def test_a_reward_that_cannot_teach_is_refused(reward, message):
    with pytest.raises(ValueError, match=message):
        SchedulingEnv(Scenario(), reward=reward)


def test_training_shortens_the_delay():
    example, settings = runpy.run_path(str(REPOSITORY / "examples" / "learn_numpy.py")), CELL | {"traffic": POISSON}
    envs = SchedulingVectorEnv(32, Scenario(**settings | {"frames": 100}))
    weights = example["train"](envs, rounds=10)
    untrained_ms, trained_ms = (
        play(envs.allocator(policy), settings, 10).metrics["mean_delay_ms"]
        for policy in (at_random, lambda seen: example["priorities"](weights, seen))
    )
    assert (trained_ms < untrained_ms).all()


def test_with_tdd_a_step_is_paid_for_the_uplink_frames_after_it():
    """One packet arrives in each frame, and a downlink frame empties the queue. So 1, then 2, wait in the uplink."""
    settings = {"users": 1, "frames": 8, "channel": NEAR, "frame": {"tdd_pattern": "DDUU"}}
    traffic = {"model": "constant", "packet_bytes": 625, "rate_mbps": 1}
    env = SchedulingEnv(Scenario(**settings, traffic=traffic))
    env.reset(seed=0)
    steps = [env.step(np.ones(1)) for _ in range(4)]
    assert [(reward, is_over) for _, reward, _, is_over, _ in steps] == [
        (0, False),
        (-3, False),
        (0, False),
        (-3, True),
    ]
    returns, info = episodes(fair, settings)
    np.testing.assert_allclose(returns, 8 * info["utility_sum"])


@pytest.mark.parametrize("frames", [2, 3, 4])
def test_with_tdd_the_last_observation_is_of_the_next_frame_that_carries_data(frames):
    def after_two_steps(frames):
        env = SchedulingEnv(Scenario(**CELL | {"frames": frames, "frame": {"tdd_pattern": "DDUU"}, "traffic": POISSON}))
        env.reset(seed=0)
        return [env.step(np.arange(10))[0] for _ in range(2)][-1]

    np.testing.assert_array_equal(after_two_steps(frames), after_two_steps(9))
