"""The ideal link: each subband is sent in the best mode that its SINR supports, and nothing is lost."""

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, direct_kernel, kernel
from simulator.common.records import Powers, Transmissions, from_db, sendable
from simulator.link.base import ChannelView, Encoder, LinkModel
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario

Modes = NDArray[np.uint8]


@kernel
def _count_thresholds(sinr: Powers, thresholds: Floats, out: Modes) -> None:
    for i in range(len(sinr)):
        out[i] = 0
    for threshold in thresholds:
        for i in range(len(sinr)):
            out[i] += sinr[i] >= threshold


class ModeEncoder(Encoder):
    """The encoder of the ideal link: the number of the AMC mode that the SINR supports, from 1. An outage is 0."""

    dtype = np.uint8

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        table = inputs.amc_table(scenario)
        self._thresholds = from_db(table.min_sinr_db)
        self.efficiency = np.array([0, *table.efficiency], dtype=float)
        self.lowest, self.highest = 1.0, float(len(table.efficiency))

    def encode(self, sinr: Powers) -> Modes:
        out = np.empty(sinr.shape, np.uint8)
        _count_thresholds(sinr.ravel(), self._thresholds, out.ravel())
        return out


@direct_kernel
def _look_up(modes: Modes, efficiency_of: Floats, quality_of: Floats, efficiency: Floats, quality: Floats) -> None:
    for i in range(len(modes)):
        efficiency[i], quality[i] = efficiency_of[modes[i]], quality_of[modes[i]]


@direct_kernel
def _carry(
    grid: Floats,
    efficiency: Floats,
    queue_bits: Floats,
    share: float,
    occupied: Floats,
    resource: Floats,
    sent_bits: Floats,
) -> None:
    """`grid`, `efficiency` and `occupied` are flat arrays by (lanes, subbands)."""
    lanes = len(queue_bits)
    subbands = len(grid) // lanes
    if subbands == 1:  # on their own, these loops become vector code
        for lane in range(lanes):
            sent_bits[lane] = sendable(grid[lane] * efficiency[lane], queue_bits[lane])
        for lane in range(lanes):
            resource[lane] = share * grid[lane]
        return
    for pair in range(len(grid)):
        occupied[pair] = share * grid[pair]
    for lane in range(lanes):
        used = carried_bits = 0.0
        for pair in range(lane * subbands, (lane + 1) * subbands):
            used += grid[np.uint64(pair)]
            carried_bits += grid[np.uint64(pair)] * efficiency[np.uint64(pair)]
        resource[lane], sent_bits[lane] = share * used, sendable(carried_bits, queue_bits[lane])


class IdealLink(LinkModel):
    """The link of Lee, Huang and Chen (2012), which knows the channel and makes no errors.

    bits = min(queue, rank x sum over the subbands of REs x efficiency of the subband's AMC mode)
    """

    encoder_kind = ModeEncoder

    def __init__(
        self, scenario: Scenario, runs: range, encoder: Encoder, channel: ChannelView, block_size: float | None
    ) -> None:
        super().__init__(scenario, runs, encoder, channel, block_size)
        self.delivery = self.delivery._replace(delivered_bits=self.delivery.sent_bits, is_immediate=True)
        self._whole_efficiency_of, self._share = encoder.of_one_layer.efficiency, 0.0
        self._efficiency, self._quality = self.offer.efficiency.ravel(), self.offer.subband_quality.ravel()
        self._filled_by_carry = (self.delivery.grid.ravel(), self.delivery.resource, self.delivery.sent_bits)
        self._is_coupled = scenario.network.is_coupled
        self._modes = np.zeros(self.delivery.grid.size, np.uint8)

    def make_offer(self, slot: int, share: float) -> None:
        if share != self._share:
            self._share, self._efficiency_of = share, share * self._whole_efficiency_of
            self._quality_of = self._efficiency_of / (self._layers * self._whole_efficiency_of.max())
            self.offer.usable.fill(share)
        self._modes = modes = self._channel.before().ravel()
        _look_up.call(modes, self._efficiency_of, self._quality_of, self._efficiency, self._quality)
        if self._layers > 1:
            self._rank[:] = self._channel.rank()
            self.offer.efficiency[:] *= self.offer.rank[..., None]
            self.offer.subband_quality[:] *= self.offer.rank[..., None]
        self._update_mean_quality()

    def rest(self) -> None:
        super().rest()
        self._share = 0.0

    def carry(self, slot: int, grid: Floats, queue_bits: Floats) -> None:
        if not self._is_coupled:
            _carry.call(grid.ravel(), self._efficiency, queue_bits, self._share, *self._filled_by_carry)
            return
        # Resource for an empty queue stays silent, and the neighbours may do something else than a slot ago.
        sending = grid * (self._share * (queue_bits > 0)).reshape(*grid.shape[:2], 1)
        self._modes = self._channel.during(sending)
        efficiency = self._efficiency_of.take(self._modes)
        efficiency *= self._rank[:, None]
        _carry.call(grid.ravel(), efficiency.ravel(), queue_bits, self._share, *self._filled_by_carry)
        if grid.shape[2] > 1:
            self.delivery.grid[:] = sending

    def transmissions(self) -> Transmissions:
        """Each subband has an AMC mode of its own, so `mcs` is their mean number over the REs that carry data."""
        found = super().transmissions()
        modes = self._modes.reshape(len(found.mcs), -1)
        carrying = self.delivery.grid.reshape(modes.shape) * (modes > 0)
        np.divide((carrying * modes).sum(axis=1), carrying.sum(axis=1), out=found.mcs, where=found.size_bits > 0)
        return found._replace(mcs=found.mcs.round(9))


class EnvelopeLink(IdealLink):
    """A link that delivers its envelope. A scheduler is replayed on it, to tell its own loss from the link's."""

    def __init__(
        self, scenario: Scenario, runs: range, encoder: Encoder, channel: ChannelView, block_size: float | None
    ) -> None:
        super().__init__(scenario, runs, encoder, channel, block_size)
        self._encoder, self._envelope = encoder, encoder.envelope
        self._top_efficiency = self._envelope.efficiency.max()

    def make_offer(self, slot: int, share: float) -> None:
        """A user in outage on every subband is offered nothing, or those out of reach would take their share."""
        self._share = share
        self.offer.usable.fill(share)
        conditions, self._rank[:] = self._channel.drawn(), self._channel.rank()
        is_usable = (self._encoder.at_rank(conditions, 1) >= self._encoder.lowest).any(axis=1, keepdims=True)
        efficiency = self._envelope.efficiency.take(self._envelope.levels(conditions))
        np.multiply(efficiency, share * is_usable, out=self._efficiency.reshape(conditions.shape))
        np.divide(self._efficiency, self._top_efficiency, out=self._quality)
        self._update_mean_quality()
