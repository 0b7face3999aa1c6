"""The documented examples run as they are written."""

import re
import shlex
import shutil

import pytest
from commands import REPOSITORY, cli

import experiments

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks(here, page, capsys):
    for block in blocks(page, "python"):
        exec(block, {"__name__": "example"})
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", ["tutorial.md", "algorithms.md"])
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
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text(encoding="utf-8").lower()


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
