"""What a policy sees and what its action does, against values worked out by hand."""

import numpy as np
import pytest
from cells import NEAR, SELECTIVE, play

from allocators import Logarithmic, Problem
from simulator import Scenario, Simulation
from simulator.env import SchedulingEnv, SchedulingVectorEnv, observation_of

TWO_SUBBANDS = {"subband_subchannels": 20}  # of 5000 and 2500 resource units


def test_each_feature():
    problem = Problem(
        quality=[0.25, 1, 0.5],
        backlog=[300, 6000, 0],
        total=3000,
        average_rate=[1000, 3000, 250],
        head_delay_s=[0.05, 0.15, 0],
        head_time_left_s=[0.15, 0.01, np.inf],
        deadline_s=[0.2, 0.1, np.inf],
        utility=Logarithmic(0, weight=[1, 4, 2]),
    )
    expected = [[0.25, 0.1, 0.5, 0.5, 0.25, 0.25], [1, 1, 0.75, 0.75, 0.9, 1], [0.5, 0, 0.2, 0, 0, 0.5]]
    np.testing.assert_allclose(observation_of(problem), expected, atol=1e-7)


def test_urgency_rises_while_a_packet_waits():
    """Nobody is in reach, so the first packet waits out its deadline of four frames."""
    traffic = {"model": "constant", "packet_bytes": 625, "rate_mbps": 1, "deadline_s": 0.02, "late": "deliver"}
    env = SchedulingEnv(Scenario(users=1, frames=7, traffic=traffic, channel=NEAR | {"extra_loss_db": 200}))
    seen = [env.reset(seed=0)[0], *(env.step(np.ones(1))[0] for _ in range(5))]
    assert [observation[0, 4] for observation in seen] == pytest.approx([0, 0.25, 0.5, 0.75, 1, 1], abs=1e-7)


def resource_for(values, settings=None, **options):
    """The resource units that each of three users gets, all of whom are in the top mode."""
    served_bits = []

    def note(problem, served):
        served_bits.append(served.served_bits[0])
        return served.utility

    scenario = Scenario(**{"users": 3, "frames": 2, "channel": NEAR} | (settings or {}))
    env = SchedulingEnv(scenario, reward=note, **options)
    env.reset(seed=0)
    env.step(np.array(values, np.float32))
    return served_bits[0] / 4.5


@pytest.mark.parametrize(
    ("action", "options", "expected"),
    [
        ([0.5, -0.5, 0], {}, [3750, 1250, 2500]),
        ([7, -3, 0], {}, [5000, 0, 2500]),
        ([-1, -1, -1], {}, [2500, 2500, 2500]),
        ([0.5, -0.5, 0], {"block_size": 750}, [3750, 1500, 2250]),
    ],
)
def test_shares_are_in_proportion_to_one_plus_the_action(action, options, expected):
    assert resource_for(action, action="share", **options) == pytest.approx(expected, abs=1e-6)


def test_each_subband_is_shared_by_its_own_values_among_those_with_data():
    groups = [{"users": 2}, {"users": 1, "traffic": {"model": "poisson", "rate_mbps": 0}}]
    action = [[0.5, -1], [-0.5, 0], [1, 1]]
    resource = resource_for(action, {"groups": groups, "frame": TWO_SUBBANDS}, action="share")
    assert resource == pytest.approx([3750, 1250 + 2500, 0])


def test_the_highest_priority_is_served_first():
    traffic = {"model": "constant", "packet_bytes": 2250, "rate_mbps": 3.6}  # 4000 resource units in each frame
    assert resource_for([0.1, -0.3, 0.9], {"traffic": traffic}) == pytest.approx([3500, 0, 4000])


@pytest.mark.parametrize("options", [{}, {"action": "share", "whole_subbands": True}])
def test_a_subband_goes_to_the_highest_value_on_it(options):
    action = [[0.1, 0.9], [0.2, -1], [-0.5, 0.3]]
    assert resource_for(action, {"frame": TWO_SUBBANDS}, **options) == pytest.approx([2500, 5000, 0])


def test_a_user_gets_no_share_of_a_subband_that_it_cannot_use():
    channel = {"delay_profile": "independent", "distances_m": [1000], "extra_loss_db": 32}
    env = SchedulingEnv(Scenario(users=2, frame=TWO_SUBBANDS, channel=channel), action="share")
    share_equally = env.allocator(lambda seen: np.zeros((len(seen), 2, 2)))
    trace = play(
        share_equally, {"users": 2, "frames": 40, "frame": TWO_SUBBANDS, "channel": channel}, 1, trace_runs=1
    ).trace
    usable = trace["subband_quality"][0] > 0
    assert 0.2 < usable.mean() < 0.8
    expected = usable / np.maximum(usable.sum(axis=1, keepdims=True), 1) * [5000, 2500]
    np.testing.assert_allclose(trace["grid"][0], expected, atol=1e-6)


def test_episodes_in_lockstep_are_truncated_and_never_terminated():
    envs = SchedulingVectorEnv(2, Scenario(users=3, frames=2))
    envs.reset(seed=0)
    flags = [envs.step(np.zeros((2, 3)))[2:4] for _ in range(3)]  # the third begins new episodes
    assert np.array(flags).tolist() == [[[False] * 2, [is_over] * 2] for is_over in (False, True, False)]


def test_contracts_are_shown_on_request_in_training_and_in_judging():
    """The average rate starts at 1 bit in each of 300 slots of 5 ms, which is 0.06 Mb/s."""
    groups = [
        {"users": 1, "guaranteed_mbps": 0.18, "min_share": 0.2},
        {"users": 1, "limit_mbps": 0.54, "max_share": 0.7},
    ]
    settings = {"channel": NEAR, "frames": 5, "groups": groups}
    env = SchedulingEnv(Scenario(**settings), contracts=True)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    np.testing.assert_array_equal(observation[:, :6], SchedulingEnv(Scenario(**settings)).reset(seed=0)[0])
    np.testing.assert_allclose(observation[:, 6:], [[0, 0.75, 0, 0.2, 1], [1, 0, 0.1, 0, 0.7]], atol=1e-7)
    by_group = env.allocator(lambda observations: observations[..., 6])
    assert play(by_group, settings, runs=1).per_user["resource_share"].tolist() == [[0, 1]]


def test_named_fields_come_last_in_the_observation_and_reach_the_judged_policy():
    names, seen = ["subband_cqi", "average_mbps", "queue_bytes", "five_qi"], []
    settings = SELECTIVE | {"users": 3, "frames": 1, "amc": "nr", "average": {"initial_rate": 500}}
    env = SchedulingEnv(Scenario(**settings), features=names)
    assert env.observation_space.contains(env.reset(seed=0)[0])
    play(env.allocator(lambda observed: seen.append(observed) or observed[..., -11:-3]), settings, 1)
    cqi = Simulation(Scenario(**settings), range(1)).observe().subband_cqi
    np.testing.assert_allclose(seen[0][..., -11:-3], cqi / 15, rtol=1e-6)
    np.testing.assert_allclose(seen[0][0, 0, -3:], [30 / 40, 1, 9 / 255], rtol=1e-6)  # 500 x 300 bits in 5 ms
    with pytest.raises(ValueError, match="Did you mean 'cqi'"):
        SchedulingEnv(Scenario(), features=["CQI"])
