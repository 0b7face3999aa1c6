"""The offered load, the dropped packets, and whether the queues are stable.

A stable queue does not grow with the n packets that arrive, and one at the limit grows like sqrt(n).
So queues *keep growing* if they gain more than 3 sqrt(n) + 3 packets in the second half of the run.
That is asked of each cell as a whole, and of each user whose queue was never empty in that half.
"""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.metrics.recorder import FLAG, Members, Metric, Recorder, ratio
from simulator.queues.delays import NEVER
from simulator.settings.scenario import Scenario


def _beyond_chance(growth_packets: Floats, arrived_packets: Floats) -> Floats:
    """1 where a queue's growth passes three standard deviations of its arrivals, taken as Poisson, plus 3 packets."""
    return np.asarray(growth_packets > 3 * np.sqrt(arrived_packets) + 3, dtype=float)


class LoadRecorder(Recorder):
    """The share of packets dropped, and the flag for queues that keep growing."""

    metrics: ClassVar = {
        "drop_rate": Metric("Share of packets dropped", -1),
        "overloaded": Metric("Share of runs overloaded", -1, FLAG),
    }

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return scenario.has_queues

    def _queued_bits(self) -> Floats:
        """The bits in each lane's queue, with 0 for a full buffer."""
        return np.where(np.isinf(self.queue_bits), 0.0, self.queue_bits)

    def halfway(self, frame: int) -> None:
        self._halfway_frame, self._halfway_bits = frame, self._queued_bits()
        self._halfway_packets = self._world.queues.totals.arrived_packets.copy()

    def _tally(self, name: str) -> Floats:
        packets = self._world.packets
        return np.zeros(self.lanes) if packets is None else packets.tally[name]

    def _is_bounded(self) -> Floats:
        if self._world.packets is None:
            return np.zeros(self.lanes)
        lanes = self._world.packets.lanes
        return np.asarray(1.0 * (np.isfinite(lanes["buffer_packets"]) | (lanes["drops_after_frames"] < NEVER)))

    def _second_half(self) -> tuple[Floats, Floats]:
        """For each lane, in packets of its mean size: the queue's growth, and the arrivals."""
        totals = self._world.queues.totals
        packets_per_bit = np.nan_to_num(ratio(totals.arrived_packets, totals.arrived_bits))
        growth_bits = self._queued_bits() - self._halfway_bits
        return growth_bits * packets_per_bit, totals.arrived_packets - self._halfway_packets

    def _growing_users(self) -> Floats:
        return _beyond_chance(*self._second_half()) * (self._world.queues.last_empty_frame < self._halfway_frame)

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        unbounded = 1 - self._is_bounded()
        growth, arrived = (members.by_cell(lanes * unbounded).sum(axis=2) for lanes in self._second_half())
        growing = _beyond_chance(growth, arrived).sum(axis=1) + members.total(self._growing_users() * unbounded)
        all_arrived = members.total(self._world.queues.totals.arrived_packets)
        return {
            "drop_rate": ratio(members.total(self._tally("dropped")), all_arrived),
            "overloaded": 1.0 * (growing > 0),
        }

    def per_lane(self) -> dict[str, Floats]:
        queues = self._world.queues
        unless_full = np.where(np.isinf(queues.queue_bits), np.nan, 0)
        found = {
            "offered_mbps": self.mbps(queues.totals.arrived_bits) + unless_full,
            "drop_rate": ratio(self._tally("dropped"), queues.totals.arrived_packets),
            "final_queue_bits": self._queued_bits() + unless_full,
        }
        if self._world.draws.flows.can_drop:
            found["dropped_bits"] = self._tally("dropped_bits") + unless_full
        return found

    def checks(self) -> dict[str, Floats]:
        """`filling`: a bounded queue is on its way to a limit that it has not met yet."""
        filling = self._growing_users() * self._is_bounded() * (self._tally("dropped") == 0)
        return {"filling": filling.reshape(self.shape[0], -1).max(axis=1)}
