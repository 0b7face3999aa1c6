"""What the verdict says about contracts, on made-up results: video has a guarantee, and bulk has none."""

import numpy as np
import pytest
from made_up import campaign, case
from matplotlib.figure import Figure

import experiments
from experiments.campaign.results import campaign_of
from experiments.output import plots
from experiments.output.quantities import measured
from experiments.output.tables import metrics_of
from experiments.output.verdict import verdict_on

pytestmark = pytest.mark.usefixtures("here")
FAIR = "fair_throughput_mbps"


def scheduler(name, shortfall, bulk_mbps=5, headroom=2, **metrics):
    """`shortfall` and `headroom` are one number, or a list of four runs."""
    shortfall, none = np.broadcast_to(shortfall, 4), np.full(4, np.nan)
    of_video = {"contracts_kept": shortfall <= 0.01, "contract_shortfall": shortfall, "window_shortfall": 2 * shortfall}
    arrays = {f"group.{metric}": np.c_[values, none] for metric, values in of_video.items()}
    arrays["group.throughput_mbps"] = [[1, bulk_mbps]] * 4
    record = {"groups": [["video", 1], ["bulk", 1]], "plug_in": name == "mine"}
    metrics = {FAIR: 1} | metrics | of_video | {"guarantee_headroom": np.broadcast_to(headroom, 4)}
    return case(name, None, record, arrays, **metrics)


def verdict(*cases):
    return verdict_on(campaign(*cases, baseline=cases[-1][0]["name"], goal=FAIR))


def said(*cases):
    return " ".join(verdict(*cases).sentences)


def test_it_says_who_keeps_them_and_who_misses_by_how_much():
    found = verdict(scheduler("mine", [0, 0, 0.35, 0.1], ceiling_share=1.09), scheduler("fair", 0, ceiling_share=0.9))
    text = " ".join(found.sentences)
    assert "All contracts are kept by fair." in text
    assert "mine breaks contracts: that of video is missed by up to 35.0%" in text
    assert "mine reaches" not in text
    assert {row[0]: "contracts" in row[1] for row in found.table.rows} == {"mine": True, "fair": False}
    assert ["video", "mine", "50.0%", "35.0%", "70.0%"] in [row[:5] for row in found.details[0].rows]


def test_nobody_is_blamed_for_guarantees_that_cannot_be_kept():
    found = verdict(scheduler("mine", 0.2, headroom=0.8), scheduler("other", 0.5, headroom=0.8))
    assert "Nobody can keep the guarantees: at most 80.0%" in found.sentences[0]
    assert "break" not in found.text()


def test_only_the_runs_in_which_they_can_be_kept_count_against_a_scheduler():
    headroom = [0.7, 2, 2, 2]
    text = said(
        scheduler("mine", [0.3, 0, 0, 0], headroom=headroom), scheduler("pf", [0.6, 0.2, 0, 0], headroom=headroom)
    )
    assert "in 1 of the 4 runs: at most 70.0%" in text
    assert "kept in the other runs by mine." in text
    assert "broken by pf" in text


def test_the_sentence_and_the_table_count_the_same_runs():
    headroom = [0.7, 2, 2, 2]
    found = verdict(scheduler("mine", [0.639, 0.505, 0, 0], headroom=headroom), scheduler("pf", 0, headroom=headroom))
    assert "missed by up to 50.5%" in " ".join(found.sentences)
    assert ["video", "mine", "66.7%", "50.5%"] in [row[:4] for row in found.details[0].rows]


def test_it_says_what_the_others_pay():
    text = said(
        scheduler("mine", 0, 3, ceiling_share=0.99, contract_cost=0.08), scheduler("pf", 0.5, 5, ceiling_share=0.5)
    )
    assert "lower the best possible fair throughput by 8.0%" in text
    assert "With mine, bulk gets 3 Mb/s in a cell, against 5 with pf" in text


def test_shading_a_contract_buys_no_win():
    def shaded(**share):
        return scheduler("mine", 0.009, **{FAIR: 1.05}, **share)

    assert verdict(shaded(ceiling_share=0.97), scheduler("fair", 0, ceiling_share=0.99)).table.rows[0][0] == "fair"
    assert "1% tolerance" in said(shaded(), scheduler("fair", 0))
    assert "1% tolerance" not in said(shaded(), scheduler("fair", 0.009))


def test_tables_show_it_when_no_contract_was_kept():
    assert "contracts_kept" in metrics_of(campaign(scheduler("mine", 0.5)))


def test_a_scheduler_that_breaks_contracts_ranks_below_all_that_keep_them():
    mine, slow = scheduler("mine", [0, 0, 0, 0.02], **{FAIR: 9}), scheduler("slow", 0, **{FAIR: 0.1})
    table = verdict(mine, slow, scheduler("fair", 0)).table
    assert [row[0] for row in table.rows] == ["fair", "slow", "mine"]
    assert "no win: it breaks contracts" in table.rows[2]


def test_a_ceiling_that_few_runs_have_does_not_rank():
    few = {"headroom": [0.5, 0.5, 0.5, 2], "ceiling_share": [np.nan, np.nan, np.nan, 3]}
    assert verdict(scheduler("mine", 0.5, **few), scheduler("pf", 0.6, **few)).metric == FAIR


def test_a_simulated_study_reaches_every_part_of_the_verdict():
    """In the top mode the cell carries 6.75 Mb/s, of which round robin gives `gold` less than half."""
    config = {"runs": 2, "frames": 100, "users": 3, "allocators": ["rr"], "utility": "logarithmic"}
    config |= {"channel": {"fading": "none", "distances_m": [10]}, "metrics": ["ceiling_share", "late_rate_floor"]}
    video = {"name": "video", "users": 1, "traffic": {"model": "constant", "rate_mbps": 0.1, "deadline_s": 0.05}}

    def text(mbps):
        groups = [{"name": "gold", "users": 1, "guaranteed_mbps": mbps}, video, {"name": "bulk"}]
        results = experiments.run(config | {"groups": groups}, workers=1, progress=False)
        return " ".join(verdict_on(campaign_of(results)).sentences)

    assert "Nobody can keep the guarantees: at most 75.0%" in text(9)
    possible = text(4.5)
    for part in ("1.5 times as high", "No scheduler here keeps", "could have fewer than", "The contracts lower"):
        assert part in possible


def test_figures_mark_a_scheduler_that_breaks_contracts():
    stored = campaign(scheduler("mine", 0.5), scheduler("fair", 0))
    ax = plots.metric_plot(stored, Figure().subplots(), None, measured(stored, FAIR))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["mine, breaks contracts", "fair"]


def test_what_the_others_pay_is_said_even_if_nobody_keeps_every_contract():
    assert "bulk gets 3 Mb/s" in said(scheduler("mine", [0, 0, 0, 0.02], 3), scheduler("pf", 0.5, 5))


def test_a_point_of_the_sweep_without_a_ceiling_is_still_compared():
    def at(users, name, **metrics):
        described, arrays = scheduler(name, 0, **metrics)
        return described | {"point": {"users": users}}, arrays

    hopeless = {"headroom": 0.5, "ceiling_share": [np.nan] * 4}
    crowded = at(3, "mine", **hopeless), at(3, "fair", **hopeless, **{FAIR: 2})
    text = said(*crowded, at(2, "mine", ceiling_share=0.99), at(2, "fair", ceiling_share=0.9))
    assert "mine is clearly worse than fair at users=3" in text
