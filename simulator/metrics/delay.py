"""Packet delays. They count delivered packets only, so the undelivered share always stands beside them."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.metrics.recorder import Members, Metric, Recorder, by_halves, ratio
from simulator.queues.delays import bin_delays_frames
from simulator.settings.scenario import Scenario


class DelayRecorder(Recorder):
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
        by_group = self._packets.histogram.reshape(members.shape[0], len(scenario.members()), -1)
        counts = by_group.sum(axis=1) if members.group is None else by_group[:, members.group]
        cumulative = counts.cumsum(axis=1)
        p95_bin = (20 * cumulative >= 19 * cumulative[:, -1:]).argmax(axis=1)
        p95_ms = bin_delays_frames(scenario.frames)[p95_bin] * (1e3 * scenario.frame.duration_s)
        return self._over(members.total) | {"p95_delay_ms": np.where(cumulative[:, -1] > 0, p95_ms, np.nan)}
