"""The data that is of use to its receiver: whole packets, delivered undamaged and in time."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.metrics.recorder import Members, Metric, Recorder
from simulator.settings.scenario import Scenario


class GoodputRecorder(Recorder):
    metrics: ClassVar = {"goodput_mbps": Metric("Cell goodput (Mb/s)", 1, companion="late_rate")}
    needs_packets = True

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return scenario.has_queues

    def per_lane(self) -> dict[str, Floats]:
        """A full buffer has no packets to spoil, so all that it delivers counts."""
        delivered_bits, whole_bits = self._world.queues.totals.delivered_bits, self._packets.tally["goodput_bits"]
        return {"goodput_mbps": self.mbps(np.where(np.isinf(self.queue_bits), delivered_bits, whole_bits))}

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        return {"goodput_mbps": members.per_cell(self.per_lane()["goodput_mbps"])}
