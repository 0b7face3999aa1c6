"""Nothing is lost, recomputed without need, or reused when stale."""

import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from commands import cli, write

import experiments

pytestmark = pytest.mark.usefixtures("here", "no_figures")
FIXTURE = Path(__file__).parent / "data" / "format-1"
CONFIG = "runs: 4\nframes: 30\nusers: [3, 5]\ntraffic: poisson\n"
CONFIG += "channel: {extra_loss_db: 28}\nallocators: [optimal, m-lwdf]\n"
PLUGIN = """
from allocators import Allocator
import helper

class Share(Allocator):
    def solve(self, problem):
        return problem.active * problem.total / problem.users * 0.5 * helper.FACTOR
"""


def run(*changes, out="out", code=0):
    write("c.yaml", CONFIG)
    return cli(
        "run", "c.yaml", "--out", out, *(word for change in changes for word in ("--set", change)), code=code
    ).stderr


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


def test_only_what_is_missing_is_computed():
    assert "16 of 16 allocator runs" in run()
    assert "0 of 16 allocator runs" in run()
    assert "12 of 28 allocator runs" in run("runs=7")
    assert "14 of 42 allocator runs" in run("runs=7", "allocators=[gea, m-lwdf, optimal]")
    grown = ["runs=7", "allocators=[gea, m-lwdf, optimal]", "users=[3, 4, 5]"]
    assert "21 of 63 allocator runs" in run(*grown)
    run(*grown, out="at once")
    assert tables("out") == tables("at once")
    assert "0 of 8 allocator runs" in run("runs=2")
    run("runs=2", out="small")
    assert tables("out") == tables("small")


@pytest.mark.parametrize("change", ["seed=2", "frames=31", "warmup_frames=1", "channel.radius_m=999", "amc=lte"])
def test_changed_settings_reuse_nothing(change):
    run()
    assert "16 of 16 allocator runs" in run(change)
    assert "0 of 16 allocator runs" in run()


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("p.py", "0.5", "0.4"), ("helper.py", "1", "2"), ("t.csv", "0,9", "0,2"), ("m.csv", "5,1", "5,2")],
)
def test_an_edited_file_reuses_nothing(file, old, new):
    write("p.py", PLUGIN), write("helper.py", "FACTOR = 1")
    write("t.csv", "frame,a\n0,9\n"), write("m.csv", "min_sinr_db,efficiency\n5,1\n")
    changes = [
        "allocators=p.py:Share",
        "channel.sinr_trace=t.csv",
        "amc=m.csv",
        "users=1",
        "frames=1",
        "traffic=full-buffer",
    ]
    run(*changes)
    before = tables("out")
    shutil.copytree("out", "kept")
    write(file, Path(file).read_text().replace(old, new))
    assert "4 of 4 allocator runs" in run(*changes)
    assert tables("out") != before
    cli("run", "kept/config.yaml", "--out", "repeated")  # from its copies of the files as they were
    assert tables("repeated") == before


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: data[:200] + b"x" + data[201:]]
)
def test_a_damaged_piece_is_recomputed(damage):
    run()
    before, piece = tables("out"), min(Path("out/pieces").glob("*/*.npz"))
    piece.write_bytes(damage(piece.read_bytes()))
    assert "missing or damaged" in cli("tables", "out", code=2).stderr
    assert tables("out") == before
    messages = run()
    assert "is damaged" in messages
    assert "4 of 16 allocator runs" in messages
    assert tables("out") == before


@pytest.mark.parametrize("writes", [0, 1, 3, 6, 8])
def test_a_full_disk(monkeypatch, writes):
    allowed = iter(range(writes))

    def fsync(descriptor):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert "No space left on device" in run(code=1)
    assert not list(Path("out").rglob("*.part"))
    assert f"{16 - 4 * min(max(writes - 1, 0), 4)} of 16 allocator runs" in run()
    run(out="whole")
    assert tables("out") == tables("whole")


def test_a_failed_run_leaves_the_last_results():
    run()
    before = tables("out")
    write("p.py", PLUGIN), write("helper.py", "FACTOR = -1")
    assert "allocator Share, run 0, frame" in run("allocators=p.py:Share", code=1)
    assert tables("out") == before
    assert set(experiments.load("out").summary.allocator) == {"optimal", "m-lwdf"}


def test_other_peoples_files_are_left_alone():
    theirs = write("out/summary.csv", "mine")
    assert "is not a result folder" in run(code=2)
    assert "is not a result folder" in cli("paper", "--out", "out", code=2).stderr
    assert "not a result folder" in cli("plot", "out", code=2).stderr
    assert "is a file" in run(out="out/summary.csv", code=2)
    assert (list(Path("out").iterdir()), theirs.read_text()) == ([theirs], "mine")
    run(out="ours")
    note = write("ours/figures/note.png", "mine")
    run("seed=5", out="ours")
    assert note.read_text() == "mine"
    assert "holds results of `ofdma-sim run`" in cli("paper", "--out", "ours", code=2).stderr


def test_a_damaged_or_newer_manifest():
    run()
    path = Path("out/ofdma-sim.json")
    manifest = json.loads(path.read_text())
    assert (manifest["config"]["seed"], "numpy" in manifest["versions"]) == (1, True)
    path.write_text(json.dumps(manifest | {"format_version": 2}))
    assert "format version 2; upgrade" in run(code=2)
    path.write_text(json.dumps(manifest)[:100])
    assert "damaged" in cli("tables", "out", code=2).stderr
    assert "0 of 16 allocator runs" in run()


def test_format_1_opens_whole():
    """The fixture is a result folder as version 1.0.0 wrote it. Never regenerate it."""
    shutil.copytree(FIXTURE, "old", ignore=shutil.ignore_patterns("*.csv"))
    cli("tables", "old")
    cli("plot", "old")
    assert "| UEs per cell |" in Path("old/parameters.md").read_text(encoding="utf-8")
    assert "Simulation parameters" in Path("old/report.html").read_text(encoding="utf-8")
    for name in ("summary", "runs", "paired", "users", "trace"):
        found, kept = pd.read_csv(f"old/{name}.csv"), pd.read_csv(FIXTURE / f"{name}.csv")
        if name in ("summary", "paired"):  # the fixture has the mean of the runs' percentiles, which are now pooled
            for table in (found, kept):
                table.loc[table.metric == "edge_throughput_mbps", ["mean", "ci_low", "ci_high"]] = 0
        pd.testing.assert_frame_equal(found, kept, rtol=1e-12)
    old = experiments.load("old")
    pooled = old.user_runs.groupby(["channel.radius_m", "allocator"], sort=False).throughput_mbps.quantile(0.05)
    assert old.summary.query("metric == 'edge_throughput_mbps'")["mean"].tolist() == pytest.approx(pooled.tolist())
    cli("run", "old/config.yaml", "--dry-run")
