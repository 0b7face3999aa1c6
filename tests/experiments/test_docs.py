"""The documented examples run as they are written."""

import os
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from commands import REPOSITORY, cli, write
from nbclient import NotebookClient

import experiments

PAGES = [REPOSITORY / "README.md", REPOSITORY / "CHANGELOG.md", *sorted(REPOSITORY.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks(here, page, capsys):
    for block in blocks(page, "python"):
        exec(block, {"__name__": "example"})
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", ["tutorial.md", "reference/algorithms.md", "reference/subbands.md"])
def test_commands(here, name):
    page = REPOSITORY / "docs" / name
    shutil.copytree(REPOSITORY / "examples", "examples")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        assert program == "ofdma-sim"
        cli(*arguments)
    for path in re.findall(r"`(study/\S+)`", page.read_text(encoding="utf-8")):
        assert (here / path).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target
        assert path.exists(), target
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text(encoding="utf-8").lower().replace(",", "")


def test_the_subband_example_passes_the_checks():
    assert "21 of 21 cases passed" in cli("check", f"{REPOSITORY}/examples/subband_scheduler.py:SubbandFair").stdout


def test_yaml_blocks(here):
    write("log.csv", "when,phone,level\n0,a,10\n1000,a,10\n")
    write("RxPacketTrace.txt", "time_s\tcellId\trnti\tSINR(dB)\n0\t2\t1\t10\n1\t2\t1\t10\n")
    write("capture.csv", "time_s,Destination,Length\n0,192.0.2.9,100\n1,192.0.2.9,100\n")
    for file, name in (("mine.py", "my_rule"), ("theirs.py", "published_rule")):
        write(file, f"from allocators import rule\n@rule\ndef {name}(users, fairness=1.0):\n    return users.quality\n")
    configs = [block for page in PAGES for block in blocks(page, "yaml")]
    assert configs
    for config in configs:
        cli("run", write("c.yaml", config), "--dry-run")


def test_the_notebook(here):
    notebook = nbformat.read(REPOSITORY / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300).execute(env=os.environ | {"MPLBACKEND": "inline"})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2


@pytest.mark.parametrize("name", ["nr-cell", "lte-cell", "subband-gain", "xr-capacity", "3gpp-umi-calibration"])
def test_shipped_studies_need_no_warning(name):
    overrides = {"runs": 2}
    if name == "xr-capacity":  # its tuning takes minutes
        overrides |= {"allocators": [{"name": "triage", "whole_subbands": True, "turn": "block"}], "baseline": "triage"}
    assert experiments.run(name, overrides=overrides, workers=1, progress=False).warnings == []


def means(name, metric):
    results = experiments.run(REPOSITORY / "examples" / name, progress=False)
    assert results.warnings == []
    return results.summary[results.summary.metric == metric]


def test_the_lte_cell_is_stable():
    found = means("lte_cell.yaml", "throughput_mbps")
    assert (abs(found["mean"] - 12 * found["traffic.rate_mbps"]) < 2 * (found.ci_high - found["mean"])).all()


def test_fairness_costs_throughput():
    found = means("alpha_fairness.yaml", "throughput_mbps")
    assert found[found.allocator == "optimal"]["mean"].is_monotonic_decreasing


def test_weight_shortens_the_videos_delay():
    for _, rows in means("video_and_data.yaml", "mean_delay_ms").groupby("allocator"):
        assert rows["mean"].is_monotonic_decreasing


def test_the_tutorials_edit_improves_the_starter(here):
    cli("init", ".")
    (edit,) = blocks(REPOSITORY / "docs/tutorial.md", 'py title="the edit"')
    write("edited.py", Path("my_scheduler.py").read_text().rpartition("    return")[0] + edit)
    both = ["my_scheduler.py:MyScheduler", {"name": "edited.py:MyScheduler", "label": "edited"}]
    paired = experiments.run("config.yaml", overrides={"allocators": both, "baseline": "MyScheduler"}, workers=1).paired
    assert (paired[paired.metric == "late_rate"].ci_high < -0.01).tolist() == [True]
