"""The numbers of what version 1.2 added. Never regenerate `numbers-1.2.json`."""

import json
from pathlib import Path

import numpy as np
import pytest

import experiments
from allocators import rule


@rule
def own_rule(users, fairness=0.5):
    return users.quality / users.average_rate**fairness / users.head_time_left_s.clip(max=1)


SHORT = {"runs": 2, "users": 4, "frames": 120, "warmup_frames": 20}
WHOLE = {"whole_subbands": True}
XR = {"model": "xr", "rate_mbps": 25, "deadline_s": 0.01}
FOR_DEADLINES = [
    {"name": ["triage", "max-weight", "log-rule", "exp-rule"]} | WHOLE,
    {"name": own_rule, "turn": "block", "window_frames": 20} | WHOLE,
]
FAIR = {"allocators": [{"name": "proportional-fair"} | WHOLE], "baseline": None}
ONE_SITE = {"network": {"sites": 1}}
IMT_AS_SHIPPED = {"channel": {"angular_spread_deg": None}, "link": {"outer_loop_step_db": 0.5}}
CASES = {
    "deadlines on the perfect link": {"extends": "nr-cell", "link": "perfect", "traffic": XR}
    | {"allocators": FOR_DEADLINES, "metrics": ["standard", "late_rate_floor", "ceiling_share"]},
    "blocks beside retransmissions": {"extends": "nr-cell", "allocators": [{"name": "rr", "block_size": 144}]},
    "5g-macro": {"extends": "5g-macro", "traffic": XR, "link": {"max_retransmissions": 0}} | ONE_SITE | FAIR,
    "imt-umi": {"extends": "imt-umi-calibration"} | ONE_SITE | IMT_AS_SHIPPED,
    "imt-rma": {"extends": "imt-rma-calibration"} | ONE_SITE | IMT_AS_SHIPPED,
    "contracts": {
        "channel": {"extra_loss_db": 26, "delay_profile": "independent"},
        "frame": {"subband_subchannels": 5},
        "groups": [{"users": 1, "guaranteed_mbps": 1.8}, {"users": 3, "min_share": 0.4, "limit_mbps": 1.5}],
        "allocators": ["contract-fair", "qos", {"name": "sliced", "between": ["static", "nvs", "channel-aware"]}],
    },
    "tuning": {
        "channel": {"extra_loss_db": 28},
        "traffic": {"model": "poisson", "rate_mbps": 1.2, "deadline_s": 0.02},
        "allocators": [
            {"name": "m-lwdf", "tune": {"window_frames": [5, 100, 2000]}},
            {
                "name": "strongest",
                "candidates": [
                    {"name": "pf", "tune": {"fairness": [0, 0.5, 1, 2], "window_frames": [5, 20, 100]}},
                    {"name": "triage", "tune": {"load": [0.3, 0.6, 0.9]}},
                ],
            },
        ],
    },
}


def numbers(case):
    summary = experiments.run(CASES[case] | SHORT, workers=1, progress=False).summary
    by_metric = summary.groupby("metric", sort=False)["mean"]
    return {metric: means.tolist() for metric, means in by_metric}


@pytest.mark.parametrize("case", CASES)
def test_version_1_2(case):
    released, found = json.loads(Path(__file__).with_name("numbers-1.2.json").read_text())[case], numbers(case)
    assert len(released) > 2
    for metric, expected in released.items():
        # A bound comes from a search in which single precision may round differently on another CPU.
        is_bound = metric in ("late_rate_floor", "ceiling_share", "link_loss", "scheduler_loss", "contract_cost")
        tolerance = 2e-3 if is_bound or metric == "guarantee_headroom" else 1e-11
        np.testing.assert_allclose(found[metric], expected, rtol=1e-9, atol=tolerance, err_msg=metric)
