"""`tune` and `strongest`: what is chosen, on which runs, and what is computed again."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import cli, write
from scipy import stats

import experiments
from allocators import Allocator, serve_by_priority
from experiments import InputError
from experiments.campaign.race import Race
from experiments.config.campaign import load_campaign
from experiments.config.entries import Entry

pytestmark = pytest.mark.usefixtures("here", "no_figures")

CELL = {"users": 6, "frames": 360, "runs": 4, "channel": {"extra_loss_db": 28, "fading": "rayleigh"}}
PACKETS = {"model": "poisson", "rate_mbps": 0.3}
RULE = """
from allocators import rule

@rule
def mine(users, fairness=1.0):
    return users.quality / users.average_rate**fairness
"""


def run(config, **options):
    return experiments.run(CELL | config, workers=1, progress=False, **options)


def tunings(folder):
    cells = json.loads(Path(folder, "ofdma-sim.json").read_text())["cells"]
    return [cell["tuning"] for cell in cells if "tuning" in cell]


def pieces(folder):
    """What each stored piece says of itself, by its path."""
    paths = Path(folder).glob("pieces/*/*.npz")
    return {path: json.loads(np.load(path)["about"].item()) for path in paths}


def gain(results, allocator, metric):
    paired = results.paired
    return paired[(paired.allocator == allocator) & (paired.metric == metric)].iloc[0]


class Share(Allocator):
    """Uses this share of the frame, and splits it evenly."""

    batched = True

    def __init__(self, share: float = 1.0, skips_first: bool = False):
        super().__init__()
        self.share, self.skips_first = share, skips_first

    def solve(self, problem):
        resource = np.full(problem.shape, self.share * problem.total / (problem.users - self.skips_first))
        resource[..., 0] *= not self.skips_first
        return np.minimum(resource, problem.demand)


@pytest.mark.parametrize(("goal", "traffic"), [("throughput_mbps", {}), ("mean_delay_ms", PACKETS)])
def test_tuning_follows_the_direction_of_the_goal(goal, traffic):
    shares = [0.1, 0.2, 0.3, 1.0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.05]
    run({"goal": goal, "traffic": traffic, "allocators": [{"name": Share, "tune": {"share": shares}}]}, out="out")
    (tuning,) = tunings("out")
    assert (tuning["parameters"], tuning["at_edge"], tuning["candidates"]) == ({"share": 1.0}, ["share"], 11)
    assert tuning["tried"] == {"Share": {"share": shares}}


def race_to_the_end(values, loss):
    grid = [Entry("pf", "proportional-fair", {"fairness": value}, is_refined=True) for value in values]
    race = Race(grid, can_run=lambda one: 0 <= one.parameters["fairness"] <= 12)
    while not race.is_over:
        race.advance(sorted(race.remaining, key=lambda one: loss(one.parameters["fairness"])))
    return race


@pytest.mark.parametrize(("best", "chosen"), [(1, 1), (4.1, 4), (100, 11.3), (0.24, 0.25), (-5, 0)])
def test_a_grid_grows_until_the_best_value_lies_inside_or_at_its_limit(best, chosen):
    race = race_to_the_end([0.5, 1.0, 2.0], lambda fairness: abs(fairness - best))
    assert race.remaining[0].parameters == {"fairness": chosen}
    assert not race.beyond_edges(race.remaining[0])


@pytest.mark.parametrize("is_refined", [True, False])
def test_an_objection_in_a_short_round_is_not_final(is_refined):
    others = [Entry("pf", "proportional-fair", {"fairness": value}, is_refined=is_refined) for value in range(20)]
    suspect = Entry("pf", "proportional-fair", {"fairness": 4.5}, is_refined=is_refined)
    race = Race([*others, suspect])
    while not race.is_over:
        is_short = race.round < 2
        ranking = sorted(race.remaining, key=lambda one: (one == suspect) == is_short)
        race.advance(ranking, [suspect] if is_short and suspect in ranking else [])
    assert (race.remaining == [suspect]) == is_refined


def test_only_open_values_go_beyond_their_grid_and_the_resolved_config_does_the_same():
    """The less fairness, the more throughput. A config of release 1.2 lists its values, as the second item does."""
    listed = {"name": "pf", "window_frames": 20, "label": "listed", "tune": {"fairness": [0.5, 1, 2]}}
    config = {"goal": "throughput_mbps", "frames": 90, "channel": {"distances_m": [400], "extra_loss_db": 28}}
    run(config | {"allocators": [{"name": "pf", "window_frames": 20, "tune": True}, listed]}, out="out")
    refined, as_listed = chosen = tunings("out")
    assert (refined["parameters"], refined["at_edge"]) == ({"fairness": 0}, [])
    assert (as_listed["parameters"], as_listed["at_edge"]) == ({"fairness": 0.5}, ["fairness"])
    experiments.run("out/config.yaml", out="again", workers=1, progress=False)
    assert tunings("again") == chosen


@pytest.mark.parametrize(
    ("goal", "refine", "runs"),
    [("edge_throughput_mbps", True, 16), ("edge_throughput_mbps", False, 4), ("throughput_mbps", True, 4)],
)
def test_a_noisy_goal_gets_more_training_runs(goal, refine, runs):
    """Whom chance serves matters to the weakest user, and not to the cell, since all channels are the same."""
    cell = {"frames": 30, "channel": {"fading": "none", "distances_m": [10]}, "goal": goal}
    run(cell | {"allocators": [{"name": Luck, "tune": {"draw": [0, 7, 15]}, "refine": refine}]}, out="out")
    assert tunings("out")[0]["training_runs"] == runs


@pytest.mark.parametrize(
    ("goal", "made_for_it"),
    [("satisfied_share", "admission"), ("mean_delay_ms", "size-aware"), ("late_rate", "triage")],
)
def test_the_candidates_follow_the_goal(goal, made_for_it):
    groups = [{"users": 2, "traffic": PACKETS | {"deadline_s": 0.02}}, {"users": 1, "guaranteed_mbps": 0.1}]
    (case,) = load_campaign({"groups": groups, "goal": goal, "allocators": ["strongest"]}).cases
    names = {one.label for one in case.entry.candidates}
    assert {made_for_it, "contract-delay"} <= names
    assert "round-robin" not in names


def test_an_edge_is_named_only_where_the_parameter_has_an_effect():
    """With one deadline for all, violation_probability scales every priority alike."""
    values = {"violation_probability": [0.05, 0.5], "window_frames": [2, 200]}
    config = {"traffic": PACKETS | {"deadline_s": 0.02}, "allocators": [{"name": "m-lwdf", "tune": values}]}
    run(config, out="out")
    assert tunings("out")[0]["at_edge"] == ["window_frames"]


def test_the_chosen_setting_is_the_one_that_is_judged():
    first = run({"allocators": ["strongest"]}, out="out")
    (tuning,) = tunings("out")
    copy = run({"allocators": [{"name": tuning["allocator"]} | tuning["parameters"]], "goal": "ceiling_share"})
    assert copy.summary["mean"].tolist() == first.summary["mean"].tolist()


def test_each_point_gets_its_own_choice_and_neglect_does_not_win():
    """Leaving the first user out adds throughput if it is far away. That is neglect unless it is out of reach."""
    config = {"goal": "throughput_mbps", "users": 2, "frames": 50}
    config["channel"] = {"distances_m": [900, 100], "extra_loss_db": [45, 28], "fading": "none"}
    run(config | {"allocators": [{"name": Share, "tune": {"skips_first": [False, True]}}]}, out="out")
    assert [tuning["parameters"]["skips_first"] for tuning in tunings("out")] == [True, False]


def test_a_race_finds_a_value_that_is_good_only_beside_another():
    grid = [
        Entry("pf", "proportional-fair", {"fairness": fairness, "max_users": most})
        for fairness in range(7)
        for most in range(1, 8)
    ]
    race, losses = Race(grid), {(1, 4): 2, (0, 4): 1, (0, 7): 0}
    while not race.is_over:
        race.advance(sorted(race.remaining, key=lambda one: losses.get(tuple(one.parameters.values()), 3)))
    assert race.remaining[0].parameters == {"fairness": 0, "max_users": 7}


def test_an_allocator_that_short_runs_misjudge_can_still_win():
    many = [Entry("pf", "proportional-fair", {"fairness": fairness}) for fairness in range(20)]
    late_starter = Entry("max-rate", "max-rate", {})
    race = Race([*many, late_starter])
    while not race.is_over:
        race.advance(sorted(race.remaining, key=lambda one: (one == late_starter) != (race.round == 2)))
    assert race.remaining == [late_starter]


def test_a_race_combines_the_best_values_and_climbs_to_longer_windows():
    """The best candidate differs from the usual one in every parameter, and short runs hide its window."""
    grid = [
        Entry("pf", "proportional-fair", {"window_frames": window, "fairness": fairness, "max_users": most})
        for window in (5, 20, 100, 500, 2000)
        for fairness in (0, 0.5, 1, 2, 4)
        for most in (1, 2, 3, 4, 5)
    ]
    race, played = Race(grid), 0

    def loss(entry):
        window, fairness, most = entry.parameters.values()
        return abs(math.log(window / (100, 500, 2000)[race.round])) + 2 * abs(fairness - 4) + 2 * abs(most - 1)

    while not race.is_over:
        played += len(race.remaining)
        race.advance(sorted(race.remaining, key=loss))
    assert race.remaining[0].parameters == {"window_frames": 2000, "fairness": 4, "max_users": 1}
    assert played < len(grid) / 4


def test_training_shares_no_seed_with_judging_and_skips_the_ceiling():
    run({"allocators": ["strongest"], "goal": "ceiling_share", "trace_runs": 1}, out="out")
    settings = [about["settings"] for about in pieces("out").values()]
    training = [one for one in settings if one["scenario"]["seed"] != 1]
    assert len({json.dumps(one) for one in settings if one not in training}) == 1
    assert len({one["scenario"]["seed"] for one in training}) == 3
    assert not any("ceiling_share" in one["metrics"] or one["trace_runs"] for one in training)


def test_strongest_plays_under_twenty_times_the_frames_of_one_baseline():
    run({"allocators": ["strongest"], "traffic": PACKETS | {"deadline_s": 0.02}, "runs": 2}, out="out")
    stored = pieces("out").values()
    assert sum(one["settings"]["scenario"]["frames"] for one in stored if one["first_run"] == 0) <= 20 * CELL["frames"]
    assert {"proportional-fair", "m-lwdf", "edf"} <= tunings("out")[0]["tried"].keys()


def test_an_edit_or_a_resume_repeats_no_tuning_and_the_resolved_config_repeats_the_numbers(monkeypatch):
    write("mine.py", RULE)
    config = write("c.yaml", yaml.dump(CELL | {"allocators": [{"name": "mine.py:mine", "tune": True}, "strongest"]}))
    assert "Tuning for fair_throughput_mbps, round 1" in cli("run", config, "--dry-run").output
    cli("run", config, "--out", "out", "--workers", 1)
    first, chosen, stored = pd.read_csv("out/summary.csv"), tunings("out"), pieces("out")
    assert "0 of 8 allocator runs to compute" in cli("run", config, "--out", "out", "--dry-run").output

    for path in sorted(stored)[::3]:
        path.unlink()
    cli("run", config, "--out", "out", "--workers", 2)
    pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv"), first, check_exact=True)

    with monkeypatch.context() as later_release:
        later_release.setattr("experiments.config.candidates.strongest_candidates", lambda *goal: ["max-rate"])
        later_release.setattr("experiments.config.candidates.candidate_values", lambda *goal: {})
        later_release.setattr("experiments.config.candidates.declared_values", lambda cls: {"window_frames": [2, 3]})
        cli("run", "out/config.yaml", "--out", "again", "--workers", 1)
    pd.testing.assert_frame_equal(pd.read_csv("again/summary.csv"), first, check_exact=True)
    assert tunings("again") == chosen

    write("mine.py", RULE.replace("1.0", "0.5"))
    before = pieces("out")
    cli("run", config, "--out", "out", "--workers", 1)
    new = [about["settings"]["allocator"]["code"] for path, about in pieces("out").items() if path not in before]
    assert new
    assert all(code.endswith(":mine") for code in new)


class Blocks(Allocator):
    """Sets its limits itself."""

    def __init__(self, size: float = 50, max_users: int | None = 2):
        super().__init__(size)
        self.max_users = max_users

    def solve(self, problem):
        return serve_by_priority(problem, problem.quality, self.block_size)


@pytest.mark.parametrize(
    ("allocators", "limits", "warned"),
    [
        ([Blocks, "max-rate", "strongest"], [(50, False, 2)], False),
        ([{"name": "pf", "whole_subbands": True}, "strongest"], [(None, True, None)], False),
        ([{"name": Blocks, "size": [25, 50], "max_users": [2, 3]}, "strongest"], [(25, False, 3)], True),
        ([Blocks, {"name": "strongest", "max_users": 1}], [(50, False, 1)], True),
        ([Blocks, {"name": "strongest", "block_size": [50, None]}], [(50, False, 2), (None, False, 2)], False),
    ],
)
def test_strongest_has_the_limits_of_the_users_scheduler(allocators, limits, warned):
    campaign = load_campaign({"allocators": allocators})
    for entry, expected in zip([c.entry for c in campaign.cases if c.entry.is_strongest], limits, strict=True):
        made = [candidate.make() for candidate in entry.candidates]
        assert {(one.block_size, one.whole_subbands, one.max_users) for one in made} == {expected}
    assert any("on equal terms" in warning for warning in campaign.warnings) == warned


def test_a_tuned_allocator_can_stand_beside_the_plain_one():
    config = {"allocators": ["pf", {"name": "pf"}], "baseline": {"name": "pf", "tune": True}}
    plain, tuned = load_campaign(config, ["allocators.1.tune.fairness=[1, 2]"]).cases
    assert (plain.name, plain.is_baseline) == ("proportional-fair (tune=false)", False)
    assert (tuned.name, tuned.is_baseline) == ("proportional-fair (tune=true)", True)


def test_a_plug_in_keeps_its_own_parameter_called_tune():
    class Radio(Share):
        def __init__(self, tune=False):
            super().__init__()

    (case,) = load_campaign({"allocators": [{"name": Radio, "tune": True}]}).cases
    assert (case.entry.parameters, case.entry.candidates) == ({"tune": True}, ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("allocators: [strongst]", "Did you mean 'strongest'"),
        ("baseline: strongest", "must be listed"),
        ("allocators: [{name: pf, tune: [1, 2]}]", "expected true, or the values"),
        ("allocators: [{name: pf, tune: {fairnes: [1, 2]}}]", "Did you mean 'fairness'"),
        ("allocators: [{name: pf, tune: {fairness: [1, -2]}}]", "fairness must be"),
        ("allocators: [{name: pf, tune: {fairness: []}}]", "a list of different values"),
        ("allocators: [{name: pf, tune: {fairness: [1, 2, 1]}}]", "a list of different values"),
        ("allocators: [{name: pf, tune: {block_size: [25, 50]}}]", "cannot be tuned"),
        ("allocators: [{name: pf, tune: {turn: [frame, block]}}]", "needs a block_size"),
        ("allocators: [{name: pf, fairness: 1, tune: {fairness: [1, 2]}}]", "also given outside"),
        ("allocators: [{name: pf, tune: true, refine: 3}]", "expected true or false"),
        ("allocators: [{name: strongest, tune: false}]", "always tuned"),
        ("allocators: [{name: strongest, candidate: [pf]}]", "Did you mean 'candidates'"),
        ("allocators: [{name: strongest, candidates: []}]", "there are 0"),
        ("allocators: [{name: strongest, candidates: [strongest]}]", "found by tuning"),
        ("allocators: [{name: strongest, candidates: [{name: pf, max_users: 2}]}]", "holds for all"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(InputError, match=f"c.yaml:2: .*{message}"):
        load_campaign(write("c.yaml", f"runs: 2\n{text}\n"))


def test_a_rule_that_wins_only_through_a_short_window_loses_to_strongest():
    write("mine.py", RULE)
    config = {"users": 20, "frames": 1000, "warmup_frames": 200, "runs": 10}
    config["average"] = {"window_frames": 20, "idle": "decay"}
    mine, untuned = {"name": "mine.py:mine", "fairness": 0.5}, "proportional-fair"
    for baseline, sign in ((untuned, 1), ("strongest", -1)):
        found = gain(
            run(config | {"allocators": [mine, baseline], "baseline": baseline}), "mine", "fair_throughput_mbps"
        )
        assert np.sign([found.ci_low, found.ci_high]).tolist() == [sign, sign]


class Luck(Allocator):
    """Gives the frame to a random user. `draw` changes its luck and nothing else, so all its settings are as good."""

    batched = True

    def __init__(self, draw: int = 0):
        super().__init__()
        if not 0 <= draw < 16:
            raise ValueError("draw must be from 0 to 15")
        self.draw = draw

    def solve(self, problem):
        return serve_by_priority(problem, np.array([rng.random((16, problem.users))[self.draw] for rng in self.rngs]))


def test_a_copy_of_the_strongest_is_called_better_or_worse_only_as_often_as_the_interval_allows():
    """A choice made on the judged runs would have their luck on its side, and the copy would be called worse."""
    seeds, strongest = 40, {"name": "strongest", "candidates": [{"name": Luck, "tune": {"draw": range(4)}}]}
    config = {"seed": range(seeds), "frames": 20, "runs": 8, "goal": "throughput_mbps", "metrics": []}
    paired = run(config | {"allocators": [{"name": Luck, "draw": 15, "label": "copy"}, strongest]}).paired
    gains = paired[paired.metric == "throughput_mbps"]
    assert len(gains) == seeds
    allowed = stats.binom.ppf(0.999, seeds, 0.025)
    assert (gains.ci_low > 0).sum() <= allowed
    assert (gains.ci_high < 0).sum() <= allowed
    assert abs(gains["mean"].mean()) < 3.3 * gains["mean"].sem()


class Shade(Allocator):
    """The first of two users gets this part of three quarters of the frame."""

    batched = True

    def __init__(self, part: float = 1.0):
        super().__init__()
        self.part = part

    def solve(self, problem):
        return np.broadcast_to(problem.total * np.array([0.75 * self.part, 1 - 0.75 * self.part]), problem.shape)


def test_tuning_does_not_choose_to_shade_a_contract():
    """In the top mode the cell carries 6.75 Mb/s, and three quarters of that are guaranteed."""
    groups = [{"name": "gold", "users": 1, "guaranteed_mbps": 0.75 * 6.75}, {"name": "bulk", "users": 1}]
    cell = {"users": 2, "runs": 1, "frames": 50, "channel": {"fading": "none", "distances_m": [10]}, "groups": groups}
    results = run(cell | {"allocators": [{"name": Shade, "tune": {"part": [0.992, 1.0, 1.1]}}]})
    assert results.tuning["tuned.part"].tolist() == [1.0]


@pytest.mark.parametrize(("tried", "usual"), [([2, 3, 4], 3), ([2, 3, 4, 5], 3), ([0, 0.5, 1], 1)])
def test_a_race_starts_from_the_default_or_else_from_the_lower_middle_value(tried, usual):
    race = Race([Entry("pf", "proportional-fair", {"fairness": fairness}) for fairness in tried])
    assert race.remaining[0].parameters == {"fairness": usual}
