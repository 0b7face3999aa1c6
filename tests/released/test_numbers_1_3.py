"""The numbers of what version 1.3 added. Never regenerate `numbers-1.3.json`."""

import json
from pathlib import Path

import numpy as np
import pytest

import experiments
from allocators import rule


@rule
def own_rule(users):
    users.skip(users.cqi < 3)
    priority = users.bits / users.average_mbps**0.8 * np.where(users.queue_bytes > 10_000, 2, 1)
    return users.five_qi == 82, priority


SHORT = {"runs": 2, "duration_s": 0.05, "warmup_s": 0.01}
NR = {"users": 4, "carrier": {"frequency_ghz": 3.5, "bandwidth_mhz": 10, "scs_khz": 30, "tdd": "DDDSU"}}
LTE = {"users": 4, "carrier": {"standard": "lte", "frequency_ghz": 2, "bandwidth_mhz": 5}}
XR = {"model": "xr", "rate_mbps": 8, "deadline_s": 0.01}
FLOWS = [
    {"name": "video", "five_qi": 2, "traffic": {"model": "video", "rate_mbps": 2}, "guaranteed_mbps": 1},
    {"name": "control", "five_qi": 82, "traffic": {"model": "poisson", "rate_mbps": 0.2}, "guaranteed_mbps": 0.1},
    {"name": "data"},
]
ANTENNAS = {"transmit_antennas": 4, "receive_antennas": 4, "antenna_correlation": "medium-a", "fading": "rice"}
SINR_DB = 12 + 10 * np.sin(np.arange(2 * 60 * 4 * 13).reshape(2, 60, 4, 13))
CASES = {
    "an NR carrier": NR | {"allocators": ["PF", "RR", "Max C/I"], "link": {"harq_processes": 4}},
    "an LTE carrier": LTE | {"channel": {"speed_kmh": 60, "angular_spread_deg": 30}},
    "new schedulers": NR | {"traffic": XR, "allocators": ["size-aware", "admission"]},
    "flows": NR | {"flows": FLOWS, "allocators": ["contract-delay", "qos", {"name": own_rule}]},
    "a replayed array": LTE | {"channel": {"sinr_trace": SINR_DB, "sinr_unit": "db"}},
    "layers": NR | {"channel": ANTENNAS, "network": {"sites": 1}, "link": {"receiver": "mmse-irc"}},
}
METRICS = ["throughput_mbps", "jain_index", "mean_delay_ms", "late_rate", "first_bler", "mean_rank"]


def numbers(case):
    summary = experiments.run(CASES[case] | SHORT | {"metrics": METRICS}, workers=1, progress=False).summary
    by_metric = summary[summary.metric.isin(METRICS)].groupby("metric", sort=False)["mean"]
    return {metric: means.tolist() for metric, means in by_metric}


@pytest.mark.parametrize("case", CASES)
def test_version_1_3(case):
    released, found = json.loads(Path(__file__).with_name("numbers-1.3.json").read_text())[case], numbers(case)
    assert len(released) > 2
    for metric, expected in released.items():
        # The receiver works in single precision with vector code, which another CPU may round differently.
        np.testing.assert_allclose(found[metric], expected, rtol=2e-3 if case == "layers" else 1e-9, err_msg=metric)
