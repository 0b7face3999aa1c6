"""The verdict and the tables, on made-up results whose right reading is plain."""

from pathlib import Path

import pytest
from made_up import campaign, case
from matplotlib.figure import Figure

from experiments import InputError
from experiments.output import plots
from experiments.output.quantities import measured
from experiments.output.tables import paired_tables, summary_tables
from experiments.output.verdict import verdict_on

pytestmark = pytest.mark.usefixtures("here")


def ranking(stored):
    return [row[0] for row in verdict_on(stored).table.rows]


def judged(stored):
    """The cells after the value, by allocator."""
    return {row[0]: list(row[2:]) for row in verdict_on(stored).table.rows}


def bold(table):
    return sorted(table.rows[row][0] for row, _ in table.best)


@pytest.mark.parametrize(
    ("metric", "best", "worst"),
    [("mean_delay_ms", "low", "high"), ("late_rate", "low", "high"), ("throughput_mbps", "high", "low")],
)
def test_better_follows_the_direction_of_the_metric(metric, best, worst):
    values = {"middle": 0.2, "high": 0.3, "low": 0.1}
    stored = campaign(*(case(name, **{metric: value}) for name, value in values.items()), baseline="middle")
    assert ranking(stored) == [best, "middle", worst]
    assert (judged(stored)[best][0], judged(stored)[worst][0]) == ("better", "worse")
    assert bold(verdict_on(stored).table) == bold(summary_tables(stored)[0]) == [best]


def test_other_metrics_are_sorted_into_better_and_worse():
    base = case("base", utility_sum=1, mean_delay_ms=5, throughput_mbps=5, late_rate=0.2, jain_index=0.9)
    mine = case("mine", utility_sum=2, mean_delay_ms=9, throughput_mbps=9, late_rate=0.1, jain_index=0.5)
    found = judged(campaign(base, mine, baseline="base"))["mine"]
    assert found[-2:] == ["throughput, deadlines", "fairness, delay"]


def test_a_difference_within_the_noise_is_no_win():
    stored = campaign(case("a", utility_sum=[1, 2, 3, 4]), case("b", utility_sum=[2, 1, 5, 4]), baseline="a")
    assert judged(stored)["b"][0] == "no clear difference"
    assert not paired_tables(stored)[0].rows[0][1].endswith("*")


def test_a_small_steady_gain_shows_because_runs_are_paired():
    stored = campaign(
        case("a", utility_sum=[1, 20, 3, 40]), case("b", utility_sum=[1.1, 20.1, 3.1, 40.11]), baseline="a"
    )
    assert judged(stored)["b"][0] == "better"
    assert paired_tables(stored)[0].rows[0][1].endswith("*")


def test_a_short_delay_does_not_win_by_leaving_packets_out():
    honest = {"undelivered_rate": 0}
    stored = campaign(
        case("cheat", mean_delay_ms=1, undelivered_rate=0.05),
        case("slow", mean_delay_ms=20, **honest),
        case("fair", mean_delay_ms=10, **honest),
        baseline="fair",
    )
    assert ranking(stored) == ["fair", "slow", "cheat"]
    assert judged(stored)["cheat"][0] == "no win: it delivers less than others"
    assert bold(verdict_on(stored).table) == bold(summary_tables(stored, 1)[0]) == ["fair"]
    assert ["not in bold" in table.note for table in summary_tables(stored, 1)] == [True, False]


def test_an_upset_elsewhere_in_the_sweep_follows_the_direction_too():
    def sentences(at_two_users):
        delays = {("a", 2): at_two_users, ("b", 2): 5, ("a", 4): 6, ("b", 4): 9}
        cases = (case(name, {"users": users}, mean_delay_ms=delay) for (name, users), delay in delays.items())
        return " ".join(verdict_on(campaign(*cases)).sentences)

    assert "a is clearly worse than b at users=2" in sentences(8)
    assert "No other is clearly better than a" in sentences(3)


def test_a_users_metric_is_described_by_the_results():
    described = {"energy": {"label": "Energy in $", "better": -1}}
    stored = campaign(case("a", energy=2), case("b", energy=1), baseline="a", metrics=described)
    assert (ranking(stored), judged(stored)["b"][0]) == (["b", "a"], "better")
    assert summary_tables(stored, 1)[0].header[1] == "Energy in $"
    assert (
        plots.metric_plot(stored, Figure().subplots(), None, measured(stored, "energy")).get_xlabel() == r"Energy in \$"
    )
    with pytest.raises(InputError, match="damaged"):
        campaign(case("a", utility_sum=2), metrics={str(Path("..", "energy")): described["energy"]})


@pytest.mark.parametrize("metric", ["ceiling_share", "throughput_mbps", "utility_sum"])
def test_a_scheduler_with_most_packets_late_never_ranks_first(metric):
    stored = campaign(
        case("late", **{metric: 0.97}, late_rate=0.95),
        case("timely", **{metric: 0.7}, late_rate=0.3),
        baseline="timely",
    )
    assert ranking(stored) == ["timely", "late"]
    assert "95% of its packets late" in verdict_on(stored).table.rows[1][1]
    assert judged(stored)["late"][0] == "no win: it has 95% of its packets late"


def test_lost_files_stand_beside_the_perceived_throughput():
    stored = campaign(case("a", perceived_throughput_mbps=19, undelivered_rate=0.43))
    assert any(cell.endswith("(43% undelivered)") for cell in summary_tables(stored)[0].rows[0])
