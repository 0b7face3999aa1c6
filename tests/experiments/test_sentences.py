"""What the verdict says, on made-up results whose right reading is plain."""

import re

import numpy as np
import pytest
from made_up import campaign, case, mine, strongest
from matplotlib.figure import Figure
from scipy import optimize, stats

from experiments.campaign.results import DataTables
from experiments.output import figures, plots
from experiments.output.quantities import measured, over_baseline
from experiments.output.style import house_style
from experiments.output.tables import chosen_tables, tried_tables
from experiments.output.verdict import verdict_on

pytestmark = pytest.mark.usefixtures("here")
FAIR = "fair_throughput_mbps"


def said(*cases, **options):
    return " ".join(verdict_on(campaign(*cases, **options)).sentences)


def test_the_goal_ranks():
    cases = case("a", ceiling_share=0.9, late_rate=0.2), case("b", ceiling_share=0.8, late_rate=0.1)
    assert verdict_on(campaign(*cases, goal="late_rate")).table.rows[0][0] == "b"


def test_a_goal_without_any_value_is_not_called_a_tie():
    verdict = verdict_on(campaign(mine(late_rate=np.nan), case("b", late_rate=np.nan), baseline="b", goal="late_rate"))
    assert verdict.table.rows[0][2] == "cannot be compared"
    assert "no run gave a value for late_rate" in verdict.sentences[0]
    assert "Nobody is ranked" not in said(mine(late_rate=np.nan), case("b", late_rate=0.1), goal="late_rate")


def test_the_gain_is_paired_in_percent_and_names_the_strongest_baseline():
    """The ends of Fieller's interval are the ratios at which the paired t-test just rejects."""
    theirs, ours = np.array([20, 24, 26, 30]), np.array([19.4, 23.6, 25.4, 29.5])
    low, high = (
        optimize.brentq(lambda ratio: stats.ttest_rel(ours, ratio * theirs).pvalue - 0.05, 0.979, end) for end in (0, 2)
    )
    ends = f"({100 - 100 * high:.1f} to {100 - 100 * low:.1f})"
    expected = f"mine is 2.1% {ends} worse than the strongest baseline (proportional-fair, window 500)."
    stored = campaign(mine(**{FAIR: ours}), strongest(**{FAIR: theirs}), goal=FAIR)
    assert expected in " ".join(verdict_on(stored).sentences)
    assert stored.cases[0].over(stored.cases[1], FAIR)[:3] == pytest.approx((0.979, low, high))


def test_a_relative_difference_stays_possible():
    found = said(mine(mean_delay_ms=[0.1, 15, 0.4, 0.5]), strongest(mean_delay_ms=[40, 160, 60, 140]))
    low, high = map(float, re.search(r"mine is 96.0% \((.*) to (.*?)\) better than", found).groups())
    assert 0 < low < 96 < high <= 100
    # A baseline that may be 0 gives no percentage.
    assert "%" not in said(mine(mean_delay_ms=[1, 9, 2, 4]), strongest(mean_delay_ms=[10, 300, 20, 70]))


def test_rounding_is_no_difference():
    theirs = np.array([8.1, 7.3, 9.2, 8.8])
    verdict = verdict_on(campaign(mine(utility_sum=theirs - [2e-15, 0, 4e-15, 0]), strongest(utility_sum=theirs)))
    assert ("level with" in verdict.sentences[0], "-0" in verdict.text()) == (True, False)
    assert ["level", "0"] in [row[2:4] for row in verdict.table.rows]


def test_a_claim_about_the_sweep_allows_for_its_comparisons():
    """At each of 20 points the copy is ahead with p = 0.03, as it would be at about one of them by chance."""
    noise = np.array([-1, 1, -1, 1]) * np.sqrt(3) / stats.t.ppf(1 - 0.03 / 2, 3)

    def over(points):
        cases = [case("copy", {"seed": seed}, utility_sum=11 + noise) for seed in range(points)]
        cases += [case("copy", {"seed": points}, utility_sum=5)]
        return said(*cases, *(case("pf", {"seed": seed}, utility_sum=[10] * 4) for seed in range(points + 1)))

    assert "pf is clearly worse than copy at seed=0" in over(1)
    assert "No other is clearly better than pf at any point of the sweep, allowing for the 20 comparisons" in over(20)


def test_shares_differ_by_points_and_utilities_by_their_own_unit():
    fewer_late = said(mine(late_rate=0.12), strongest(late_rate=0.187))
    assert "mine is 6.7 ± " in fewer_late and "points better than" in fewer_late
    assert "%" not in said(mine(utility_sum=-1), strongest(utility_sum=-2))


def test_a_percentage_is_of_the_baseline_and_never_of_nothing():
    assert "50.0% better" in said(mine(**{FAIR: [3, 3]}), strongest(**{FAIR: [2, 2]}))
    assert "%" not in said(mine(**{FAIR: 1}), strongest(**{FAIR: 0}))


def test_a_copy_of_the_baseline_is_level_with_it():
    assert "level with" in said(mine(**{FAIR: [1, 2]}), strongest(**{FAIR: [1, 2]}))


def test_a_difference_within_its_interval_is_given_no_direction():
    found = said(mine(late_rate=[0.11, 0.09, 0.12, 0.088]), strongest(late_rate=[0.1] * 4))
    assert "mine is not clearly different from the strongest baseline" in found and "500): +0.2 ± 2.5 points." in found


def test_an_equal_scheduler_is_called_better_no_more_often_than_the_interval_allows():
    rng, trials = np.random.default_rng(0), 200
    drops = rng.lognormal(size=(trials, 1, 5))
    results = drops * (1 + 0.02 * rng.normal(size=(trials, 2, 5)))
    wins = sum("better than" in said(mine(**{FAIR: ours}), strongest(**{FAIR: theirs})) for ours, theirs in results)
    assert wins <= stats.binom.ppf(0.999, trials, 0.025)


def test_without_a_baseline_the_leader_is_compared_with_the_next():
    found = said(case("rr", **{FAIR: [2, 2]}), case("pf", **{FAIR: [3, 3]}), case("max-rate", **{FAIR: [1, 1]}))
    assert "pf is 50.0% better than rr." in found


def test_beating_a_weak_baseline_does_not_hide_the_strongest():
    found = said(mine(**{FAIR: 2}), case("rr", **{FAIR: 1}), strongest(**{FAIR: 3}), baseline="rr")
    assert found.index("worse than the strongest baseline") < found.index("better than rr")


@pytest.mark.parametrize("baseline", ["pf", None])
def test_a_win_over_an_untuned_baseline_says_so(baseline):
    def warned(value, *others):
        found = said(mine(**{FAIR: value}), case("pf", **{FAIR: 2}), *others, baseline=baseline)
        return "not tuned" in found and "`strongest`" in found

    assert (warned(3), warned(1), warned(3, strongest(**{FAIR: 2}))) == (True, False, False)


def test_only_a_win_is_followed_by_the_advice_to_tune():
    assert "not tuned" not in said(mine(**{FAIR: [2, 3, 2, 2.1]}), case("pf", **{FAIR: [2.1, 2, 2.2, 2]}))
    sweep = [one for n in (1, 3) for one in (mine({"users": n}, **{FAIR: 2}), case("pf", {"users": n}, **{FAIR: n}))]
    assert "At users=1, mine is clearly better, but the baseline was not tuned" in said(*sweep, baseline="pf")


@pytest.mark.parametrize(("chosen", "tried"), [(0, [0, 0.5, 1]), (2, [1, 2])])
def test_an_edge_that_says_nothing_is_not_pointed_out(chosen, tried):
    described, arrays = strongest(at_edge=["fairness"], **{FAIR: 2})
    described["tuning"] |= {"parameters": {"fairness": chosen}, "tried": {"proportional-fair": {"fairness": tried}}}
    assert "edge" not in said(mine(**{FAIR: 1}), (described, arrays))


def test_a_baseline_with_nothing_to_tune_is_not_called_tuned():
    alone = {"strongest": False, "allocator": "rr", "parameters": {}, "tried": {"rr": {}}, "at_edge": []}
    round_robin = case("rr", record={"tuning": alone | {"candidates": 1, "training_runs": 4}}, **{FAIR: 1})
    found = said(mine(**{FAIR: 2}), round_robin, baseline="rr")
    assert "not tuned" in found and "best of" not in found


def test_a_fair_throughput_of_zero_is_explained():
    found = said(mine(**{FAIR: [0, 2, 0, 2]}), case("other", **{FAIR: [0] * 4}), strongest(**{FAIR: 3}))
    assert "gets nothing. That happens in 2 of the 4 runs with mine." in found
    assert "gets nothing" not in said(mine(**{FAIR: 1}), strongest(**{FAIR: 3}))


def test_there_is_no_room_within_one_percent_of_the_ceiling():
    def no_room(share, goal=FAIR):
        others = {FAIR: 1, "late_rate": 0.1}
        return "no room" in said(mine(ceiling_share=0.9, **others), strongest(ceiling_share=share, **others), goal=goal)

    assert (no_room(0.994), no_room(0.985), no_room(0.994, "late_rate")) == (True, False, False)


def test_a_share_on_the_real_link_never_stands_alone():
    parts = {"ceiling_share": 0.59, "link_loss": 0.38, "scheduler_loss": 0.03, FAIR: 1}
    stored = campaign(mine(**parts), strongest(**parts | {"link_loss": 0.405, "scheduler_loss": 0.005}), goal=FAIR)
    verdict = verdict_on(stored)
    assert "would reach 97.0% on such a link. That does not limit" in verdict.text().replace("\n", " ")
    assert "no room" not in " ".join(verdict.sentences)
    assert "what any scheduler could" not in " ".join(verdict.sentences)
    assert all("(link " in row[2] for row in verdict.table.rows)
    bars = plots.ceiling_parts(stored, Figure().subplots(), None).patches[::2]
    assert [[bar.get_x(), bar.get_width()] for bar in bars] == pytest.approx(np.array([[0, 59], [59, 3], [62, 38]]))


def test_the_wait_is_shown_as_the_price_of_a_long_window():
    found = said(mine(**{FAIR: 1}, longest_wait_ms=40), strongest(**{FAIR: 2}, longest_wait_ms=900))
    assert "900 ms with the strongest baseline, and 40 ms with mine" in found
    assert "price" not in said(mine(**{FAIR: 2}, longest_wait_ms=40), strongest(**{FAIR: 1}, longest_wait_ms=900))


def test_the_report_says_what_tuning_chose_from_what_and_whether_at_the_edge():
    stored = campaign(mine(**{FAIR: 1}), strongest(at_edge=["window_frames"], **{FAIR: 2}), goal=FAIR)
    assert chosen_tables(stored)[0].rows == [["strongest", "proportional-fair, window 500", "window", "3", "8"]]
    assert tried_tables(stored)[0].rows == [
        ["proportional-fair", "window_frames", "20, 100, 500"],
        ["max-rate", "", ""],
    ]
    assert DataTables(stored).tuning[["chosen", "tuned.window_frames"]].values.tolist() == [["proportional-fair", 500]]
    assert "edge of the values tried for window" in " ".join(verdict_on(stored).sentences)
    assert "edge" not in said(mine(**{FAIR: 1}), strongest(**{FAIR: 2}))


def test_the_lead_figure_has_the_paired_differences():
    drops = np.array([2, 2.5, 2.5, 3])
    cases = [mine({"users": n}, **{FAIR: drops * (1 + 0.1 * n)}) for n in (1, 2)]
    stored = campaign(*cases, *(strongest({"users": n}, **{FAIR: drops}) for n in (1, 2)))
    ax = plots.metric_plot(stored, Figure().subplots(), None, over_baseline(stored, FAIR))
    (ours,) = ax.containers
    assert (list(ours[0].get_ydata()), list(ax.lines[-1].get_ydata())) == (pytest.approx([10, 20]), [0, 0])
    assert ours[2][0].get_segments()[0][:, 1].tolist() == pytest.approx([10, 10])  # the drops cancel


def test_baselines_far_behind_do_not_flatten_the_lead_figure():
    cases = mine(**{FAIR: 9.8}), case("near", **{FAIR: 9.5}), case("far", **{FAIR: 5}), strongest(**{FAIR: 10})
    with house_style():
        _, caption, figure = next(figures.plans_of(campaign(*cases, goal=FAIR)))()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["mine", "near"]
    assert "far behind to show: far" in caption


def test_late_packets_are_set_against_the_floor():
    floor = {"late_rate_floor": [0.052] * 4}
    stored = campaign(mine(late_rate=[0.1166, 0.1254] * 2, **floor), strongest(late_rate=0.187, **floor))
    assert verdict_on(stored).sentences[0] == (
        "Yours has 12.1% ± 0.8 late, the strongest baseline 18.7%, and no scheduler could have fewer than 5.2%."
    )
    for quantity, expected in ((measured(stored, "late_rate"), 0.052), (over_baseline(stored, "late_rate"), -13.5)):
        line = plots.metric_plot(stored, Figure().subplots(), None, quantity).lines[-1]
        assert ("floor" in line.get_label(), line.get_xdata()[0]) == (True, pytest.approx(expected))


@pytest.mark.parametrize(("goal", "shows_ceiling"), [("late_rate", False), ("goodput_mbps", True)])
def test_the_floor_takes_the_place_of_the_ceiling_where_late_packets_rank(goal, shows_ceiling):
    measures = {"late_rate": 0.05, "late_rate_floor": 0.01, "goodput_mbps": 5, "ceiling_share": [0, 0.98] * 2}
    text = verdict_on(campaign(mine(**measures), strongest(**measures), goal=goal)).text()
    assert ("Share of the ceiling" in text, "reaches 49" in text) == (shows_ceiling, shows_ceiling)


def test_the_floor_is_a_curve_along_a_sweep():
    stored = campaign(*(mine({"users": n}, late_rate=n / 10, late_rate_floor=n / 20) for n in (4, 2)))
    line = plots.metric_plot(stored, Figure().subplots(), None, measured(stored, "late_rate")).lines[-1]
    np.testing.assert_allclose(line.get_xydata(), [[2, 0.1], [4, 0.2]])


def test_the_floor_promises_no_room_that_is_not_there():
    def at(theirs, link):
        cases = mine(late_rate=0.2, late_rate_floor=0.05), strongest(late_rate=theirs, late_rate_floor=0.05)
        found = said(*cases, config={"link": {"model": link}})
        return "no room" in found, "floor assumes a link without" in found

    assert (at(0.0505, "ideal"), at(0.055, "ideal"), at(0.1, "real")) == ((True, False), (False, False), (False, True))


def test_the_verdict_says_what_users_without_deadlines_pay():
    def two_groups(make, late, bulk_mbps):
        arrays = {"group.late_rate": [[late, np.nan]] * 4, "group.throughput_mbps": [[1, bulk_mbps]] * 4}
        return make(record={"groups": [["video", 1], ["bulk", 1]]}, arrays=arrays, late_rate=late, late_rate_floor=0)

    found = said(two_groups(mine, 0.1, 6), two_groups(strongest, 0.2, 8))
    assert "floor ignore the UEs without deadlines" in found
    assert "bulk gets 6 Mb/s in a cell, against 8 with the strongest baseline (-2)" in found
    assert "video gets" not in found


TWO_FLOWS = {"groups": [["", 2]], "flows": [[0, "video", "video"], [0, "voice", "voice"]]}


@pytest.mark.parametrize(("record", "noun"), [(TWO_FLOWS, "flow"), ({}, "UE")])
def test_a_value_over_flows_is_not_called_per_ue(record, noun):
    stored = campaign(case("a", record=record, starved=0.25, **{FAIR: 1}), goal=FAIR)
    table = verdict_on(stored).table
    assert table.header[1] == measured(stored, FAIR).label == f"Fair throughput per {noun} (Mb/s)"
    assert f"25% of {noun}s get nothing" in table.rows[0][1]


def test_the_verdict_gives_the_goal_for_each_kind_of_flow():
    arrays = {"group.late_rate": [[0.08, np.nan]] * 4}
    verdict = verdict_on(campaign(case("a", record=TWO_FLOWS, arrays=arrays, late_rate=0.05), goal="late_rate"))
    (table,) = verdict.details
    assert (table.header, table.rows) == (["Scheduler", "video"], [["a", "8.0%"]])
    assert "ignore the flows without deadlines" in verdict.text()


def test_a_scheduler_with_a_goal_of_zero_shows_its_cell_throughput():
    cases = case("pf", throughput_mbps=1150, **{FAIR: 100}), case("max-rate", throughput_mbps=1730, **{FAIR: 0})
    fair, greedy = (row[1] for row in verdict_on(campaign(*cases, goal=FAIR)).table.rows)
    assert "cell throughput 1730 Mb/s" in greedy and "cell throughput" not in fair
