"""Contracts as they are shown and measured, in cells that can be worked out by hand."""

import numpy as np
import pytest
from cells import NEAR, NETWORK

from allocators import create
from simulator import Inputs, Scenario, Simulation
from simulator.metrics.contracts import RequiredBits
from simulator.state.draws import Draws

CELL_MBPS = 6.75  # 33,750 bits in 5 ms


def scenario_of(*groups, **settings):
    return Scenario(**{"channel": NEAR, "frames": 200, "groups": [{"users": 1} | g for g in groups]} | settings)


def outcome_with(shares, *groups, **settings):
    """`shares` gives each user's share of a frame, or is a function of the frame's number that does."""
    simulation = Simulation(scenario_of(*groups, **settings), range(1))
    while not simulation.finished:
        now = shares(simulation.frame) if callable(shares) else shares
        simulation.step(np.array([now]) * simulation.observe().total)
    return simulation.outcome()


def shortfall(*arguments, **settings):
    return outcome_with(*arguments, **settings).metrics["contract_shortfall"][0]


def test_a_scheduler_is_shown_its_contracts_in_the_unit_of_its_rates():
    contract = {"users": 2, "guaranteed_mbps": CELL_MBPS / 10, "limit_mbps": CELL_MBPS / 2, "min_share": 0.3}
    simulation = Simulation(scenario_of(contract, {"max_share": 0.6}), range(2))
    simulation.step(np.tile([750, 0, 1500], (2, 1)))
    problem = simulation.observe()
    np.testing.assert_allclose(problem.guaranteed_rate, [[750, 750, 0]] * 2)
    np.testing.assert_allclose(problem.limit_rate, [[3750, 3750, np.inf]] * 2)
    np.testing.assert_allclose(problem.min_share, [[0.3, 0.3, 0]] * 2)
    np.testing.assert_allclose(problem.max_share, [[1, 1, 0.6]] * 2)
    np.testing.assert_allclose(problem.last_delivered, [[750, 0, 1500]] * 2)
    np.testing.assert_allclose(problem.last_share, [[0.1, 0, 0.2]] * 2)


def test_what_is_shown_of_the_last_frame_adds_up_to_the_totals():
    settings = NETWORK | {"link": {"model": "real"}, "frame": NETWORK["frame"] | {"tdd_pattern": "DDDSU"}}
    scenario = Scenario(**settings, frames=50, groups=[{"guaranteed_mbps": 1}])
    simulation, delivered, share = Simulation(scenario, range(2)), 0, 0
    while not simulation.finished:
        simulation.step(create("pf").allocate(simulation.observe()).grid)
        problem = simulation.observe_end() if simulation.finished else simulation.observe()
        delivered, share = delivered + problem.last_delivered, share + problem.last_share
    per_user = simulation.outcome().per_user
    np.testing.assert_allclose((delivered / problem.guaranteed_rate / 50).reshape(2, -1), per_user["throughput_mbps"])
    assert share.sum(axis=1) == pytest.approx(50)


def test_each_kind_of_contract_is_missed_by_its_own_fraction():
    outcome = outcome_with(
        [0.1, 0.2, 0.1, 0.1, 0.3, 0.1, 0.1],
        {"users": 2, "guaranteed_mbps": 0.2 * CELL_MBPS},
        {"limit_mbps": 0.08 * CELL_MBPS},
        {"users": 2, "min_share": 0.5},
        {"max_share": 0.0625},
        {},
    )
    np.testing.assert_allclose(outcome.per_group["contract_shortfall"], [[0.5, 0.25, 0.2, 0.6, np.nan]])
    np.testing.assert_allclose(outcome.per_group["contracts_kept"], [[0.5, 0, 0, 0, np.nan]])
    assert outcome.metrics["contracts_kept"] == pytest.approx(1 / 5)
    assert "window_shortfall" not in outcome.metrics  # the run lasts 1 s


@pytest.mark.parametrize(("share", "kept"), [(0.4951, 1), (0.4949, 0)])
def test_a_contract_is_kept_to_within_one_percent_after_the_warm_up(share, kept):
    outcome = outcome_with(lambda frame: [share * (frame >= 50)], {"min_share": 0.5}, warmup_frames=50)
    assert outcome.metrics["contracts_kept"] == kept
    assert outcome.metrics["contract_shortfall"] == pytest.approx(1 - share / 0.5)


@pytest.mark.parametrize("pause", [range(380, 420), range(1010, 1050)])
def test_a_pause_shows_in_a_window_though_the_run_makes_up_for_it(pause):
    def shares(frame):
        return [1 if frame < 100 else 0.5 * (frame not in pause)]

    outcome = outcome_with(shares, {"guaranteed_mbps": CELL_MBPS / 2}, frames=1050)
    assert outcome.metrics["contract_shortfall"] == 0
    assert outcome.metrics["window_shortfall"] == pytest.approx(40 / 400)


MINIMUMS = [{"guaranteed_mbps": CELL_MBPS / 2}, {"min_share": 0.5}]
TRICKLE = {"model": "constant", "rate_mbps": 0.1, "packet_bytes": 500}


@pytest.mark.parametrize("minimum", MINIMUMS)
def test_a_user_with_little_data_is_owed_only_that(minimum):
    """It is served every 40 ms, so its last packet is still queued at the end."""
    assert shortfall(lambda frame: [0.2 * (frame % 8 == 0)], minimum | {"traffic": TRICKLE}) < 1e-9
    assert shortfall([0], minimum | {"traffic": TRICKLE}) > 0.9


@pytest.mark.parametrize("minimum", MINIMUMS)
def test_letting_data_expire_is_no_way_out(minimum):
    """The user gets its minimum whenever its queue holds something, but two thirds of each picture expire."""
    traffic = {"model": "xr", "rate_mbps": 1, "pictures_per_s": 20, "deadline_s": 0.005}
    simulation = Simulation(scenario_of(minimum | {"traffic": traffic}), range(1))
    while not simulation.finished:
        simulation.step(3750.0 * simulation.observe().active)
    assert 0.6 < simulation.outcome().metrics["contract_shortfall"][0] < 0.7


@pytest.mark.parametrize("minimum", MINIMUMS)
def test_bursts_that_are_served_at_the_promised_pace_keep_the_contract(minimum):
    group = minimum | {"traffic": {"model": "ftp3", "rate_mbps": 2, "file_bytes": 300_000}}
    ends_with_data = 0
    for seed in range(4):
        outcome = outcome_with([0.5], group, seed=seed, frames=600)
        assert max(outcome.metrics["contract_shortfall"], outcome.metrics["window_shortfall"]) < 1e-6
        ends_with_data += outcome.metrics["undelivered_rate"][0] > 0
    assert ends_with_data


def test_a_group_at_its_limit_needs_no_more_resource():
    contract = {"min_share": 0.5, "limit_mbps": CELL_MBPS / 10}
    assert shortfall([0.1], contract) < 1e-9
    assert shortfall([0.08], contract) == pytest.approx(0.2)


def test_with_tdd_a_share_is_one_of_the_downlink_and_a_rate_one_of_all_time():
    contracts = [{"min_share": 0.5, "max_share": 0.5}, {"guaranteed_mbps": CELL_MBPS / 2}]
    outcome = outcome_with([0.5, 0.5], *contracts, frame={"tdd_pattern": "DDDSU"})
    np.testing.assert_allclose(outcome.per_group["contract_shortfall"], [[0, 1 - 3.7 / 5]], atol=1e-9)


def test_the_bounds_are_told_what_is_owed():
    guarantee = {"guaranteed_mbps": 1}
    scenario = scenario_of(guarantee, guarantee | {"traffic": TRICKLE}, {}, frames=300, warmup_frames=100)
    draws = Draws(scenario, range(1), Inputs())
    required = draws.shared(RequiredBits)
    for first in range(0, 300, draws.chunk_frames):
        draws.chunk_from(first)
    np.testing.assert_allclose(required.required_bits, [1e6, 0.95 * 1e5, 0], atol=4000)  # to within a packet
