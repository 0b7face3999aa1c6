"""What a campaign tells its reader: warnings only where they are true, the ranking, and tables by group and user."""

import re
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from commands import cli, write

import experiments
from allocators import rule
from experiments.campaign.results import campaign_of
from experiments.config.campaign import load_campaign
from experiments.output.figures import plans_of
from experiments.output.style import Drawing, add_legend, house_style, panels, to_picture

pytestmark = pytest.mark.usefixtures("here")
VARIED = {"runs": 3, "frames": 200, "users": 4, "channel": {"extra_loss_db": 28}, "allocators": ["pf"]}


def run(settings, **options):
    return experiments.run(VARIED | settings, progress=False, **options)


def test_an_ordinary_study_has_no_warning():
    assert run({"traffic": {"model": "poisson", "rate_mbps": 0.1}}).warnings == []


def test_a_starved_user_is_named():
    voice = {"name": "voice", "users": 1, "traffic": {"model": "constant", "rate_mbps": 0.1}}
    channel = {"fading": "none", "extra_loss_db": 28, "distances_m": [10, 10, 1000]}
    groups = [{"name": "bulk", "users": 1}, voice | {"name": "near"}, voice]
    results = run({"users": 3, "groups": groups, "channel": channel, "allocators": ["max-rate", "rr"]})
    assert "(max-rate: voice user 2)" in results.warnings[0]
    undelivered = results.runs.groupby("allocator").undelivered_rate.mean()
    one_packet_each = 2 / 16  # a voice user gets 8 or 9 packets, and its last may still be queued
    assert undelivered.tolist() == pytest.approx([0.5, 0], abs=one_packet_each)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"channel": {}}, "highest MCS .* channel.extra_loss_db"),
        ({"channel": {"extra_loss_db": 38, "distances_m": [1000]}}, "in outage .* channel.extra_loss_db"),
        ({"traffic": {"model": "poisson", "rate_mbps": 9}}, "queues keep growing"),
        ({"traffic": {"model": "poisson", "rate_mbps": 9, "buffer_packets": 10**4}}, "buffers were not full yet"),
        ({"channel": {"fading": "none", "extra_loss_db": 28, "distances_m": [900]}}, "All runs are the same"),
    ],
)
def test_each_trap_has_one_warning(settings, said):
    assert pd.Series(run(settings).warnings).str.contains(said).tolist() == [True]


def test_defaults_that_make_light_users_wait_are_pointed_out_until_one_chooses():
    mixed = {"groups": [{"users": 1, "traffic": {"model": "constant", "rate_mbps": 0.05}}, {}]}
    by_frame, resting = run(mixed | {"allocators": [{"name": "pf", "block_size": 25}]}).warnings
    assert ("`turn: block`" in by_frame, "`average.idle: decay`" in resting) == (True, True)
    chosen = {"allocators": [{"name": "pf", "block_size": 25, "turn": "frame"}], "average": {"idle": "rest"}}
    assert run(mixed | chosen).warnings == []


def test_the_warning_of_a_resting_average_names_whoever_ranks_by_it():
    @rule
    def mine(users):
        return users.bits / users.average_mbps

    @rule
    def blind(users):
        return users.bits

    names = ["rr", "log-rule", "max-weight", "qos", "triage", "sliced", "optimal", mine, blind]
    config = {"groups": [{"users": 1, "traffic": "poisson"}, {}], "allocators": names}
    (warning,) = load_campaign(config).warnings
    assert warning.startswith("log-rule, qos, triage, sliced, mine: the average rate rests")


def test_the_warning_on_the_average_names_every_baseline_that_ranks_by_it():
    mixed = {"groups": [{"users": 1, "traffic": {"model": "constant", "rate_mbps": 0.05}}, {}]}
    (warning,) = load_campaign(mixed | {"allocators": ["rr", "log-rule", "max-rate", "exp-rule", "qos"]}).warnings
    assert warning.startswith("log-rule, exp-rule, qos: the average")


def test_a_bounded_queue_is_not_said_to_grow():
    assert run({"traffic": {"model": "poisson", "rate_mbps": 9, "buffer_packets": 5}}).warnings == []


def test_users_and_groups_add_up():
    groups = [{"name": "=video", "users": 2, "traffic": {"model": "poisson", "rate_mbps": 0.2}}, {"users": 2}]
    results = run({"groups": groups}, out="out", figures=False)
    users, by_group = results.user_runs, results.groups
    assert len(pd.read_csv("out/user_runs.csv")) == len(users) == 12
    assert users.distance_m.nunique() == 12
    np.testing.assert_allclose(users.groupby("run").throughput_mbps.sum(), results.runs.throughput_mbps)
    video = by_group[by_group.group == "=video"].set_index("metric")["mean"]
    assert video.throughput_mbps == pytest.approx(users[users.group == "=video"].throughput_mbps.sum() / 3)
    assert video.mean_delay_ms == pytest.approx(results.runs.mean_delay_ms.mean())
    assert pd.read_csv("out/groups.csv").group[0] == "'=video"  # or a spreadsheet would run it


def test_the_verdict_opens_the_terminal_and_the_report():
    config = "runs: 6\nframes: 200\nchannel: {extra_loss_db: 28}\nutility: logarithmic\n"
    write("c.yaml", config + "metrics: [ceiling_share, standard]\nallocators: [rr, pf]\nbaseline: rr")
    output = cli("run", "c.yaml", "--out", "out", "--no-figures").stdout
    shares = experiments.load("out").runs.groupby("allocator").ceiling_share.mean()
    sentence = f"proportional-fair reaches {100 * shares['proportional-fair']:.1f}% ±"
    assert sentence in output
    assert "jain" not in output.lower()
    assert "jain" in cli("run", "c.yaml", "--out", "out", "--no-figures", "--tables").stdout.lower()
    first, second = output[output.index("Ranking by") :].splitlines()[3:5]
    assert re.match(r"proportional-fair .* better ", first)
    assert re.match(r"round-robin .* baseline", second)
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert report.index(sentence) < report.index("Jain")
    assert not list(Path("out").glob("figures/*"))


def test_the_verdict_says_where_the_ranking_turns():
    """For alpha near 0 the utility is the throughput, which less fairness raises; for a large alpha it fails."""
    config = "runs: 5\nframes: 300\nchannel: {extra_loss_db: 28}\nmetrics: [ceiling_share]\n"
    config += "allocators: [{name: pf, fairness: 0.5, label: greedy}, pf]\n"
    for alphas, said in (("[0.01, 2]", "clearly worse than greedy at utility.alpha=0.01"), ("[1, 2]", "No other is")):
        write("c.yaml", config + f"utility: {{name: alpha-fair, alpha: {alphas}}}")
        assert said in " ".join(cli("run", "c.yaml", "--no-figures").stdout.split())


def test_the_verdict_comes_before_any_figure_and_no_stale_figure_stays(monkeypatch):
    write("c.yaml", "runs: 2\nframes: 20\nmetrics: [throughput_mbps]")
    command = ["run", "c.yaml", "--out", "out", "--workers", 1]
    cli(*command)
    cli(*command, "--no-figures")
    assert list(Path("out/figures").iterdir())
    monkeypatch.setattr("experiments.output.figures.plans_of", Mock(side_effect=KeyboardInterrupt))
    assert "Ranking by" in cli(*command, "--set", "runs=3", code=130).stdout
    assert not list(Path("out/figures").iterdir())


def test_whole_subbands_are_not_called_optimal():
    cell = "runs: 2\nframes: 30\nframe: {subband_subchannels: 8}\n"
    cell += "channel: {delay_profile: independent, extra_loss_db: 28}\n"
    write("c.yaml", cell + "trace_runs: 1\nallocators: [{name: optimal, whole_subbands: true}, pf]")
    assert "best found" in cli("run", "c.yaml", "--out", "out", "--workers", 1).stdout
    results = experiments.load("out")
    by_user = results.grid.groupby(["allocator", "frame", "user"]).resource.sum()
    np.testing.assert_allclose(by_user, results.trace.groupby(["allocator", "frame", "user"]).resource.sum())
    assert list(Path("out/figures").glob("schedule*"))


def test_trace_users_picks_ues_and_the_first_is_drawn():
    whole = run({"link": "real", "trace_runs": 1}).trace
    results = run({"link": "real", "trace_users": [3, 1]})
    pd.testing.assert_frame_equal(results.trace, whole[whole.user.isin([1, 3])].reset_index(drop=True))
    with house_style():
        name, caption, figure = list(plans_of(campaign_of(results)))[-1]()
    log = whole[whole.user == 3]
    assert (name, caption[:4]) == ("ue_trace", "UE 3")
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), log.sinr_db)
    (mcs_axes,) = (ax for ax in figure.axes if ax.get_ylabel().startswith("MCS"))
    for line, acknowledged in zip(mcs_axes.lines, (1, 0), strict=True):
        blocks = log[log.acknowledged == acknowledged]
        assert len(blocks)
        np.testing.assert_array_equal(line.get_xydata(), blocks[["frame", "mcs"]])


def test_allocate_with_a_column_for_each_subband():
    write("u.csv", "user,quality_1,quality_2\nAda,1,0.2\nBo,0.3,0.9\n")
    output = cli("allocate", "u.csv", "--subband-size", 50, "--out", "a.csv").stdout
    assert "verdict: optimal" in output
    np.testing.assert_allclose(pd.read_csv("a.csv")[["resource_1", "resource_2"]], [[50, 0], [0, 50]])


def test_a_network_is_the_same_for_any_number_of_workers(monkeypatch):
    monkeypatch.setattr("experiments.campaign.executors.ASKED_POOL_START_S", 0)
    changes = {"runs": 4, "frames": 120, "warmup_frames": 20, "network.sites": 1, "network.interference": "scheduled"}
    one, two = (experiments.run("nr-uma", overrides=changes, workers=workers, progress=False) for workers in (1, 2))
    pd.testing.assert_frame_equal(one.user_runs, two.user_runs, check_exact=True)
    pd.testing.assert_frame_equal(one.runs, two.runs, check_exact=True)


@pytest.mark.parametrize(
    ("config", "hint"),
    [
        ("channel: {allocators: [optimal]}", "top level"),
        ("scheduler: {type: pf}", "'allocators'"),
        ("{users: [4, 8], trace_users: 4}", "there is no UE 4"),
        ("{users: 100, frames: 200000, trace_runs: 1}", "trace_users"),
        ("allocators: [{name: sa, block_size: 7}]", "6, 10"),
    ],
)
def test_hints_point_the_right_way(config, hint):
    assert hint in cli("run", write("c.yaml", config), code=2).stderr


def test_a_scheduler_is_not_a_dask_address():
    assert "--set allocators=pf" in cli("run", write("c.yaml", "frames: 1"), "--scheduler", "pf", code=2).stderr


def test_gains_above_one_get_a_way_out():
    assert "divide" in cli("allocate", write("u.csv", "quality\n2.5\n1\n"), "--total", 1, code=2).stderr


@pytest.mark.parametrize(
    ("table", "efficiency"),
    [
        ("min_sinr_db,efficiency\n1,2.5703\n2,2.5664\n90,2.7305\n", 2.5664),
        ("CQI index,modulation,code rate x 1024,efficiency\n0,-,-,-\n1,QPSK,78,0.1523\n2,QPSK,120,0.2344\n", 0.2344),
    ],
)
def test_tables_from_the_standards_are_accepted(table, efficiency):
    results = run(
        {"amc": str(write("m.csv", table)), "channel": {"fading": "none", "extra_loss_db": 28, "distances_m": [500]}}
    )
    assert results.runs.throughput_mbps[0] == pytest.approx(7500 * efficiency / 5000)


def test_labels_and_a_long_legend_stay_inside_their_figure():
    with house_style():
        figure, axes = panels(2)
        axes[0].set_ylabel("A label\nof three\nlines")
        for number in range(12):
            axes[1].plot([0, 1e5 * number], label=f"{'W' * 20} {number}")
        add_legend(figure)
        to_picture(lambda: Drawing("", "", figure))
        drawn, legend = figure.get_tightbbox(), figure.legends[0].get_window_extent()
    assert figure.bbox_inches.contains(*drawn.min) and figure.bbox_inches.contains(*drawn.max)
    assert not any(legend.overlaps(ax.get_tightbbox()) for ax in axes)
