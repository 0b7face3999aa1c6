"""Single cells, marks and sentences of the tables and the verdict, on made-up results."""

import re

import numpy as np
import pandas as pd
import pytest
from made_up import campaign, case

from experiments.output.escaping import to_csv
from experiments.output.tables import geometry_tables, is_constant, main_table, summary_tables
from experiments.output.verdict import verdict_on

pytestmark = pytest.mark.usefixtures("here")


def test_only_the_first_of_the_configs_metrics_may_rank():
    stored = campaign(case("a", resource_share=0.5, throughput_mbps=3, utility_sum=1))
    assert verdict_on(stored).metric == "utility_sum"


def test_a_sweep_of_one_allocator_is_ranked_at_its_last_point():
    table = verdict_on(campaign(*(case("a", {"users": users}, utility_sum=users) for users in (2, 4)))).table
    assert table.title.endswith("with 4 UEs per cell")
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
    assert cells["Mean packet delay (ms)"].endswith("(20% undelivered)")
    assert "undelivered" not in cells["Cell throughput (Mb/s)"]


def test_a_flag_is_shown_if_any_allocator_raised_it():
    def header(starved):
        cases = case("a", utility_sum=1, starved=0), case("b", utility_sum=1, starved=starved)
        return summary_tables(campaign(*cases))[0].header

    assert (header(0.5)[2:], header(0)[2:]) == (["UEs without service (%)"], [])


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
    assert (table.header[table.labels :], table.rows) == (
        ["5% (dB)", "50% (dB)", "95% (dB)"],
        [["SINR", "0.5", "5.0", "9.5"]],
    )


def test_headings_have_units_and_captions_say_what_is_shown():
    measures = {"late_rate": [0.125] * 4, "throughput_mbps": 3, "jain_index": 1, "drop_rate": 0}
    stored = campaign(case("a", {"users": 20}, **measures))
    table = main_table(stored, "late_rate", stored.cases)
    assert table.title == "Late packets, cell throughput and Jain's fairness index, with 20 UEs per cell"
    assert table.header[:3] == ["Scheduler", "Late packets (%)", "Cell throughput (Mb/s)"]
    assert table.rows[0][1].startswith("12.5")
    assert "4 independent runs" in table.markdown()
    swept = campaign(*(case("a", {"users": 2, "channel.radius_m": radius_m}, **measures) for radius_m in (100, 500)))
    table = summary_tables(swept)[0]
    assert (table.title, table.header) == ("Cell throughput (Mb/s), by cell radius", ["Scheduler", "100 m", "500 m"])


def test_a_latex_table_has_booktabs_rules_and_marks_the_best():
    latex = summary_tables(campaign(case("a", utility_sum=[-2, -2]), case("b", utility_sum=[-1, -1])))[0].latex()
    assert re.findall(r"\\(?:top|mid|bottom)rule|\\hline", latex) == [r"\toprule", r"\midrule", r"\bottomrule"]
    assert re.findall(r"(\w) & \\textbf{\\boldmath (\S*)", latex) == [("b", "$-$1")]


def test_csv_text_is_that_of_pandas():
    numbers = {"x": [0.1 + 0.2, np.nan, -np.inf, 1e-7], "n": [1, 2, 1, 10**15], "b": [True, False, True, True]}
    table = pd.DataFrame(numbers | {"a, b": ['say "a"', "two\nlines", None, "x,y"]})
    assert to_csv(table) == table.to_csv(index=False, lineterminator="\n")
