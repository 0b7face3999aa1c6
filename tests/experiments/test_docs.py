"""The documented examples run as they are written."""

import os
import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from commands import REPOSITORY, cli, write
from markdown.extensions.toc import slugify
from nbclient import NotebookClient

import experiments
from experiments.output import figures

README, TUTORIAL = REPOSITORY / "README.md", REPOSITORY / "docs/tutorial.md"
PAGES = [README, REPOSITORY / "CHANGELOG.md", *sorted(REPOSITORY.glob("docs/**/*.md"))]
GUIDES = [page for page in PAGES if page.parent.name == "guides"]
SMALL = ["--workers", 1, "--set", "runs=2", "--set", "duration_s=0.02", "--set", "warmup_s=0.01"]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language, title=""):
    return [text for *kind, text in BLOCK.findall(text_of(page)) if kind == [language, title]]


def save_files(page):
    for _, title, text in BLOCK.findall(text_of(page)):
        if "." in title:
            write(title, text)


def follow(page, run_options):
    """Do what a reader does: save the page's files, then type its commands and its Python. Returns the output."""
    save_files(page)
    output = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        if program == "python":
            runpy.run_path(*arguments)
        else:
            assert program == "ofdma-sim"
            output += cli(*arguments, *(run_options if arguments[0] == "run" else [])).output
    for block in blocks(page, "python"):
        exec(block, {"__name__": "example"})
    for path in re.findall(r"`((?:study|results)/\S+)`", text_of(page)):
        assert Path(path).exists(), path
    return output


def assert_quoted(page, output):
    (verdict,) = blocks(page, "text")
    assert " ".join(verdict.split()) in " ".join(output.split())


@pytest.fixture
def only_named_figures(monkeypatch, page):
    """Drawing takes most of a small run's time, so draw just the figures that the page names."""
    named, plans_of = re.findall(r"/figures/(\w+)\.\w+`", text_of(page)), figures.plans_of
    monkeypatch.setattr(figures, "plans_of", lambda stored: [plan for plan in plans_of(stored) if plan().name in named])


def test_the_readme_quotes_the_true_verdict(here):
    save_files(README)
    assert_quoted(README, cli("run", "study.yaml", "--no-figures", "--workers", 1).output)


@pytest.mark.parametrize("page", [TUTORIAL], ids=lambda page: page.name)
def test_the_tutorial_quotes_the_true_verdict(here, page, only_named_figures):
    assert_quoted(page, follow(page, ["--workers", 1]))
    assert blocks(page, "py")[0] in Path("study/my_scheduler.py").read_text()


@pytest.mark.parametrize("page", [*GUIDES, REPOSITORY / "docs/reference/plugins.md"], ids=lambda page: page.name)
def test_a_guide_can_be_followed(here, page, only_named_figures):
    shutil.copytree(REPOSITORY / "examples", "examples")
    follow(page, SMALL)


def anchors(page):
    return {slugify(heading, "-") for heading in re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_gallery_has_every_shipped_study():
    gallery = text_of(REPOSITORY / "docs/gallery.md")
    for config in REPOSITORY.glob("configs/*.yaml"):
        assert re.search(rf"[` ]{config.stem}[`\n]", gallery), config.stem


def test_the_manual_stays_short():
    def words(pages):
        return sum(len(text_of(page).split()) for page in pages)

    assert words([TUTORIAL, *GUIDES]) < 6000
    assert words(page for page in PAGES if page.name != "CHANGELOG.md") <= 32000


def test_the_subband_example_passes_the_checks():
    assert "21 of 21 cases passed" in cli("check", f"{REPOSITORY}/examples/subband_scheduler.py:SubbandFair").stdout


def test_yaml_blocks(here):
    write("log.csv", "when,phone,tone,level\n0,a,0,10\n1000,a,0,10\n")
    write("RxPacketTrace.txt", "time_s\tcellId\trnti\tSINR(dB)\n0\t2\t1\t10\n1\t2\t1\t10\n")
    write("capture.csv", "time_s,Destination,Length\n0,192.0.2.9,100\n1,192.0.2.9,100\n")
    for file, name in (("mine.py", "my_rule"), ("theirs.py", "published_rule")):
        write(file, f"from allocators import rule\n@rule\ndef {name}(users, fairness=1.0):\n    return users.quality\n")
    np.save("sinr.npy", np.zeros((1000, 2, 51)))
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
    results = experiments.run(REPOSITORY / "examples" / name, workers=1, progress=False)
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
    (edit,) = blocks(TUTORIAL, "py", "the edit")
    write("edited.py", Path("my_scheduler.py").read_text().rpartition("    return")[0] + edit)
    both = ["my_scheduler.py:MyScheduler", {"name": "edited.py:MyScheduler", "label": "edited"}]
    paired = experiments.run("config.yaml", overrides={"allocators": both, "baseline": "MyScheduler"}, workers=1).paired
    assert (paired[paired.metric == "late_rate"].ci_high < -0.01).tolist() == [True]
