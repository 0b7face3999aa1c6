"""Single cells, marks and sentences of the tables and the verdict, on made-up results."""

import numpy as np
import pytest
from made_up import campaign, case

from experiments.output.tables import geometry_tables, is_constant, summary_tables
from experiments.output.verdict import verdict_on

pytestmark = pytest.mark.usefixtures("here")


def test_only_the_first_of_the_configs_metrics_may_rank():
    stored = campaign(case("a", resource_share=0.5, throughput_mbps=3, utility_sum=1))
    assert verdict_on(stored).metric == "utility_sum"


def test_a_sweep_of_one_allocator_is_ranked_at_its_last_point():
    table = verdict_on(campaign(*(case("a", {"users": users}, utility_sum=users) for users in (2, 4)))).table
    assert table.title.endswith("at users=4")
    assert table.rows[0][1].startswith("4.0")


def test_the_winners_value_is_what_is_bold():
    assert verdict_on(campaign(case("a", utility_sum=1), case("b", utility_sum=2))).table.best == {(0, 1)}


def test_an_upset_names_the_best_of_those_that_win_there():
    values = {("a", 2): 1, ("b", 2): 2, ("c", 2): 3, ("a", 4): 9, ("b", 4): 2, ("c", 4): 3}
    cases = (case(name, {"users": users}, utility_sum=value) for (name, users), value in values.items())
    assert "a is clearly worse than c at users=2" in " ".join(verdict_on(campaign(*cases)).sentences)


def test_a_delay_says_how_much_was_not_delivered_and_a_throughput_does_not():
    table = summary_tables(campaign(case("a", throughput_mbps=3, mean_delay_ms=5, undelivered_rate=0.2)))[0]
    cells = dict(zip(table.header, table.rows[0], strict=True))
    assert cells["mean_delay_ms"].endswith("(20% undelivered)")
    assert "undelivered" not in cells["throughput_mbps"]


def test_a_flag_is_shown_if_any_allocator_raised_it():
    def header(starved):
        cases = case("a", utility_sum=1, starved=0), case("b", utility_sum=1, starved=starved)
        return summary_tables(campaign(*cases))[0].header

    assert ("starved" in header(0.5), "starved" in header(0)) == (True, False)


def test_one_value_is_constant_only_if_something_could_have_differed():
    assert not is_constant(campaign(case("a", utility_sum=[1])), "utility_sum")
    assert is_constant(campaign(case("a", utility_sum=[1]), case("b", utility_sum=[1])), "utility_sum")
    assert is_constant(campaign(case("a", utility_sum=[1, 1])), "utility_sum")
    assert not is_constant(campaign(case("a", utility_sum=[1, 2])), "utility_sum")


def test_the_geometry_has_the_percentiles_of_the_users_of_all_runs():
    sinr_db = np.linspace(0, 10, 1000).reshape(4, 250)
    stored = campaign(
        case("a", record={"groups": [["", 250]]}, arrays={"user.geometry_sinr_db": sinr_db}, utility_sum=1)
    )
    (table,) = geometry_tables(stored)
    assert (table.header[table.labels :], table.rows) == (["5%", "50%", "95%"], [["SINR", "0.5", "5.0", "9.5"]])
