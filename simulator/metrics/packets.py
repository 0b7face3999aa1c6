"""Metrics of packets: their delay, their deadlines, and the user-perceived throughput of files."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.metrics.recorder import Members, Metric, Recorder, by_halves, ratio
from simulator.queues.delays import bin_delays_frames
from simulator.settings.scenario import Scenario


class DelayRecorder(Recorder):
    """The mean and the 95th percentile of the packet delay.

    They count delivered packets only, so the undelivered share is always reported beside them.
    """

    metrics: ClassVar = {
        "mean_delay_ms": Metric("Mean packet delay (ms)", -1, companion="undelivered_rate"),
        "p95_delay_ms": Metric("95th percentile packet delay (ms)", -1, companion="undelivered_rate"),
        "undelivered_rate": Metric("Share of packets not delivered", -1),
    }
    needs_packets = True

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return scenario.has_queues

    def _over(self, add_up: Callable[[Floats], Floats]) -> dict[str, Floats]:
        """The mean delay and the undelivered share, where `add_up` sums a value for each lane over some users."""
        tally, frame_ms = self._packets.tally, 1e3 * self.scenario.frame.duration_s
        arrived = add_up(self._world.queues.totals.arrived_packets)
        return {
            "mean_delay_ms": ratio(add_up(tally["delay_frames"] * frame_ms), add_up(tally["delivered"])),
            "undelivered_rate": ratio(arrived - add_up(tally["delivered_of_arrived"]), arrived),
        }

    def _delay_ms_and_packets(self) -> tuple[Floats, Floats]:
        tally = self._packets.tally
        return tally["delay_frames"] * (1e3 * self.scenario.frame.duration_s), tally["delivered"].copy()

    def halfway(self, frame: int) -> None:
        self._first_half = self._delay_ms_and_packets()

    def checks(self) -> dict[str, Floats]:
        return {"halves.mean_delay_ms": by_halves(self._first_half, self._delay_ms_and_packets(), self.shape[0])}

    def per_lane(self) -> dict[str, Floats]:
        return self._over(np.asarray)

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        scenario = self.scenario
        by_group = self._packets.histogram.reshape(members.shape[0], len(self._world.draws.flows.kinds), -1)
        counts = by_group.sum(axis=1) if members.group is None else by_group[:, members.group]
        cumulative = counts.cumsum(axis=1)
        p95_bin = (20 * cumulative >= 19 * cumulative[:, -1:]).argmax(axis=1)
        p95_ms = bin_delays_frames(scenario.frames)[p95_bin] * (1e3 * scenario.frame.duration_s)
        return self._over(members.total) | {"p95_delay_ms": np.where(cumulative[:, -1] > 0, p95_ms, np.nan)}


class DeadlineRecorder(Recorder):
    """The share of packets that miss their deadline (packet delay budget), and the share of satisfied users.

    A packet counts if it arrived after the warm-up and its deadline lies within the run. As in 3GPP TR 38.838, a user
    is satisfied if more than `satisfied_on_time` of its packets are on time, in each of its flows.
    """

    metrics: ClassVar = {
        "late_rate": Metric("Share of packets not delivered in time", -1),
        "satisfied_share": Metric("Share of users satisfied", 1, companion="late_rate"),
    }
    needs_packets = True

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return scenario.has_deadlines

    def per_lane(self) -> dict[str, Floats]:
        tally = self._packets.tally
        return {"late_rate": ratio(tally["due"] - tally["on_time"], tally["due"])}

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        due, on_time = self._packets.tally["due"], self._packets.tally["on_time"]
        draws = self._world.draws
        satisfied = on_time > draws.of_lanes(draws.flows.satisfied_on_time) * due * (1 + 1e-12)
        is_judged = self._by_ue(members, due) > 0
        is_satisfied = is_judged & (self._by_ue(members, 1.0 * ((due > 0) & ~satisfied)) == 0)
        return {
            "late_rate": ratio(members.total(due - on_time), members.total(due)),
            "satisfied_share": ratio(1.0 * is_satisfied.sum(axis=(1, 2)), is_judged.sum(axis=(1, 2))),
        }


class FileRecorder(Recorder):
    """User-perceived throughput (UPT), by 3GPP TR 36.889: a file's size over the time from arrival to delivery.

    A file that is unfinished at the end of the run counts with the bits sent until then. One that was dropped, or lost
    a transport block, counts with 0. A user's value is the mean over its files.
    """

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
        return self._world.draws.of_lanes(self._world.draws.flows.is_files).astype(float)

    def _mbps_and_files(self, with_unfinished: bool) -> tuple[Floats, Floats]:
        """For each lane: the sum of its files' throughputs, and their number."""
        tally, has_files = self._packets.tally, self._has_files()
        files, bits_per_frame = tally["ended"] + tally["dropped"], tally["bits_per_frame"]
        if with_unfinished:
            unfinished, their_bits_per_frame = self._packets.unfinished()
            files, bits_per_frame = files + unfinished, bits_per_frame + their_bits_per_frame
        return has_files * bits_per_frame / (1e6 * self.scenario.frame.duration_s), has_files * files

    def _queued_bits(self) -> Floats:
        """The queued bits of files, by (runs,). Arrivals are Poisson, so any moment of a steady state is typical."""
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
