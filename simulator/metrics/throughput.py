"""How much was delivered, and how evenly."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.metrics.downlink import Downlink
from simulator.metrics.recorder import Members, Metric, Recorder, ratio
from simulator.world import Request


class ThroughputRecorder(Recorder):
    metrics: ClassVar = {
        "throughput_mbps": Metric("Cell throughput (Mb/s)", 1, companion="late_rate"),
        "edge_throughput_mbps": Metric("5th percentile user throughput (Mb/s)", 1),
        "jain_index": Metric("Jain's fairness index", 1),
        "resource_share": Metric("Share of resource used", 0),
    }

    @classmethod
    def is_wanted(cls, request: Request) -> bool:
        return True  # the per-user tables always have these, and they cost nothing in a frame

    def per_lane(self) -> dict[str, Floats]:
        totals, resource = self._world.queues.totals, Downlink(self.scenario).resource
        return {"throughput_mbps": self.mbps(totals.delivered_bits), "resource_share": totals.resource / resource}

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        lanes = self.per_lane()
        mbps = members.by_cell(lanes["throughput_mbps"])
        fairness = ratio(mbps.sum(axis=2) ** 2, mbps.shape[2] * (mbps**2).sum(axis=2))
        return {
            "throughput_mbps": members.per_cell(lanes["throughput_mbps"]),
            "edge_throughput_mbps": np.percentile(members.by_run(lanes["throughput_mbps"]), 5, axis=1),
            "jain_index": ratio(np.nansum(fairness, axis=1), np.isfinite(fairness).sum(axis=1, dtype=float)),
            "resource_share": members.per_cell(lanes["resource_share"]),
        }
