"""Deadlines. A packet counts if it arrived after the warm-up and its deadline lies within the run."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.metrics.recorder import Members, Metric, Recorder, ratio
from simulator.settings.scenario import Scenario


class DeadlineRecorder(Recorder):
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
        needed = np.empty(members.shape)
        for users, group in self.scenario.members():
            needed[..., users] = group.traffic.satisfied_on_time
        satisfied = on_time > needed.ravel() * due * (1 + 1e-12)
        return {
            "late_rate": ratio(members.total(due - on_time), members.total(due)),
            "satisfied_share": ratio(members.total(satisfied.astype(float)), members.total((due > 0).astype(float))),
        }
