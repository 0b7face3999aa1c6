"""The floor on late packets, against a linear program, brute force, and every scheduler."""

import itertools
from functools import partial

import numpy as np
import pytest
from cells import LTE_FRAME, NEAR, NETWORK, SELECTIVE, play
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from allocators import create
from simulator import Inputs, PacketTrace, Scenario, Simulation, simulate
from simulator.metrics.bounds import floor

FLOOR = {"metrics": ["late_rate_floor"]}
TOP_EFFICIENCY = 4.5


def watched(scenario, run=0):
    """What an idle scheduler sees: bits by (frames, users, subbands), and the packets that late_rate counts."""
    kept = [group.model_dump() for _, group in scenario.members()]
    for group in kept:
        group["traffic"] |= {"late": "deliver", "buffer_packets": None}
    idle = Scenario(**scenario.model_dump() | {"groups": kept})
    simulation, shape = Simulation(idle, range(run, run + 1)), (scenario.frames, scenario.users)
    bits, queued_bits = np.zeros((*shape, scenario.frame.subbands)), np.zeros(shape)
    while not simulation.finished:
        problem, frame = simulation.observe(), simulation.frame
        bits[frame] = TOP_EFFICIENCY * problem.subband_quality[0] * problem.subband_size
        queued_bits[frame:] = TOP_EFFICIENCY * np.nan_to_num(problem.backlog[0], posinf=0)
        simulation.step(np.zeros((1, scenario.users)))
    arrived_bits, packets = np.rint(np.diff(queued_bits, axis=0, prepend=0)), []
    for users, group in scenario.members():
        deadline, traffic = group.traffic.deadline_frames(scenario.frame.duration_s), group.traffic
        for frame, user in zip(*arrived_bits[:, users].nonzero(), strict=True):
            total_bits = arrived_bits[frame, users.start + user]
            size_bits = total_bits if traffic.model in ("xr", "voip") else 8 * traffic.packet_bytes
            if deadline and scenario.warmup_frames <= frame <= scenario.frames - deadline:
                packets.append((users.start + user, frame, frame + deadline, total_bits / size_bits, size_bits))
    return bits, packets


def by_highs(bits, packets):
    """One variable for each entry of packets, frame of its window and subband: the share of that subband."""
    goods, gains, limit_of, good_of = bits[:, 0].size, [], [], []
    for index, (user, first, end, _, size_bits) in enumerate(packets):
        gains.append(bits[first:end, user].ravel() / size_bits)
        limit_of.append(np.full(len(gains[-1]), goods + index))
        good_of.append(first * bits.shape[2] + np.arange(len(gains[-1])))
    gain, counts = np.concatenate(gains), np.array([packet[3] for packet in packets])
    places = (np.concatenate(limit_of + good_of), np.tile(np.arange(len(gain)), 2))
    limits = sparse.csr_array((np.append(gain, np.ones(len(gain))), places), shape=(goods + len(counts), len(gain)))
    return 1 + linprog(-gain, A_ub=limits, b_ub=np.append(np.ones(goods), counts)).fun / counts.sum()


def poisson(rate_mbps, packet_bytes, deadline_s):
    return {"model": "poisson", "rate_mbps": rate_mbps, "packet_bytes": packet_bytes, "deadline_s": deadline_s}


XR = {"model": "xr", "rate_mbps": 1.4, "deadline_s": 0.02}
WORLDS = {
    "small packets": {"users": 5, "channel": {"extra_loss_db": 26}, "traffic": poisson(1.4, 300, 0.03)},
    "a steady channel": {
        "users": 7,
        "channel": {"extra_loss_db": 26, "fading": "none"},
        "traffic": {"model": "on-off", "deadline_s": 0.03, "packet_bytes": 500},
    },
    "pictures by subband": SELECTIVE | {"users": 5, "traffic": XR},
    "TDD": {"users": 4, "frame": {"tdd_pattern": "DDSU"}, "channel": {"extra_loss_db": 24}, "traffic": XR},
    "mixed deadlines beside a full buffer": SELECTIVE
    | {
        "groups": [
            {"users": 2, "traffic": {"model": "voip", "deadline_s": 0.005}},
            {"users": 2, "traffic": XR | {"rate_mbps": 3, "deadline_s": 0.05}},
            {"users": 1, "traffic": poisson(1, 1000, 0.01)},
            {"users": 1},
        ]
    },
}


@pytest.mark.parametrize("in_spans", [False, True])
@pytest.mark.parametrize("world", WORLDS)
def test_the_floor_is_just_below_the_linear_program(world, in_spans, monkeypatch):
    if in_spans:
        monkeypatch.setattr(floor, "LEAST_SPAN_FRAMES", 1)
    world = {"frames": 400 if in_spans else 160, "warmup_frames": 10} | WORLDS[world]
    (found,), expected = play("rr", world, 1, **FLOOR).metrics["late_rate_floor"], by_highs(*watched(Scenario(**world)))
    assert expected > 0.01
    assert expected - 0.005 <= found <= expected + 1e-7


@pytest.mark.parametrize("run", range(6))
def test_no_schedule_of_a_tiny_run_is_below_it(run):
    """Every way to give six frames to two users, played for real."""
    world = {"users": 2, "frames": 6, "seed": run, "channel": {"extra_loss_db": 27}, "traffic": poisson(5, 2500, 0.01)}
    scenario, fewest_late = Scenario(**world), 1.0
    for turns in itertools.product(np.eye(2), repeat=6):
        simulation = Simulation(scenario, range(1), metrics=["late_rate"])
        for turn in turns:
            simulation.step(7500 * turn[None])
        fewest_late = min(fewest_late, simulation.outcome().metrics["late_rate"].item())
    assert play("rr", world, 1, **FLOOR).metrics["late_rate_floor"] <= fewest_late


@pytest.mark.parametrize("link", ["ideal", "perfect"])
def test_it_is_tight_where_whole_packets_fill_the_frames(link):
    """Four packets arrive in each frame, and must leave in it. Three fit."""
    top = TOP_EFFICIENCY if link == "ideal" else 8 * 948 / 1024
    packet_bytes = int(7500 * top / 8 / 3)
    traffic = {"model": "trace", "packet_trace": "four", "random_start": False, "deadline_s": 0.005}
    inputs = Inputs(packet_traces={"four": PacketTrace([0, 0.005], [packet_bytes] * 2)})
    world = {"users": 4, "frames": 1200, "channel": NEAR, "traffic": traffic, "link": {"model": link}}
    found = play("edf", world, 1, inputs=inputs, **FLOOR).metrics
    assert found["late_rate"] == 0.25
    assert 0.245 <= found["late_rate_floor"] <= 0.25


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    link=st.sampled_from(["ideal", "perfect", "real"]),
    world=st.sampled_from([SELECTIVE, NETWORK, {"frame": LTE_FRAME | {"tdd_pattern": "DDDSU"}, "channel": NEAR}]),
    model=st.sampled_from(["poisson", "constant", "xr", "voip", "on-off", "ftp3"]),
    rate_mbps=st.sampled_from([1, 4, 15]),
    late=st.sampled_from(["drop", "deliver"]),
)
def test_no_scheduler_passes_it(seed, link, world, model, rate_mbps, late):
    traffic = {"model": model, "rate_mbps": rate_mbps, "file_bytes": 9000, "deadline_s": 0.01, "late": late}
    scenario = Scenario(
        **world | {"seed": seed, "users": 4, "frames": 100, "link": {"model": link}, "traffic": traffic}
    )
    allocators = {name: partial(create, name) for name in ("optimal", "mt", "edf", "m-lwdf")}
    for name, outcome in simulate(scenario, allocators, range(2), **FLOOR).items():
        assert not (outcome.metrics["late_rate"] < outcome.metrics["late_rate_floor"]).any(), name


def test_a_run_has_the_same_floor_in_any_batch():
    world = NETWORK | {"frames": 700, "traffic": XR | {"rate_mbps": 12}}
    together, alone = (play("rr", world, runs, **FLOOR).metrics["late_rate_floor"] for runs in (3, range(2, 3)))
    assert together[2] == alone[0] > 0.01


def test_it_is_refused_where_it_is_no_bound():
    world = NETWORK | {"network": {"sites": 1, "interference": "scheduled"}, "traffic": XR}
    with pytest.raises(ValueError, match="depends on what the neighbours schedule"):
        play("rr", world, **FLOOR)


def test_it_is_refused_where_it_would_take_too_much_memory(monkeypatch):
    world = NETWORK | {"frames": 30, "traffic": XR}
    monkeypatch.setattr(floor, "MOST_ENTRIES", 3 * Scenario(**world).frame.subbands * 20 - 1)  # 3 UEs, 20 slots
    with pytest.raises(ValueError, match="users x subbands x frames"):
        play("rr", world, **FLOOR)
