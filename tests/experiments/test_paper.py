"""The paper's tables at reduced size, and the committed full run."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import REPOSITORY, cli

import experiments
from experiments.paper.comparison import VARIANTS, published

REFERENCE = REPOSITORY / "results" / "reference"
CELL = ["allocator", "block_size", "users"]
# From an independent prototype of the same model, for 10, 20 and 30 users.
AS_WRITTEN = {
    ("III", "sa", 25): [9.653, 16.281, 20.232],
    ("III", "sa", 250): [9.652, 15.683, 20.230],
    ("V", "gea", 0): [24.23, 34.52, 39.63],
}


def allowed(rows):
    """The distance from the paper that the calibrated model keeps."""
    return rows.paper * np.where(rows.table == "III", 0.01, np.where(rows.allocator == "pf-mux", 0.1, 0.005))


@pytest.mark.parametrize(
    ("config", "table", "size"), [("scenario1", "III", {"runs": 2000}), ("scenario2", "V", {"runs": 3})]
)
def test_calibrated_tables_at_reduced_size(config, table, size):
    summary = experiments.run(config, overrides=size | {"metrics": "utility_sum"}).summary.query(
        "metric == 'utility_sum'"
    )
    rows = published().query("table == @table").merge(summary, on=CELL)
    assert len(rows) == {"III": 20, "V": 24}[table]
    assert ((rows["mean"] - rows.paper).abs() <= allowed(rows) + rows.ci_high - rows["mean"]).all()
    full = pd.read_csv(REFERENCE / config / "summary.csv").query("metric == 'utility_sum'").merge(summary, on=CELL)
    assert ((full.mean_x - full.mean_y).abs() <= 2 * (full.ci_high_y - full.mean_y)).all()


def test_the_reference_run_meets_the_targets():
    comparison = pd.read_csv(REFERENCE / "comparison.csv")
    rows = comparison.query("variant == 'calibrated' and table in ('III', 'V')").dropna(subset="paper")
    assert len(rows) == 44
    assert ((rows.ours - rows.paper).abs() <= allowed(rows)).all()
    as_written = comparison.query("variant == 'as-written'").fillna({"block_size": 0})
    for key, expected in AS_WRITTEN.items():
        ours = as_written.groupby(["table", "allocator", "block_size"]).get_group(key).ours
        assert ours.tolist() == pytest.approx(expected, rel={"III": 0.01, "V": 0.005}[key[0]])


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "out"
    assert "MATLAB on a 2008 CPU" in " ".join(cli("paper", "--quick", "--out", folder).stdout.split())
    return folder


def test_the_comparison_has_every_cell(quick):
    comparison = pd.read_csv(quick / "comparison.csv")
    assert list(comparison) == ["variant", "table", *CELL, "paper", "ours", "ci_low", "ci_high"]
    assert comparison.groupby("variant").paper.count().to_dict() == dict.fromkeys(VARIANTS, len(published()))
    assert ((comparison.ci_low <= comparison.ours) & (comparison.ours <= comparison.ci_high)).all()
    assert comparison.query("allocator == 'optimal'").groupby("table").size().tolist() == [18] * 4
    assert "| 10 | MEA | fluid | n/a |" in (quick / "table_III.md").read_text(encoding="utf-8")
    rows = comparison.query("variant == 'as-written' and table == 'III' and allocator == 'sa'")
    assert len(rows) == 6
    for block_size, group in rows.groupby("block_size"):
        assert (
            np.abs(group.ours - AS_WRITTEN["III", "sa", block_size]) <= 2 * (group.ci_high - group.ours) + 5e-4
        ).all()


def test_tables_and_figures_come_back_without_simulating(quick, monkeypatch):
    monkeypatch.delattr("simulator.loop.engine.Engine.begin_frame")
    paths = [*quick.glob("table*"), *quick.glob("*.csv"), *quick.glob("*/summary.csv"), *quick.glob("figures/*")]
    before = {path: path.read_bytes() for path in paths}
    assert len(before) == 13 + 1 + 4 + 18
    for path in before:
        path.unlink()
    cli("tables", quick)
    cli("plot", quick)
    assert [path.name for path, content in before.items() if path.read_bytes() != content] == []


def test_the_reference_tables_follow_from_its_summaries(here):
    shutil.copytree(REFERENCE, "copy", ignore=shutil.ignore_patterns("pieces", "table*", "comparison.csv"))
    cli("tables", "copy")
    for name in ("table_III.md", "table_VI.tex", "comparison.csv", "findings.md"):
        assert Path("copy", name).read_bytes() == (REFERENCE / name).read_bytes()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(here):
    inputs = "".join(path.read_text(encoding="utf-8") for path in REFERENCE.glob("table_*.tex"))
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}", encoding="utf-8"
    )
    for document in ("paper.tex", REFERENCE / "tables.tex"):
        compiled = subprocess.run(["pdflatex", "-interaction=nonstopmode", document], capture_output=True)
        assert compiled.returncode == 0, compiled.stdout[-1500:]
