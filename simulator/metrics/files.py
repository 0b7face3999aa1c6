"""User-perceived throughput, by 3GPP TR 36.889: a file's size over the time from its arrival to its delivery.

A file that is unfinished at the end of the run counts with the bits sent until then, and one that
was dropped, or lost a block, counts with 0. A user's value is the mean over its files.
"""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.metrics.recorder import Members, Metric, Recorder, by_halves, ratio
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

    def _has_files(self) -> Floats:
        """1 for the lanes whose packets are files."""
        has_files = np.zeros(self.shape)
        for users, group in self.scenario.members():
            has_files[..., users] = group.traffic.is_files
        return has_files.ravel()

    def _mbps_and_files(self, with_unfinished: bool) -> tuple[Floats, Floats]:
        """For each lane: the sum of its files' throughputs, and their number."""
        tally, has_files = self._packets.tally, self._has_files()
        files, bits_per_frame = tally["ended"] + tally["dropped"], tally["bits_per_frame"]
        if with_unfinished:
            unfinished, their_bits_per_frame = self._packets.unfinished()
            files, bits_per_frame = files + unfinished, bits_per_frame + their_bits_per_frame
        return has_files * bits_per_frame / (1e6 * self.scenario.frame.duration_s), has_files * files

    def _queued_bits(self) -> Floats:
        """For each run. Files arrive at random times, so no moment of a settled run is special."""
        return np.asarray(np.where(self._has_files(), self.queue_bits, 0).reshape(self.shape[0], -1).sum(axis=1))

    def halfway(self, frame: int) -> None:
        self._first_half, self._halfway_bits = self._mbps_and_files(with_unfinished=False), self._queued_bits()

    def checks(self) -> dict[str, Floats]:
        whole = self._mbps_and_files(with_unfinished=False)
        return {
            "halves.perceived_throughput_mbps": by_halves(self._first_half, whole, self.shape[0]),
            "halves.queued_file_bits": np.column_stack([self._halfway_bits, self._queued_bits()]),
        }

    def per_lane(self) -> dict[str, Floats]:
        return {"perceived_throughput_mbps": ratio(*self._mbps_and_files(with_unfinished=True))}

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        mean, edge = np.full((2, members.shape[0]), np.nan)
        for run, users in enumerate(members.by_run(self.per_lane()["perceived_throughput_mbps"])):
            with_files = users[~np.isnan(users)]
            if len(with_files):
                mean[run], edge[run] = with_files.mean(), np.percentile(with_files, 5)
        return {"perceived_throughput_mbps": mean, "edge_perceived_throughput_mbps": edge}
