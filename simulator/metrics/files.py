"""User-perceived throughput, by 3GPP TR 36.889: a file's size over the time from its arrival to its delivery.

A file that is unfinished at the end of the run counts with the bits sent until then, and one that
was dropped, or lost a block, counts with 0. A user's value is the mean over its files.
"""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.metrics.recorder import Members, Metric, Recorder, ratio
from simulator.settings.scenario import Scenario


class FileRecorder(Recorder):
    metrics: ClassVar = {
        "perceived_throughput_mbps": Metric("Mean user-perceived throughput (Mb/s)", 1, companion="undelivered_rate"),
        "edge_perceived_throughput_mbps": Metric(
            "5th percentile user-perceived throughput (Mb/s)", 1, companion="undelivered_rate"
        ),
    }
    needs_packets = True

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return any(traffic.is_files for traffic in scenario.queued_traffic())

    def per_lane(self) -> dict[str, Floats]:
        scenario, tally = self.scenario, self._packets.tally
        unfinished, their_bits_per_frame = self._packets.unfinished()
        files = tally["ended"] + tally["dropped"] + unfinished
        for users, group in scenario.members():
            if not group.traffic.is_files:
                files.reshape(self.shape)[..., users] = 0
        bits_per_frame = ratio(tally["bits_per_frame"] + their_bits_per_frame, files)
        return {"perceived_throughput_mbps": bits_per_frame / (1e6 * scenario.frame.duration_s)}

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        mean, edge = np.full((2, members.shape[0]), np.nan)
        for run, users in enumerate(members.by_run(self.per_lane()["perceived_throughput_mbps"])):
            with_files = users[~np.isnan(users)]
            if len(with_files):
                mean[run], edge[run] = with_files.mean(), np.percentile(with_files, 5)
        return {"perceived_throughput_mbps": mean, "edge_perceived_throughput_mbps": edge}
