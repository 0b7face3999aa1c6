"""How much was delivered, how evenly and how regularly: throughput, goodput and the longest wait."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats, direct_kernel
from simulator.common.derived import MeasuredFrames
from simulator.common.records import Delivery, Offer
from simulator.metrics.fair import FairCredit
from simulator.metrics.recorder import Members, Metric, Recorder, ratio
from simulator.settings.scenario import Scenario
from simulator.state.world import Request, World


class ThroughputRecorder(Recorder):
    """Cell throughput, cell-edge (5th percentile) throughput, fairness, and resource utilisation.

    A user's throughput x_i is the bits delivered to all its flows in the measured frames, over their duration.
    Jain's index of a cell's N users is (sum x_i)^2 / (N sum x_i^2): Jain, Chiu and Hawe, DEC-TR-301, 1984.
    """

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
        totals, resource = self._world.queues.totals, MeasuredFrames(self.scenario).resource
        return {"throughput_mbps": self.mbps(totals.delivered_bits), "resource_share": totals.resource / resource}

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        lanes = self.per_lane()
        mbps = self._by_ue(members, lanes["throughput_mbps"])
        fairness = ratio(mbps.sum(axis=2) ** 2, mbps.shape[2] * (mbps**2).sum(axis=2))
        return {
            "throughput_mbps": members.per_cell(lanes["throughput_mbps"]),
            "edge_throughput_mbps": np.percentile(mbps.reshape(len(mbps), -1), 5, axis=1),
            "jain_index": ratio(np.nansum(fairness, axis=1), np.isfinite(fairness).sum(axis=1, dtype=float)),
            "resource_share": members.per_cell(lanes["resource_share"]),
        }


class GoodputRecorder(Recorder):
    """Goodput: the rate of the packets that were delivered whole, undamaged and within their deadline."""

    metrics: ClassVar = {"goodput_mbps": Metric("Cell goodput (Mb/s)", 1, companion="late_rate")}
    needs_packets = True

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return scenario.has_queues

    def per_lane(self) -> dict[str, Floats]:
        """A full buffer has no packets, so all that it delivers counts."""
        delivered_bits, whole_bits = self._world.queues.totals.delivered_bits, self._packets.tally["goodput_bits"]
        return {"goodput_mbps": self.mbps(np.where(np.isinf(self.queue_bits), delivered_bits, whole_bits))}

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        return {"goodput_mbps": members.per_cell(self.per_lane()["goodput_mbps"])}


@direct_kernel
def _wait(sent_bits: Floats, waited_frames: Floats, longest_frames: Floats) -> None:
    for lane in range(len(sent_bits)):
        waited_frames[lane] = 0.0 if sent_bits[lane] > 0 else waited_frames[lane] + 1
        longest_frames[lane] = max(longest_frames[lane], waited_frames[lane])


class WaitRecorder(Recorder):
    """The longest time for which a user with a full buffer was not scheduled, averaged over those users.

    It shows the cost of a long averaging window, which the throughput does not.
    """

    metrics: ClassVar = {"longest_wait_ms": Metric("A full buffer's longest wait for a turn (ms)", -1)}

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._credit = FairCredit(world.draws)

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        """Where data comes in packets, their delays tell more."""
        return scenario.has_full_buffers

    def start_measuring(self) -> None:
        self._waited_frames, self._longest_frames = np.zeros(self.lanes), np.zeros(self.lanes)

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        _wait.call(delivery.sent_bits, self._waited_frames, self._longest_frames)

    def per_lane(self) -> dict[str, Floats]:
        is_backlogged_in_reach = np.isinf(self._credit.cap_bits(with_limits=False))
        longest_ms = self._longest_frames * (1e3 * self.scenario.frame.duration_s)
        return {"longest_wait_ms": np.where(is_backlogged_in_reach, longest_ms, np.nan)}

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        longest_ms = self.per_lane()["longest_wait_ms"]
        counted = members.total(1.0 * np.isfinite(longest_ms))
        return {"longest_wait_ms": ratio(members.total(np.nan_to_num(longest_ms)), counted)}
