"""Several flows for each UE, and 5QIs."""

import numpy as np
import pytest
from cells import LTE_FRAME, NEAR, NETWORK, SELECTIVE, play
from pydantic import ValidationError

from allocators import create
from simulator import Inputs, Scenario, Simulation
from simulator.env import SchedulingEnv
from simulator.settings.sections import SettingWarning

VIDEO = {"name": "video", "five_qi": 7, "traffic": {"model": "xr", "rate_mbps": 0.5, "deadline_s": 0.03}}
VOICE = {"name": "voice", "five_qi": 5, "traffic": {"model": "poisson", "packet_bytes": 40, "rate_mbps": 0.03}}
DATA = {"name": "data"}
LOSSY = {"model": "real", "max_retransmissions": 1}
CELL = {
    "users": 3,
    "frames": 300,
    "frame": LTE_FRAME | {"subband_subchannels": 10},
    "channel": SELECTIVE["channel"] | {"extra_loss_db": 34, "doppler_hz": 60},
}
WHOLE = {"whole_subbands": True}


def each_slot(size_bytes, **keys):
    """One packet in every slot of 1 ms."""
    return {"traffic": {"model": "constant", "packet_bytes": size_bytes, "rate_mbps": 8e-3 * size_bytes}, **keys}


def by_ue(values, flows):
    return values.reshape(*values.shape[:-1], -1, flows).sum(axis=-1)


@pytest.mark.parametrize("link", [{}, LOSSY])
def test_one_flow_equals_no_flows(link):
    plain = play("m-lwdf", CELL | {"link": link, "traffic": VIDEO["traffic"]})
    listed = play("m-lwdf", CELL | {"link": link, "flows": [{"traffic": VIDEO["traffic"]}]})
    np.testing.assert_equal((listed.metrics, listed.per_user), (plain.metrics, plain.per_user))


@pytest.mark.parametrize(
    "settings",
    [
        CELL,
        CELL | {"link": {"model": "perfect"}},
        CELL | {"link": LOSSY, "frame": CELL["frame"] | {"tdd_pattern": "DDSU"}},
        CELL | {"link": LOSSY | {"recovery": "rlc"}},
        NETWORK | {"frames": 60, "link": LOSSY, "network": {"sites": 1, "interference": "scheduled"}},
    ],
)
def test_two_full_buffers_of_a_ue_get_what_one_gets(settings):
    """However its grant is split, a UE has the same reports, transport blocks and errors."""
    one, two = (Simulation(Scenario(**settings, flows=flows), range(2)) for flows in ([], [{}, {}]))
    scheduler, rng = create("pf"), np.random.default_rng(1)
    while not one.finished:
        problem = one.observe()
        np.testing.assert_allclose(two.observe().subband_quality, problem.subband_quality.repeat(2, axis=1), atol=1e-9)
        grid = scheduler.allocate(problem).grid
        part = rng.choice([0, 0.25, 1], grid.shape)
        split = np.stack([grid * part, grid * (1 - part)], axis=2).reshape(len(grid), -1, grid.shape[2])
        np.testing.assert_allclose(by_ue(two.step(split).served_bits, 2), one.step(grid).served_bits, atol=1e-4)
    found, expected = two.outcome(), one.outcome()
    assert min(found.per_group["throughput_mbps"].ravel()) > 0
    for name in expected.metrics.keys() - {"utility_sum", "fair_throughput_mbps", "longest_wait_ms", "starved"}:
        np.testing.assert_allclose(found.metrics[name], expected.metrics[name], rtol=1e-9, err_msg=name)
    np.testing.assert_allclose(by_ue(found.per_user["resource_share"], 2), expected.per_user["resource_share"])


@pytest.mark.parametrize("recovery", ["none", "rlc"])
def test_bits_are_conserved_for_each_flow(recovery):
    flows = [VIDEO, VOICE, each_slot(300)]
    frame = CELL["frame"] | {"tdd_pattern": "DDDSU"}
    found = play("pf", CELL | {"flows": flows, "link": LOSSY | {"recovery": recovery}, "frame": frame}, 4, WHOLE)
    flow = found.per_user
    gone = 0.3e6 * flow["throughput_mbps"] + flow["lost_bits"] + flow["dropped_bits"]
    np.testing.assert_allclose(gone + flow["in_flight_bits"] + flow["final_queue_bits"], 0.3e6 * flow["offered_mbps"])
    assert flow["in_flight_bits"].any() and flow["dropped_bits"].any()
    assert flow["lost_bits"].reshape(-1, 3).any(axis=0).tolist() == [recovery == "none"] * 3


def stepped(flows, grants, sinr_db, link, **options):
    """One UE. `grants` has the REs of each flow in each slot."""
    link = {"model": "real", "mcs_table": 1, "outer_loop_step_db": 0, "report_period_s": 100} | link
    scenario = Scenario(users=1, frames=len(grants), frame=LTE_FRAME, link=link, flows=flows)
    run = Simulation(scenario, range(1), inputs=Inputs(sinr_db=np.array(sinr_db, float)[:, None]), **options)
    return np.array([run.step([grant]).served_bits[0] for grant in grants]), run.outcome()


def test_a_lost_block_costs_exactly_the_flows_that_were_in_it():
    """The third flow has no grant in slot 2, and the others leave it no space."""
    flows, exact = [each_slot(100), each_slot(200), each_slot(300)], 8 / 5.5546875
    grants = np.full((6, 3), 1000.0)
    grants[2] = [100 * exact, 200 * exact, 0]
    served, found = stepped(flows, grants, [40, 40, -20, 40, 40, 40], {"max_retransmissions": 0})
    np.testing.assert_allclose(served[2:4], [[0, 0, 0], [800, 1600, 4800]])
    np.testing.assert_allclose(found.per_user["lost_bits"], [[800, 1600, 0]])
    np.testing.assert_allclose(found.per_group["undelivered_rate"], [[1 / 6, 1 / 6, 0]])
    assert found.metrics["first_bler"] == pytest.approx(1 / 6)


def test_a_flow_waits_only_for_retransmissions_of_its_own_bits():
    flows, grants = [each_slot(100), each_slot(200)], np.full((8, 2), 1000.0)
    grants[[1, 3]] = [800 / 5.5546875, 0]
    served, found = stepped(flows, grants, [40, -20, 40, -20, *[40] * 4], {}, trace_runs=1)
    np.testing.assert_allclose(served[5], [1600, 1600])  # slot 1's block returns after the round trip of 4 slots
    np.testing.assert_allclose(found.per_group["mean_delay_ms"], [[(1 + 5 + 4 + 5 + 4 + 3 + 2 + 1) / 8, 10 / 8]])
    left = 1 - grants[1, 0] / 6600  # for new data, beside the retransmission
    np.testing.assert_allclose(found.trace["resource"][0, 5], [grants[1, 0] + 1000 * left, 1000 * left])


def test_space_left_in_a_grant_goes_to_the_other_flows_by_priority_level():
    """The grant carries 4500 bits. Priority levels: 80, none (90), 60, and 10 for the flow that was granted."""
    flows = [each_slot(300, five_qi=8), {}, each_slot(200, five_qi=6), each_slot(100, five_qi=5)]
    run = Simulation(Scenario(users=2, frames=1, frame=LTE_FRAME, channel=NEAR, flows=flows), range(1))
    served = run.step([[0, 0, 0, 1000, 0, 0, 0, 2000]]).served_bits
    np.testing.assert_allclose(served, [[2100, 0, 1600, 800, 2400, 4200, 1600, 800]])


def test_a_small_flow_is_emptied_although_the_block_has_a_lower_mcs_than_its_subband():
    settings = CELL | {"users": 1, "link": {"model": "perfect"}, "flows": [each_slot(20), DATA]}
    settings["channel"] = CELL["channel"] | {"distances_m": [300]}
    run, lowered = Simulation(Scenario(**settings), range(1)), 0
    for _ in range(50):
        problem, grid = run.observe(), np.zeros((1, 2, 5))
        quality = problem.subband_quality[0, 0]
        grid[0, 0, quality.argmax()] = problem.backlog[0, 0] / quality.max()
        grid[0, 1] = problem.subband_size - grid[0, 0]
        served = run.step(grid).served_bits[0]
        assert served[0] == 160
        lowered += served.sum() < 0.99 * 7.40625 * (quality * problem.subband_size).sum()
    assert lowered > 3


def test_the_trace_agrees_with_a_plain_replay():
    flows = [DATA, each_slot(150, five_qi=7), each_slot(30, five_qi=5)]
    trace = play("pf", CELL | {"flows": flows, "frames": 80}, 1, WHOLE, trace_runs=1).trace
    queues, passed_on = np.tile([np.inf, 0, 0], (3, 1)), 0
    for slot in range(80):
        queues += [0, 1200, 240]
        np.testing.assert_allclose(trace["backlog_bits"][0, slot], queues.ravel(), atol=1e-6)
        granted = 4.5 * (trace["grid"][0, slot] * trace["subband_quality"][0, slot]).sum(axis=1).reshape(3, 3)
        sent = np.minimum(granted, queues)
        for ue in range(3):
            for flow in (2, 1, 0):
                more = min(granted[ue].sum() - sent[ue].sum(), queues[ue, flow] - sent[ue, flow])
                sent[ue, flow] += more
                passed_on += more > 1
        np.testing.assert_allclose(trace["served_bits"][0, slot], sent.ravel(), atol=1e-6)
        queues -= sent
    assert passed_on > 40


def test_each_kind_is_a_group_and_fairness_is_over_ues():
    groups = [{"name": "a", "users": 2, "weight": 2}, {"users": 1, "flows": [], "traffic": VOICE["traffic"]}]
    settings = CELL | {"flows": [VIDEO | {"weight": 3}, DATA], "groups": groups}
    assert [kind.name for kind in Scenario(**settings).flow_kinds()] == ["a/video", "a/data", ""]
    problem = Simulation(Scenario(**settings), range(1)).observe()
    shown = {name: getattr(problem, name)[0].tolist() for name in ("ue", "group", "five_qi", "priority_level")}
    assert shown == {
        "ue": [0, 0, 1, 1, 2],
        "group": [0, 0, 0, 0, 1],
        "five_qi": [7, 9, 7, 9, 9],
        "priority_level": [70, 90, 70, 90, 90],
    }
    assert problem.weight[0].tolist() == [6, 2, 6, 2, 1]
    found = play("pf", settings, 1)
    mbps = found.per_user["throughput_mbps"][0]
    of_ues = np.array([mbps[:2].sum(), mbps[2:4].sum(), mbps[4]])
    np.testing.assert_allclose(found.per_group["throughput_mbps"][0], [mbps[0] + mbps[2], mbps[1] + mbps[3], mbps[4]])
    assert found.metrics["jain_index"] == pytest.approx(of_ues.sum() ** 2 / (3 * (of_ues**2).sum()))
    assert found.metrics["edge_throughput_mbps"] == pytest.approx(np.percentile(of_ues, 5))
    assert found.per_user["ue"].tolist() == [shown["ue"]]
    assert np.isnan(found.per_group["p95_delay_ms"][0]).tolist() == [False, True, False]


@pytest.mark.parametrize("scheduler", ["pf", "sliced"])
def test_max_users_counts_ues(scheduler):
    groups = [{"users": 3}, {"users": 3}]
    settings = CELL | {"users": 6, "frames": 50, "flows": [each_slot(50), each_slot(20), DATA], "groups": groups}
    is_served = play(scheduler, settings, 1, {"max_users": 2}, trace_runs=1).trace["resource"][0] > 0
    assert (by_ue(is_served, 3) > 0).sum(axis=1).max() == 2 and is_served.sum(axis=1).max() == 6


def test_a_ue_is_satisfied_only_if_all_its_flows_are():
    flows = [each_slot(10, five_qi=80), each_slot(20, five_qi=80)]
    run = Simulation(Scenario(users=2, frames=40, frame=LTE_FRAME, channel=NEAR, flows=flows), range(1))
    while not run.finished:
        run.step([[80 / 4.5, 160 / 4.5, 80 / 4.5, 0]])
    assert run.outcome().metrics["satisfied_share"] == 0.5
    assert run.outcome().per_group["satisfied_share"].tolist() == [[1, 0.5]]


def test_a_5qi_gives_its_whole_delay_budget_unless_there_is_a_deadline_or_a_full_buffer():
    poisson = {"model": "poisson"}
    flows = [{"traffic": poisson}, {"traffic": poisson | {"deadline_s": 0.02}}, {}, {"five_qi": 79, "traffic": poisson}]
    groups = [{"users": 1, "five_qi": 80, "flows": flows}, {"users": 1, "five_qi": 10, "traffic": poisson}]
    problem = Simulation(Scenario(groups=groups), range(1)).observe()
    assert problem.deadline_s[0].tolist() == [0.01, 0.02, np.inf, 0.05, 1.1]
    assert problem.priority_level[0].tolist() == [68, 68, 68, 65, 90]


def test_a_gbr_5qi_without_a_rate_gets_a_warning():
    flows = [{"name": "talk", "five_qi": 1}, {"five_qi": 82, "guaranteed_mbps": 1}, {"five_qi": 9}]
    with pytest.warns(SettingWarning, match="talk: 5QI 1 is of the GBR type") as caught:
        Simulation(Scenario(flows=flows), range(1))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"flows": [{"five_qi": 11}]}, "11 is no 5QI"),
        ({"groups": [{"five_qi": 0}]}, "0 is no 5QI"),
        ({"flows": [DATA, DATA]}, "two flows are called 'data'"),
        ({"flows": [DATA], "groups": [{"guaranteed_mbps": 1}]}, "move it to one of them"),
        ({"flows": [DATA], "groups": [{"traffic": {"model": "voip"}}]}, "`flows` of its own"),
        ({"flows": [VOICE | {"five_qi": 85}], "frame": {"duration_s": 0.01}}, "no packet can meet its 0.005 s"),
        ({"users": 60_000, "flows": [{}, {}]}, "120,000 flows in all are too many"),
    ],
)
def test_impossible_flows_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        Scenario(**settings)


def test_the_bounds_of_two_equal_flows_follow_from_those_of_one():
    metrics = ["ceiling_share", "fair_throughput_mbps"]
    one, two = (play("pf", CELL | {"flows": flows}, metrics=metrics).metrics for flows in ([], [{}, {}]))
    ceiling = [found["fair_throughput_mbps"] / found["ceiling_share"] for found in (one, two)]
    np.testing.assert_allclose(2 * ceiling[1], ceiling[0], rtol=2e-3)

    def floor(count, size_bytes, *others):
        traffic = {"model": "constant", "packet_bytes": 1000, "rate_mbps": 8e-3 * size_bytes, "deadline_s": 0.005}
        flows = [{"traffic": traffic}] * count + list(others)
        return play("edf", CELL | {"flows": flows}, metrics=["late_rate_floor"]).metrics

    one, two = floor(1, 2000), floor(2, 1000)
    np.testing.assert_array_equal(floor(1, 2000, DATA)["late_rate_floor"], one["late_rate_floor"])
    np.testing.assert_allclose(two["late_rate_floor"], one["late_rate_floor"], atol=2e-3)
    assert (two["late_rate_floor"] > 0.1).all() and (two["late_rate"] >= two["late_rate_floor"]).all()


def test_a_flows_contract_and_its_slices_share_are_kept():
    flows = [{"name": "video", "guaranteed_mbps": 6}, {"name": "data", "limit_mbps": 1}]
    groups = [{"users": 1, "flows": flows}, {"users": 2, "flows": [{}, {}], "min_share": 0.7}]
    settings = {"frames": 1500, "frame": CELL["frame"], "channel": NEAR, "groups": groups}
    found = play("contract-fair", settings, 1, metrics=["standard", "ceiling_share"])
    assert found.metrics["contracts_kept"] == 1 and 0.97 < found.metrics["ceiling_share"] <= 1
    assert found.metrics["guarantee_headroom"] == pytest.approx(0.3 * 29.7 / 6, rel=2e-3)
    assert play("pf", settings, 1).per_group["contracts_kept"].tolist() == [[0, 0, 0, 0]]
    sliced = play("sliced", settings | {"frames": 200}, 1).per_group["resource_share"][0]
    assert sliced[2:].sum() == pytest.approx(0.85, abs=0.01)


def test_a_learner_sees_and_ranks_flows():
    env = SchedulingEnv(Scenario(users=2, frames=3, channel=NEAR, flows=[each_slot(10), DATA]))
    observation, _ = env.reset(seed=1)
    assert observation.shape[0] == 4 and (observation[1::2, 1] == 1).all() and (observation[::2, 1] < 1).all()
    observation, *_ = env.step(np.array([0, 0, 0, 1], np.float32))
    assert observation[3, 2] > observation[1, 2]
