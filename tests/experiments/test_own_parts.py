"""A user's fading model, traffic model and metric, as docs/guides/parts.md writes them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import REPOSITORY, cli, write
from oracles import assert_mean
from scipy import stats

import experiments
from simulator import FadingModel


@pytest.fixture
def study(here):
    page = (REPOSITORY / "docs/guides/parts.md").read_text(encoding="utf-8")
    for name, text in re.findall(r'```\w+ title="(.*?)"\n(.*?)```', page, re.DOTALL):
        write(name, text)


def run(*options, config="study.yaml", code=0):
    return cli("run", config, "--out", "out", "--no-figures", *options, code=code).output


def test_the_recipes_in_workers_and_after_a_resume(study):
    run("--workers", 2, "--set", "runs=6")
    for path in Path().glob("*.py"):
        assert [copy.read_text() for copy in Path("out/inputs").rglob(path.name)] == [path.read_text()]
        path.unlink()
    assert "12 stored" in run("--workers", 1, "--set", "runs=10", config="out/config.yaml")
    runs = pd.read_csv("out/runs.csv")
    assert len(runs) == 20
    for probability, rows in runs.groupby("traffic.parameters.report_probability"):
        assert_mean(rows.users_per_frame, 4 * probability)


def test_an_own_metric_has_tables_and_groups_without_its_file(study):
    run("--workers", 1, "--set", "groups=[{name: a, users: 1}, {name: b, users: 3}]", "--set", "frames=200")
    shutil.rmtree("out/inputs")
    Path("crowding.py").unlink()
    assert "Users served in a frame" in cli("tables", "out").output
    groups = experiments.load("out").groups
    means = groups[groups.metric == "users_per_frame"].groupby("group")["mean"].mean()
    assert means["b"] / means["a"] == pytest.approx(3, rel=4 / np.sqrt(20 * 200 * 0.4))


def test_own_fading_reaches_the_link_with_its_parameters(study):
    """One user at a mean of 8 dB is in outage when its Gamma gain is below -3 dB."""
    channel = {"fading": "nakagami.py:Nakagami", "fading_parameters": {"m": [1, 4]}, "distances_m": [1000]}
    config = {"users": 1, "channel": channel | {"extra_loss_db": 30}}
    runs = experiments.run(config, workers=1, progress=False).runs
    for m, rows in runs.groupby("channel.fading_parameters.m"):
        assert_mean(rows.resource_share, stats.gamma.sf(10**-0.3, m, scale=1 / m))


def test_a_class_in_memory_in_a_network():
    class Off(FadingModel):
        def next_power(self, frames):
            return np.zeros((frames, self.links, 1))

    config = {"runs": 2, "frames": 5, "network": {"sites": 1}, "channel": {"fading": Off}}
    assert experiments.run(config, workers=1, progress=False).runs.throughput_mbps.tolist() == [0, 0]


def test_an_edit_is_computed_again(study):
    run("--workers", 1, "--set", "frames=20")
    for name in ("nakagami.py", "sensor.py", "crowding.py"):
        write(name, Path(name).read_text() + "# edited\n")
        assert "; 0 stored" in run("--workers", 1, "--set", "frames=20")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "study.yaml",
            "m: 2",
            "n: 2",
            "study.yaml:4: channel.fading: Nakagami raised\nTypeError: Nakagami.__init__() got an",
        ),
        ("study.yaml", "sensor.py:Sensor", "nakagami.py:Nakagami", "not a subclass of simulator.TrafficModel"),
        ("nakagami.py", "def next_power", "def power", "must define the method next_power"),
        ("nakagami.py", "self.links, 1)", "self.links)", "but (frames, links, subbands) is"),
        ("nakagami.py", "return self", "return -self", "negative or not finite"),
        ("nakagami.py", "1 / self.m", "1 / 0", "ZeroDivisionError"),
        ("sensor.py", "Packets.from_counts(reports, self.traffic.packet_bytes)", "reports", "must return"),
        ("sensor.py", "(frames, self.context.users)", "(frames, 9)", "outside the frames or the users"),
        ("sensor.py", "counts(reports", "counts(-1 * reports", "must not be negative"),
        ("crowding.py", '{"users_per_frame": Metric', '{"jain_index": Metric', "is taken"),
        ("crowding.py", '{"users_per_frame": Metric', '{"../x": Metric', "no name of small letters"),
        ("crowding.py", "members.per_cell(self.turns)", "self.turns", "values in metrics_of"),
        ("crowding.py", "self.turns += delivery.resource > 0", "delivery.resource[:] = 0", "read-only"),
    ],
)
def test_faults_are_named(study, name, old, new, message):
    assert old in Path(name).read_text()
    write(name, Path(name).read_text().replace(old, new))
    output = run("--workers", 1, "--set", "frames=20", code=2)
    assert message in output
    assert "simulator/" not in output
