"""The perfect link: the real link's MCSs and thresholds, with true reports and without errors.

A user's whole allocation is still sent in one MCS, the best whose threshold the effective SINR
reaches. So the real link differs from this one only by its late reports and its errors.
"""

import numpy as np

from allocators.backend import Floats, Integers, direct_kernel
from simulator.common.records import Delivery, Powers, Transmissions
from simulator.link.adaptation import NO_MCS, OfferedRates, choose_mcs, data_bits_of, list_subbands
from simulator.link.base import ChannelView, Encoder, LinkModel
from simulator.link.mcs import McsTable, mcs_table
from simulator.link.real import SinrEncoder
from simulator.settings.scenario import Scenario


@direct_kernel
def _carry(
    sinr: Powers,
    table: McsTable,
    rank: Floats,
    queue_bits: Floats,
    parts: Floats,
    delivery: Delivery,
    chosen_mcs: Integers,
) -> None:
    """Send each UE's grant as one transport block. Fills `delivery`, and `chosen_mcs` by (lanes)."""
    rows, users, _ = delivery.grid.shape
    for row in range(rows):
        for user in range(users):
            lane, grant = row * users + user, delivery.grid[row, user]
            count = list_subbands(sinr[lane], grant, 1.0, parts)
            mcs = choose_mcs(parts, count, table) if count else NO_MCS
            delivery.resource[lane], delivery.sent_bits[lane] = grant.sum(), 0.0
            chosen_mcs[lane] = mcs
            if mcs != NO_MCS:
                size_bits = rank[row, user] * delivery.resource[lane] * table.efficiency[mcs]
                delivery.sent_bits[lane] = data_bits_of(size_bits, queue_bits[lane])


class PerfectLink(LinkModel):
    """A link with one MCS for each transport block, which knows the channel and makes no errors.

    bits = min(queue, rank x REs x efficiency of the best MCS whose threshold the block's EESM reaches)
    """

    encoder_kind = SinrEncoder

    def __init__(
        self, scenario: Scenario, runs: range, encoder: Encoder, channel: ChannelView, block_size: float | None
    ) -> None:
        super().__init__(scenario, runs, encoder, channel, block_size)
        self.delivery = self.delivery._replace(delivered_bits=self.delivery.sent_bits, is_immediate=True)
        self._table = mcs_table(scenario.link.mcs_table)
        self._rates, self._no_offset_db = OfferedRates(self._table, self._layers), np.zeros(len(self.delivery.resource))
        self._parts = np.empty((scenario.frame.subbands + 1, 2))
        self._mcs = np.full(len(self.delivery.resource), NO_MCS, np.int64)

    def make_offer(self, slot: int, share: float) -> None:
        self._share = share
        self.offer.usable.fill(share)
        self._rates.learn(self._channel.before())
        self._rank[:] = self._channel.rank()
        self._rates.fill(self._no_offset_db, self.offer)
        self._update_mean_quality()

    def carry(self, slot: int, grid: Floats, queue_bits: Floats) -> None:
        has_data = (queue_bits > 0).reshape(*grid.shape[:2], 1)  # resource for an empty queue stays silent
        occupied = np.multiply(grid, self._share * has_data, out=self.delivery.grid)
        _carry.call(
            self._channel.during(occupied),
            self._table,
            self.offer.rank,
            queue_bits,
            self._parts,
            self.delivery,
            self._mcs,
        )

    def transmissions(self) -> Transmissions:
        found = super().transmissions()
        size_bits = self._rank * found.new_resource * self._table.efficiency[self._mcs]
        return found._replace(mcs=np.where(found.size_bits > 0, self._mcs, np.nan), size_bits=size_bits)
