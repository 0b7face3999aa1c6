"""`flows` in a config, and in the tables of its results."""

import numpy as np
import pytest

from experiments import InputError, load, load_scenario, run
from experiments.campaign.results import campaign_of
from experiments.config.campaign import load_campaign
from experiments.config.parameters import parameters_of

CONFIG = """
users: [2, 3]
frames: 60
runs: 3
trace_runs: 1
allocators: [pf]
average.idle: decay
channel: {extra_loss_db: 20}
flows:
  - {name: video, five_qi: 7, traffic: {model: xr, rate_mbps: 1}}
  - {name: voice, five_qi: 5, traffic: voip}
  - {name: data}
"""


def test_the_tables_name_the_flow_and_percentiles_are_over_ues(here, no_figures):
    (here / "c.yaml").write_text(CONFIG)
    run("c.yaml", out="out", workers=1)
    results = load("out")
    rows, trace = results.user_runs.query("users == 3"), results.trace.query("users == 2 and frame == 0")
    assert list(zip(trace.user, trace.flow, strict=True)) == [
        (u, f) for u in (0, 1) for f in ("video", "voice", "data")
    ]
    assert list(results.groups.group.unique()) == list(results.users.flow.unique()) == ["video", "voice", "data"]
    assert "ue" not in rows and (rows.groupby(["run", "user"]).distance_m.nunique() == 1).all()
    video = results.groups.query("users == 3 and group == 'video' and metric == 'goodput_mbps'")
    assert video["mean"].item() == pytest.approx(rows.query("flow == 'video'").goodput_mbps.sum() / 3)
    of_ues = rows.groupby(["run", "user"]).throughput_mbps.sum()
    edge = results.summary.query("users == 3 and metric == 'edge_throughput_mbps'")
    assert edge["mean"].item() == pytest.approx(np.percentile(of_ues, 5))
    cdf = campaign_of(results).cases[1].quantiles["throughput_mbps"]
    assert cdf[[0, 200, -1]] == pytest.approx([of_ues.min(), of_ues.median(), of_ues.max()])
    assert results.warnings == load("out").warnings and not load_campaign("out/config.yaml").warnings


def test_a_flows_keys_can_be_swept_and_overridden(here):
    (here / "c.yaml").write_text(CONFIG + "groups: [{name: near, users: 1}, {flows: [{five_qi: 80, traffic: voip}]}]")
    campaign = load_campaign("c.yaml", {"flows.0.traffic.rate_mbps": [1, 2], "groups.1.flows.0.five_qi": [79, 80]})
    last = campaign.cases[-1].point.scenario.flow_kinds()
    assert len(campaign.cases) == 8
    assert [kind.name for kind in last] == ["near/video", "near/voice", "near/data", "group 1/flow 0"]
    assert (last[0].flow.traffic.rate_mbps, last[3].flow.traffic.deadline_s) == (2, 0.01)


def test_only_keys_that_no_flow_reads_get_a_warning(here):
    (here / "c.yaml").write_text(CONFIG + "traffic: {late: deliver, file_bytes: 9}\ngroups: [{users: 1}, {}]")
    warnings = load_campaign("c.yaml", {"flows.1.traffic.rate_mbps": 1, "flows.0.traffic.pictures_per_s": 30}).warnings
    assert sorted(text.split()[-8] for text in warnings) == ["flows.1.traffic.rate_mbps", "traffic.file_bytes"]


@pytest.mark.parametrize("groups", ["", "groups: [{users: 1}, {users: 1}]"])
def test_a_flow_replays_a_packet_trace(here, groups):
    (here / "packets.csv").write_text("time_s,size_bytes\n0,100\n0.01,200\n")
    (here / "c.yaml").write_text("flows: [{}, {traffic: {model: trace, packet_trace: packets.csv}}]\n" + groups)
    scenario, inputs = load_scenario("c.yaml")
    assert inputs.packet_trace(scenario.flow_kinds()[-1].flow.traffic.packet_trace).size_bytes.tolist() == [100, 200]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("flows: [{five_qi: 75}]", "flows.0.five_qi: 75 is no 5QI"),
        ("flows: [{5qi: 1}]", "takes its 5QI as `five_qi`"),
        ("flows: [{min_share: 0.5}]", "A slice is a group"),
        ("flows: [video, voice]", "a flow must be a mapping"),
        ("flows: [{name: a}, {name: a}]", "flows.1.name: two flows"),
    ],
)
def test_a_wrong_flow_is_named_with_its_line(here, line, message):
    (here / "c.yaml").write_text(f"groups: [{{users: 1}}]\n{line}")
    with pytest.raises(InputError, match=f"c.yaml:2: .*{message}"):
        load_campaign("c.yaml")


def test_a_simplification_is_listed_only_where_it_applies():
    def listed(config):
        names = {row.name for row in parameters_of(load_campaign(config))}
        return [name in names for name in ("Retransmissions", "Transport block size", "Processing delay")]

    assert listed({"carrier": "nr", "flows": [{"traffic": "voip"}]}) == [True, True, True]
    assert listed({"carrier": "nr", "link": {"max_retransmissions": 0}}) == [False, True, False]
    assert listed({"traffic": "full-buffer"}) == [False, False, False]
