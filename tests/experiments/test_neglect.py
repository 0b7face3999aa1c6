"""Neglect and trade-offs, on made-up results whose right reading is plain."""

import numpy as np
import pytest
from commands import write
from made_up import campaign, case

import experiments
from experiments.campaign.results import campaign_of
from experiments.output.verdict import verdict_on

pytestmark = pytest.mark.usefixtures("here")
GROUPS = [["sensors", 38], ["cameras", 2]]


def scheduler(name, goal, value, groups=None, runs=4, **of_users):
    """Each of `of_users` has 40 values, or 40 for each run."""
    arrays = {f"user.{key}": np.broadcast_to(values, (runs, 40)) for key, values in of_users.items()}
    if groups:
        arrays["group.throughput_mbps"] = np.ones((runs, 2))
    by_run = value * (1 + np.resize([-1, 1], runs) * len(name) / 1000)
    return case(name, None, {"groups": groups or [["", 40]], "plug_in": name == "mine"}, arrays, **{goal: by_run})


def last(count, value, others):
    return np.r_[np.full(40 - count, others), np.full(count, value)]


def judge(goal, ours, theirs, groups=None):
    """`mine` has by far the better number. Gives who ranks first, its cell in the table, and the sentences."""
    values = (0.1, 0.2) if goal in ("late_rate", "mean_delay_ms") else (0.2, 0.1)
    cases = scheduler("mine", goal, values[0], groups, **ours), scheduler("pf", goal, values[1], groups, **theirs)
    verdict = verdict_on(campaign(*cases, baseline="pf", goal=goal))
    cell = next(row[2] for row in verdict.table.rows if row[0] == "mine")
    return verdict.table.rows[0][0], cell, " ".join(verdict.sentences)


@pytest.mark.parametrize("goal", ["throughput_mbps", "mean_delay_ms", "late_rate"])
def test_one_ue_in_forty_reverses_nothing(goal):
    first, cell, said = judge(goal, {"undelivered_rate": last(1, 1, 0)}, {"undelivered_rate": 0})
    assert (first, cell, "trade-off" in said) == ("mine", "better", False)


def test_a_trickle_hides_nothing_and_the_verdict_names_the_group_with_both_numbers():
    ours = {"undelivered_rate": last(2, 0.98, 0), "throughput_mbps": 1}
    first, cell, said = judge("mean_delay_ms", ours, {"undelivered_rate": 0.03, "throughput_mbps": 1}, GROUPS)
    assert (first, cell) == ("pf", "trade-off")
    assert "a trade-off, and no win for mine: it neglects the group cameras" in said
    assert "2.0% of their packets are delivered, against 97.0% with pf" in said


@pytest.mark.parametrize(("mbps", "expected"), [(0.24, ("pf", "trade-off")), (0.26, ("mine", "better"))])
def test_a_full_buffer_is_neglected_below_a_quarter_of_the_rivals_throughput(mbps, expected):
    assert judge("throughput_mbps", {"throughput_mbps": last(4, mbps, 2)}, {"throughput_mbps": 1})[:2] == expected


def test_what_the_rival_neglects_counts_against_it():
    ours, theirs = {"late_rate": last(4, 1, 0)}, {"late_rate": last(4, 1, 0)[::-1]}
    assert judge("goodput_mbps", ours, theirs)[:2] == ("mine", "better")


def test_neglect_in_one_run_may_be_chance():
    in_one_run = np.array([last(20, 0, 1), *[np.ones(40)] * 3])
    assert judge("throughput_mbps", {"throughput_mbps": in_one_run}, {"throughput_mbps": 1})[:2] == ("mine", "better")


@pytest.mark.parametrize(
    ("goal", "groups", "ours", "theirs", "first"),
    [
        ("satisfied_share", None, {"late_rate": last(8, 1, 0)}, {"late_rate": 0.1}, "mine"),
        ("late_rate", None, {"late_rate": last(8, 1, 0)}, {"late_rate": 0.1}, "mine"),
        ("late_rate", GROUPS, {"late_rate": last(2, 1, 0)}, {"late_rate": 0.1}, "pf"),
        ("mean_delay_ms", GROUPS, {"throughput_mbps": last(2, 0, 1)}, {"throughput_mbps": 1}, "mine"),
        (
            "mean_delay_ms",
            GROUPS,
            {"undelivered_rate": 0, "mean_delay_ms": last(2, 50, 1)},
            {"undelivered_rate": 0, "mean_delay_ms": 3},
            "mine",
        ),
    ],
)
def test_neglect_is_always_a_trade_off_but_ranks_lower_only_if_it_flatters_the_goal(goal, groups, ours, theirs, first):
    found, cell, said = judge(goal, ours, theirs, groups)
    assert (found, cell, "far worse off" in said, "no win" in said) == (first, "trade-off", True, first == "pf")


def test_where_each_neglects_a_group_the_graver_neglect_ranks_lower():
    groups = [["far", 38], ["near", 2]]
    ours, theirs = {"throughput_mbps": last(2, 50, 0.001)}, {"throughput_mbps": last(2, 5, 1)}
    assert judge("throughput_mbps", ours, theirs, groups)[0] == "pf"
    assert judge("throughput_mbps", theirs, ours, groups)[0] == "mine"


def test_a_rival_that_neglects_ues_sets_no_standard_for_delivery():
    def with_undelivered(name, delay_ms, of_users, share):
        described, arrays = scheduler(name, "mean_delay_ms", delay_ms, undelivered_rate=of_users)
        return described, arrays | {"metric.undelivered_rate": np.full(4, share)}

    cases = with_undelivered("greedy", 1, last(4, 1, 0), 0.1), with_undelivered("even", 9, 0.2, 0.2)
    rows = verdict_on(campaign(*cases, goal="mean_delay_ms")).table.rows
    assert [(row[0], "delivers less" in row[1]) for row in rows] == [("even", False), ("greedy", False)]


def test_without_values_by_ue_those_that_get_nothing_still_count():
    def starving(name, value, starved):
        return case(name, None, {"groups": [["", 40]]}, {"check.starved": [starved] * 4}, energy=value)

    cases = starving("idle", 1, last(20, 1, 0)), starving("busy", 2, np.zeros(40))
    stored = campaign(*cases, goal="energy", metrics={"energy": {"label": "Energy", "better": -1}})
    assert verdict_on(stored).table.rows[0][0] == "busy"


def test_the_race_judges_by_the_same_rule_and_the_verdict_names_whom_it_passed_over():
    config = "runs: 3\nframes: 270\nusers: 3\ngoal: throughput_mbps\n"
    config += "channel: {fading: none, extra_loss_db: 28, distances_m: [10, 500, 600]}\n"
    config += "allocators: [{name: strongest, candidates: [max-rate, round-robin]}]"
    results = experiments.run(write("c.yaml", config), workers=1, progress=False)
    assert results.tuning.chosen.tolist() == ["round-robin"]
    said = " ".join(verdict_on(campaign_of(results)).sentences)
    assert "passed over a candidate (max-rate" in said
    assert "neglects 67% of the UEs" in said
    assert "with 6.75 against" in said  # the top rate of the whole band
