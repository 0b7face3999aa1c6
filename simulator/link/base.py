"""The interfaces of a link, and the timing of its feedback."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from allocators.backend import Floats, mean_over_band
from simulator.common.records import TRANSPORT_TALLY, Delivery, Offer, Powers, Records, Transmissions
from simulator.link.envelope import Envelope
from simulator.link.harq import ATTEMPT
from simulator.settings.frame import Frame
from simulator.settings.inputs import Inputs
from simulator.settings.link import whole_frames
from simulator.settings.scenario import Scenario

Conditions = NDArray[Any]
"""SINR in the form that a link works with, by (lanes, subbands)."""
Ranks = NDArray[np.uint8]
"""Numbers of spatial layers, from 1."""


class Encoder(ABC):
    """The conversion of SINR into a link's `Conditions`. It is done once for all allocators."""

    dtype: DTypeLike
    keeps_sinr = False
    """Whether the conditions are the SINR itself."""
    layers = 1
    """The highest rank."""
    efficiency: Floats
    """Bits per RE in each of the link's modes, after a 0 for an outage."""
    lowest: float
    """Below this, a user is in outage."""
    highest: float
    """From here on, it is in the top mode."""

    @abstractmethod
    def __init__(self, scenario: Scenario, inputs: Inputs) -> None: ...

    @abstractmethod
    def encode(self, sinr: Powers) -> Conditions: ...

    def cqi(self, sinr: Powers) -> NDArray[Any]:
        """The CQI that a UE reports at this linear SINR. Override it unless the conditions are modes."""
        return self.encode(sinr)

    @property
    def of_one_layer(self) -> "Encoder":
        """The encoder of a single layer's SINR, which is what a `ChannelView` shows."""
        return self

    def at_rank(self, conditions: Conditions, rank: int) -> Conditions:
        """The conditions of each layer if this many are sent, as `of_one_layer` encodes them."""
        return conditions

    @cached_property
    def envelope(self) -> Envelope:
        """What bounds are computed on. Override it unless the conditions are modes."""
        return Envelope(self.efficiency)


class ChannelView(Protocol):
    """The slot in progress, as one allocator's link meets it."""

    def before(self) -> Conditions:
        """What can be measured at the start of the slot, for each layer at the UE's `rank`."""

    def sinr_before(self) -> Powers:
        """The linear SINR that the latest `before` encodes, as a new array."""
        return self.before().copy()

    def rank(self) -> Ranks | int:
        """The rank that each lane would report together with the latest `before`."""
        return 1

    def during(self, occupied: Floats) -> Conditions:
        """What the slot's transmissions meet, if they occupy this grid at that rank."""

    def during_by_rank(self, occupied: Floats) -> Conditions:
        """The same for each rank, by (ranks, lanes, subbands). A retransmission need not have the latest rank."""
        return self.during(occupied)[None]

    def drawn(self) -> Conditions:
        """The slot as the encoder made it, with all ranks. The envelope is computed from this."""
        return self.before()


class LinkInterface(Protocol):
    """One allocator's links. In each slot, `make_offer` fills `offer`, and then `carry` fills `delivery`."""

    offer: Offer
    delivery: Delivery

    def make_offer(self, slot: int, share: float) -> None:
        """`share` is the part of the slot that carries data: below 1 in a special slot of TDD."""

    def reported_sinr(self) -> Powers:
        """The linear SINR on which the offer rests, by (UEs of all rows, subbands). The array never changes."""

    def carry(self, slot: int, grid: Floats, queue_bits: Floats) -> None:
        """Send from the queues on an allocation by (rows, users, subbands)."""

    def rest(self) -> None:
        """In an uplink slot, in place of the two calls: nothing is offered, and nothing is delivered."""

    def transmissions(self) -> Transmissions:
        """The transport blocks of the slot that was last carried. Only a trace asks for them."""


class LinkModel(LinkInterface):
    """The base of the links that `link.model` names."""

    encoder_kind: ClassVar[type[Encoder]]
    harq_places = 0
    """How many transport blocks of a UE can be under way at once; 0 on a link without HARQ."""
    attempts: Records
    """With HARQ: the transmissions of the slot that was last carried, as an array of ATTEMPT."""

    def __init__(
        self, scenario: Scenario, runs: range, encoder: Encoder, channel: ChannelView, block_size: float | None
    ) -> None:
        rows, subbands = len(runs) * scenario.cells, scenario.frame.subbands
        shape, lanes = (rows, scenario.users, subbands), rows * scenario.users
        self._channel, self._band_share = channel, scenario.frame.subband_size / scenario.frame.total
        subband_quality, grid = np.zeros(shape), np.zeros(shape)
        # With one subband, a mean or a sum over the band is the same array.
        quality = subband_quality[..., 0] if subbands == 1 else np.zeros(shape[:2])
        self._layers = encoder.layers
        self.offer = Offer(
            usable=np.ones((rows, subbands)),
            efficiency=np.zeros(shape),
            subband_quality=subband_quality,
            quality=quality,
            rank=np.ones(shape[:2]),
            returned_bits=np.zeros(0),
        )
        self._rank = self.offer.rank.ravel()
        self.attempts = np.empty(0, ATTEMPT)
        sent_bits = np.zeros(lanes)
        self.delivery = Delivery(
            grid=grid,
            resource=grid.ravel() if subbands == 1 else np.zeros(lanes),
            sent_bits=sent_bits,
            granted_bits=sent_bits,
            delivered_bits=np.zeros(lanes),
            lost_bits=np.zeros(lanes),
            lost_frame=np.zeros(lanes, np.int64),
            in_flight_bits=np.zeros(lanes),
            unsettled_from=np.zeros(lanes, np.int64),
            is_immediate=False,
            transport_tally=np.zeros(0, TRANSPORT_TALLY),
        )

    def reported_sinr(self) -> Powers:
        return self._channel.sinr_before()

    def rest(self) -> None:
        offer, delivery, self.attempts = self.offer, self.delivery, self.attempts[:0]
        for array in (
            offer.usable,
            offer.efficiency,
            offer.subband_quality,
            offer.quality,
            delivery.grid,
            delivery.resource,
        ):
            array.fill(0)
        for bits in (delivery.sent_bits, delivery.delivered_bits, delivery.lost_bits):
            bits.fill(0)

    def transmissions(self) -> Transmissions:
        """Those of a link without retransmissions and padding. It knows no MCS."""
        delivery = self.delivery
        is_sent = delivery.sent_bits > 0
        return Transmissions(
            mcs=np.full(len(is_sent), np.nan),
            acknowledged=np.where(is_sent, delivery.delivered_bits > 0, np.nan),
            size_bits=delivery.sent_bits.copy(),
            new_resource=delivery.resource * is_sent,
            retransmitted_resource=np.zeros(len(is_sent)),
        )

    def _update_mean_quality(self) -> None:
        if len(self._band_share) > 1:
            mean_over_band(self.offer.subband_quality, self._band_share, self.offer.quality)


class Uplink:
    """The timing of feedback: when the base station receives a UE's CSI report, HARQ feedback or RLC status."""

    def __init__(self, frame: Frame) -> None:
        self._pattern = frame.tdd_pattern

    def received_in(self, slot: int, lag_slots: int) -> int:
        """The slot at whose start the base station knows what a UE found in `slot`.

        With FDD, that is `lag_slots` later. The UE transmits in the last slot of the lag. With TDD, that slot may not
        be an uplink slot, and the UE then waits for the next one that is.
        """
        if self._pattern is None:
            return slot + lag_slots
        ready = slot + max(lag_slots - 1, 0)
        return ready + (2 * self._pattern)[ready % len(self._pattern) :].index("U") + 1


class ReportTimes:
    """When the UEs measure their periodic CSI reports, and when the base station receives them.

    A report that falls due in an uplink slot is measured in the next downlink slot. The first is received at once.
    """

    def __init__(self, scenario: Scenario) -> None:
        frame, link = scenario.frame, scenario.link
        self._period_slots = max(1, whole_frames(link.report_period_s, frame.duration_s))
        self._delay_slots, self._uplink = whole_frames(link.report_delay_s, frame.duration_s), Uplink(frame)
        is_downlink = (frame.downlink_share(range(2 * frame.period_frames)) > 0).tolist()
        self._wait_slots: list[int] = [is_downlink[slot:].index(True) for slot in range(frame.period_frames)]
        """From each slot of the TDD pattern to the first that carries data."""

    def _measured_in(self, period: int) -> int:
        due = period * self._period_slots
        return due + self._wait_slots[due % len(self._wait_slots)]

    def is_measured(self, slot: int) -> bool:
        """Whether a report is measured in this slot."""
        return slot == self._measured_in(slot // self._period_slots)

    def received_in(self, slot: int) -> int:
        """The slot at whose start the base station has the report that is measured in `slot`."""
        return slot if slot == self._measured_in(0) else self._uplink.received_in(slot, self._delay_slots)

    def latest_received(self, slot: int) -> int:
        """When the report that the base station uses in this downlink slot was measured."""
        period = max(slot - self._delay_slots, 0) // self._period_slots
        while period and self.received_in(self._measured_in(period)) > slot:
            period -= 1
        return self._measured_in(period)
