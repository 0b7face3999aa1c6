"""Plug-ins, the result files, the report and the Python interface."""

import html
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import cli, write
from matplotlib.figure import Figure
from scipy import stats

import experiments
from allocators import Allocator, CustomUtility, available, create

pytestmark = pytest.mark.usefixtures("here")
TINY = {"runs": 3, "frames": 20, "users": 4, "channel": {"extra_loss_db": 28}}
PLUGIN = """
from allocators import Allocator

class Half(Allocator):
    def solve(self, problem):
        return problem.active * problem.total / problem.users / 2
"""


def test_init_check_and_list():
    cli("init", "new")
    assert "21 of 21 cases passed" in cli("check", "new/my_scheduler.py:MyScheduler", "--set", "urgency=2").stdout
    write("new/config.yaml", "mine")
    assert "exists already" in cli("init", "new", code=2).stderr
    assert Path("new/config.yaml").read_text() == "mine"
    assert "FAILED all users tied" in cli("check", f"{write('p.py', PLUGIN.replace('/ 2', '* 2'))}:Half", code=1).stdout
    listing = cli("list").stdout
    assert all(name in listing for name in (*available(), "alpha-fair", "lte", "scenario2-as-written"))


@pytest.mark.parametrize(
    ("old", "new", "code", "message"),
    [
        (
            "/ 2",
            "/ 2 + oops",
            1,
            r'(?s)allocator Half, run 0, frame 0: it raised\nTraceback[^\n]*\n  File "p.py", line 6.*oops',
        ),
        ("/ 2", "/ (2", 2, r"(?s)c.yaml:2: cannot load p.py.*line 6.*SyntaxError"),
        ("from", "import gone\nfrom", 2, r'(?s)File "p.py", line 2.*No module named .gone'),
        ("Half(Allocator)", "Half", 2, "Half is not a subclass"),
        ("class Half", "class Halt", 2, "Did you mean 'Halt'"),
        ("def solve", "def allocate", 2, "must define the method solve"),
    ],
)
def test_faulty_plug_ins(old, new, code, message):
    write("p.py", PLUGIN.replace(old, new))
    errors = cli("run", write("c.yaml", "frames: 2\nallocators: p.py:Half"), "--workers", 1, code=code).stderr
    assert re.search(message, errors), errors
    assert "experiments" not in errors


def test_every_way_to_name_a_plug_in(here, monkeypatch):
    write("site/their_package/__init__.py", ""), write("site/their_package/rules.py", PLUGIN)
    write("site/theirs-1.dist-info/METADATA", "Name: theirs\nVersion: 1\n")
    write("site/theirs-1.dist-info/entry_points.txt", "[ofdma_sim.allocators]\nhalf = their_package.rules:Half\n")
    monkeypatch.syspath_prepend(here / "site")
    write("study/my file.py", PLUGIN), write("study/local/rules.py", PLUGIN)
    names = ["my file.py:Half", "local.rules:Half", "their_package.rules:Half", "HALF"]
    listed = "".join(f"  - {{name: '{name}', label: way {n}}}\n" for n, name in enumerate(names))
    summary = experiments.run(write("study/c.yaml", f"runs: 2\nframes: 5\nallocators:\n{listed}")).summary
    assert summary[summary.metric == "resource_share"]["mean"].tolist() == pytest.approx([0.5] * 4)
    assert type(create("half")).__name__ == "Half"
    assert "their_package.rules:Half" in cli("list").stdout
    write("site/their_package/rules.py", PLUGIN.replace("2", "3"))
    with pytest.raises(experiments.InputError, match="edited after it was imported"):
        experiments.run("study/c.yaml")


def test_a_custom_utility_from_a_config():
    source = "import numpy as np\nfrom allocators import CustomUtility as C\n"
    write(
        "in/mine.py",
        source + "log = C(np.log, lambda r: 1 / r)\nhump = C(lambda b: b * (2000 - b), lambda b: 2000 - 2 * b)",
    )
    config = write("in/c.yaml", "runs: 2\nframes: 5\nutility: {name: [logarithmic, 'mine:log'], of: average-rate}")
    built_in, custom = experiments.run(config).summary.query("metric == 'utility_sum'")["mean"]
    assert custom == pytest.approx(built_in, rel=1e-10)
    assert re.search(
        r"c.yaml:1: utility.name: the utility is decreasing at y = (9\d\d|10\d\d)\b",
        cli("run", write("in/c.yaml", "utility: mine:hump"), code=2).stderr,
    )


def test_classes_and_utilities_from_a_notebook(no_figures):
    class Nothing(Allocator):
        def solve(self, problem):
            return np.zeros(problem.users)

    config = TINY | {"allocators": [Nothing, "optimal"], "baseline": Nothing, "frames": 2}
    results = experiments.run(config | {"utility": CustomUtility(np.log1p, lambda b: 1 / (1 + b))}, out="out")
    assert results.runs.query("allocator == 'Nothing'").utility_sum.tolist() == [0, 0, 0]
    assert (results.paired.query("metric == 'utility_sum'")["mean"] > 0).all()


def test_intervals_and_paired_differences_match_scipy(no_figures):
    config = TINY | {"runs": 8, "allocators": ["optimal", {"name": "sa", "block_size": 250}], "baseline": "optimal"}
    experiments.run(config, out="out", overrides={"channel.radius_m": [500, 900], "trace_runs": 2})
    summary, runs, paired, users, trace = (
        pd.read_csv(f"out/{n}.csv") for n in ("summary", "runs", "paired", "users", "trace")
    )
    assert list(summary) == [
        "users",
        "allocator",
        "block_size",
        "metric",
        "mean",
        "ci_low",
        "ci_high",
        "runs",
        "channel.radius_m",
    ]
    assert summary[summary.allocator == "optimal"].block_size.isna().all()
    far = "`channel.radius_m` == 900 and allocator == "
    best, blocks = (runs.query(f"{far}'{name}'").throughput_mbps.to_numpy() for name in ("optimal", "sa"))
    for table, test in ((summary, stats.ttest_1samp(blocks, 0)), (paired, stats.ttest_rel(blocks, best))):
        row = table.query(f"{far}'sa' and metric == 'throughput_mbps'").iloc[0]
        assert [row.ci_low, row.ci_high, row.runs] == pytest.approx([*test.confidence_interval(), 8])
    assert users.query(f"{far}'sa' and metric == 'throughput_mbps'")["mean"].sum() == pytest.approx(blocks.mean())
    assert trace.query(f"{far}'sa'").groupby("run").served_bits.sum().to_numpy() / 1e5 == pytest.approx(blocks[:2])


def test_plots_draw_the_results_on_the_given_axes():
    results = experiments.run(
        TINY | {"users": [2, 30], "traffic": "on-off", "frames": 200, "allocators": ["optimal", "exp-pf"]}
    )
    assert "Overloaded" in results.warnings[0]
    assert "users=30" in results.warnings[0]
    assert "users=2 " not in results.warnings[0]
    axes = Figure().subplots(4)
    assert experiments.plot_metric(results, "mean_delay_ms", ax=axes[0]) is axes[0]
    expected = results.summary.query("allocator == 'optimal' and metric == 'mean_delay_ms'")
    np.testing.assert_array_equal(axes[0].lines[0].get_xydata(), expected[["users", "mean"]])
    plots = (experiments.plot_throughput_cdf, experiments.plot_delay_cdf, experiments.plot_fairness)
    for plot, ax in zip(plots, axes[1:], strict=True):
        assert plot(results, where={"users": 30}, ax=ax).get_title() == "users=30"
    assert [ax.lines[0].get_ydata()[-1] for ax in axes[1:3]] == [1, 1]
    with pytest.raises(ValueError, match="no point with users=7"):
        experiments.plot_fairness(results, where={"users": 7})


def test_a_metric_against_an_allocators_parameter():
    swept = {"name": "equal-throughput", "credit_frames": [4, 1, 2]}
    results = experiments.run(TINY | {"allocators": [swept, "optimal"]})
    ax = experiments.plot_metric(results, "jain_index", ax=Figure().subplots())
    rows = results.summary.query("metric == 'jain_index'").sort_values("credit_frames")
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), rows[["credit_frames", "mean"]][:3])
    assert list(ax.lines[-1].get_ydata()) == [rows["mean"].iloc[3]] * 2


NAMES = ["<b>a_b & 5% $x$</b>", "=1+1", "_[a]|\\input{b} $\\oops$ #^~", "../Zoë 中"]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward") / "out"
    config = TINY | {
        "title": "</title><script>x</script>",
        "users": [4, 5],
        "metrics": "jain_index",
        "baseline": NAMES[1],
    }
    config |= {"allocators": [{"name": "optimal", "label": name} for name in NAMES], "groups": {"name": "@SUM(A1)"}}
    experiments.run(config, out=folder)
    return folder


def test_the_report_leads_with_the_verdict_the_cdf_and_one_table(awkward):
    lead = (awkward / "report.html").read_text(encoding="utf-8").partition("<details>")[0]
    assert re.findall("<(?:fig)?caption>(Ranking|CDF of UE|Jain|.)", lead) == ["Ranking", "CDF of UE", "Jain"]


def test_names_stay_text(awkward):
    page = (awkward / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"<b>|<script|(src|href)=\"(?!data:|#)", page)
    assert all(name in html.unescape(page) for name in NAMES)
    assert (
        page.count("<img") == len(list(awkward.glob("figures/*.png"))) == len(list(awkward.glob("figures/*.pdf"))) == 3
    )
    assert pd.read_csv(awkward / "summary.csv").allocator.unique().tolist() == [NAMES[0], "'=1+1", *NAMES[2:]]
    assert pd.read_csv(awkward / "paired.csv").baseline[0] == "'=1+1"
    assert pd.read_csv(awkward / "users.csv").group[0] == "'@SUM(A1)"
    assert r"&lt;b&gt;a\_b &amp; 5% \$x\$" in (awkward / "tables.md").read_text(encoding="utf-8")
    assert r"\textless{}b\textgreater{}a\_b \& 5\% \$x\$" in (awkward / "tables.tex").read_text(encoding="utf-8")
    legend = experiments.plot_metric(experiments.load(awkward), ax=Figure().subplots()).get_legend()
    assert [text.get_text().strip().replace("\\$", "$") for text in legend.get_texts()] == NAMES


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(awkward):
    tables, parameters = ((awkward / name).read_text(encoding="utf-8") for name in ("tables.tex", "parameters.tex"))
    document = write("both.tex", tables.replace(r"\end{document}", parameters + r"\end{document}"))
    compiled = subprocess.run(["pdflatex", "-interaction=nonstopmode", document], capture_output=True)
    assert compiled.returncode == 0, compiled.stdout[-1500:]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_paper_can_input_the_tables_and_refer_to_them(awkward, here):
    for name in ("tables.tex", "parameters.tex"):
        shutil.copy(awkward / name, here)
    body = r"\begin{document}\input{tables}\input{parameters}\end{document}"
    paper = write("paper.tex", r"\documentclass{article}\usepackage{booktabs}" + body)
    subprocess.run(["pdflatex", "-interaction=nonstopmode", paper], capture_output=True, check=True)
    lines = (here / "paper.aux").read_text(encoding="utf-8").splitlines()
    labels = [line.partition("}")[0] for line in lines if line.startswith(r"\newlabel")]
    assert r"\newlabel{tab:simulation-parameters" in labels  # the paper goes on after tables.tex
    assert len(set(labels)) == len(labels) > 2


@pytest.mark.usefixtures("here")
def test_the_dry_run_counts_cells_and_ues_and_lists_the_metrics_that_apply():
    plan = cli("run", write("c.yaml", "carrier: nr\nnetwork: {sites: 7}\nusers: 10"), "--dry-run").stdout
    assert "cells: 21\nUEs in all cells: 210\nslots per run: 2400\n" in plan
    assert "jain_index" in plan and "late_rate" not in plan
