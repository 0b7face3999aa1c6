"""MAC multiplexing: the flows of a UE share one transport block in each slot.

Schedulers and queues see flows, and the link beneath sees UEs. So a UE's flows have one channel, one CQI report and
one OLLA offset. Their grants are added up into one transport block, with one MCS and one HARQ process, which is
delivered or lost as a whole.

The block's bits are divided among the flows in three steps, each in the order of the priority levels:

1. A flow that was granted enough to empty its queue is emptied, even if the block's MCS is lower than offered.
2. Each other flow gets its part of the block, in proportion to the bits that its grant was expected to carry.
3. What is left, such as the padding of a whole RBG, goes to any flow of the UE that still has data.

The last step is a simple form of logical channel prioritisation (3GPP TS 38.321); the first two are our own. The
REs count for the flow that was granted them, whoever fills them.
"""

from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, Integers, direct_kernel, inlined
from simulator.common.derived import FlowTable
from simulator.common.records import RESIDUE_BITS, Delivery, Offer, Powers, Records, Transmissions
from simulator.link.base import LinkInterface, LinkModel
from simulator.link.harq import DELIVERED, LOST
from simulator.settings.scenario import Scenario

SHARED_BY_ALL = ("usable", "returned_bits")
"""The fields of an `Offer` that have no axis for the UEs."""


class Grants(NamedTuple):
    """A slot's allocation, for the flows and summed for their UEs. Lanes are those of flows, in all rows."""

    of_flows: Floats
    """REs by (lanes, subbands)."""
    of_ues: Floats
    """REs by (UEs of all rows, subbands)."""
    first_lane: Integers
    """The lanes of UE u run from `first_lane[u]` to before `first_lane[u + 1]`."""
    by_priority: Integers
    """The lanes, with those of each UE in the order of their priority levels."""


class BlockContents(NamedTuple):
    """What each flow has in the transport block of each HARQ process of its UE."""

    bits: Floats
    """By (lanes, processes); 0 once the block has ended."""
    resource: Floats
    """REs by (lanes, processes, subbands)."""
    first_slot: Integers
    """Of the block's first attempt, by (UEs of all rows, processes)."""


@direct_kernel
def _add_up(grants: Grants, queue_bits: Floats, ue_queue_bits: Floats) -> None:
    """Fill `grants.of_ues` and `ue_queue_bits`."""
    of_flows, of_ues, first_lane, _ = grants
    of_ues.fill(0)
    ue_queue_bits.fill(0)
    for ue in range(len(of_ues)):
        for lane in range(np.uint64(first_lane[ue]), np.uint64(first_lane[ue + 1])):
            ue_queue_bits[ue] += queue_bits[lane]
            for subband in range(of_ues.shape[1]):
                of_ues[ue, subband] += of_flows[lane, subband]


@direct_kernel
def _divide_bits(
    grants: Grants,
    efficiency: Floats,
    block_bits: Floats,
    queue_bits: Floats,
    free_bits: float,
    expected_bits: Floats,
    sent_bits: Floats,
) -> None:
    """Fill `sent_bits` by the three steps above. `efficiency` and `block_bits` are by UE, and the rest by lane.

    A remainder of less than `free_bits` leaves its queue too, as it does without flows.
    """
    sent_bits.fill(0)
    for ue in range(len(block_bits)):
        if block_bits[ue] == 0:
            continue
        start, stop = grants.first_lane[ue], grants.first_lane[ue + 1]
        left_bits, all_expected, others_expected = block_bits[ue], 0.0, 0.0
        for place in range(start, stop):
            lane, expected = grants.by_priority[place], 0.0
            for subband in range(efficiency.shape[1]):
                expected += grants.of_flows[lane, subband] * efficiency[ue, subband]
            all_expected += expected
            if expected > 0 and expected >= queue_bits[lane] - free_bits:
                sent_bits[lane], expected = min(queue_bits[lane], left_bits), 0.0
                left_bits -= sent_bits[lane]
            expected_bits[lane] = expected
            others_expected += expected
        if others_expected > 0:
            scale = min(block_bits[ue] / all_expected, left_bits / others_expected)
            for lane in range(start, stop):
                bits = min(scale * expected_bits[lane], queue_bits[lane] - sent_bits[lane])
                sent_bits[lane] += bits
                left_bits -= bits
        for place in range(start, stop):
            lane = grants.by_priority[place]
            if left_bits > RESIDUE_BITS:
                bits = min(left_bits, queue_bits[lane] - sent_bits[lane])
                sent_bits[lane] += bits
                left_bits -= bits
            if sent_bits[lane] > 0 and sent_bits[lane] > queue_bits[lane] * (1 - 1e-13) - free_bits:
                sent_bits[lane] = queue_bits[lane]


@inlined
def _part_of(occupied: float, grants: Grants, ue: int, lane: int, subband: int) -> float:
    """A flow's part of the REs that its UE's new block occupies on a subband."""
    granted = grants.of_flows[lane, subband]
    return float(occupied * (granted / grants.of_ues[ue, subband])) if granted > 0 and occupied > 0 else 0.0


@direct_kernel
def _divide_resource(grants: Grants, ue_resource: Floats, ue_grid: Floats, grid: Floats, resource: Floats) -> None:
    """Fill the flows' `grid` and `resource`, on a link without retransmissions."""
    grid.fill(0)
    resource.fill(0)
    for ue in range(len(ue_grid)):
        if ue_resource[ue] > 0:
            for lane in range(grants.first_lane[ue], grants.first_lane[ue + 1]):
                for subband in range(grid.shape[1]):
                    grid[lane, subband] = _part_of(ue_grid[ue, subband], grants, ue, lane, subband)
                    resource[lane] += grid[lane, subband]


@direct_kernel
def _note_new_blocks(
    slot: int, attempts: Records, grants: Grants, ue_grid: Floats, sent_bits: Floats, contents: BlockContents
) -> None:
    """Store each flow's bits and REs in the new blocks. `ue_grid` has all occupied REs, and is left with theirs."""
    for attempt in attempts:
        if not attempt["is_new"]:
            ue, process = attempt["lane"], attempt["place"]
            for lane in range(grants.first_lane[ue], grants.first_lane[ue + 1]):
                for subband in range(ue_grid.shape[1]):
                    ue_grid[ue, subband] -= contents.resource[lane, process, subband]
    for attempt in attempts:
        if attempt["is_new"]:
            ue, process = attempt["lane"], attempt["place"]
            contents.first_slot[ue, process] = slot
            for lane in range(grants.first_lane[ue], grants.first_lane[ue + 1]):
                contents.bits[lane, process] = sent_bits[lane]
                for subband in range(ue_grid.shape[1]):
                    contents.resource[lane, process, subband] = _part_of(
                        ue_grid[ue, subband], grants, ue, lane, subband
                    )


@direct_kernel
def _pass_on_results(
    slot: int, attempts: Records, first_lane: Integers, contents: BlockContents, grid: Floats, delivery: Delivery
) -> None:
    """Fill the flows' `delivery` from this slot's attempts. `grid` is its grid, by (lanes, subbands)."""
    grid.fill(0)
    delivery.resource.fill(0)
    delivery.delivered_bits.fill(0)
    delivery.lost_bits.fill(0)
    for attempt in attempts:
        ue, process = attempt["lane"], attempt["place"]
        for lane in range(first_lane[ue], first_lane[ue + 1]):
            for subband in range(grid.shape[1]):
                grid[lane, subband] += contents.resource[lane, process, subband]
                delivery.resource[lane] += contents.resource[lane, process, subband]
            if contents.bits[lane, process] == 0:
                continue
            if attempt["result"] == DELIVERED:
                delivery.delivered_bits[lane] += contents.bits[lane, process]
                contents.bits[lane, process] = 0.0
            elif attempt["result"] == LOST:
                delivery.lost_bits[lane] = contents.bits[lane, process]
                delivery.lost_frame[lane] = contents.first_slot[ue, process]
                contents.bits[lane, process] = 0.0
            # Each flow is delivered in order on its own, so it waits only for blocks that hold bits of it.
            in_flight_bits, oldest_slot = 0.0, slot + 1
            for other in range(contents.bits.shape[1]):
                if contents.bits[lane, other] > 0:
                    in_flight_bits += contents.bits[lane, other]
                    oldest_slot = min(oldest_slot, contents.first_slot[ue, other])
            delivery.in_flight_bits[lane], delivery.unsettled_from[lane] = in_flight_bits, oldest_slot
    for lane in range(len(grid)):
        if delivery.in_flight_bits[lane] == 0:
            delivery.unsettled_from[lane] = slot + 1


class Multiplexer(LinkInterface):
    """Wraps a link of UEs, and is a link of their flows.

    Args:
        inner: the link of the UEs.
        flows: the flows of a cell.
        whole_bytes: whether the link sends the last fraction of a byte of a queue along with the rest.
    """

    def __init__(self, inner: LinkModel, flows: FlowTable, whole_bytes: bool) -> None:
        rows, ues, subbands = inner.delivery.grid.shape
        lanes, shape = rows * len(flows), (rows, len(flows), subbands)
        self._inner, self._ue = inner, flows.ue
        self._free_bits = 8.0 if whole_bytes else RESIDUE_BITS
        ue_of_lane = (ues * np.arange(rows)[:, None] + flows.ue).ravel()
        self._first_lane = np.searchsorted(ue_of_lane, np.arange(rows * ues + 1))
        self._by_priority = np.lexsort((np.tile(flows.priority_level, rows), ue_of_lane))
        self._ue_grants, self._ue_queue_bits = np.zeros((rows, ues, subbands)), np.zeros(rows * ues)
        self._expected_bits = np.zeros(lanes)

        of_ues = {name: array for name, array in inner.offer._asdict().items() if name not in SHARED_BY_ALL}
        self.offer: Offer = inner.offer._replace(**{name: a.take(flows.ue, axis=1) for name, a in of_ues.items()})
        self._offered = [(array, getattr(self.offer, name)) for name, array in of_ues.items()]
        sent_bits = np.zeros(lanes)
        self.delivery = inner.delivery._replace(
            grid=np.zeros(shape),
            resource=np.zeros(lanes),
            sent_bits=sent_bits,
            granted_bits=sent_bits,
            delivered_bits=sent_bits if inner.delivery.is_immediate else np.zeros(lanes),
            lost_bits=np.zeros(lanes),
            lost_frame=np.zeros(lanes, np.int64),
            in_flight_bits=np.zeros(lanes),
            unsettled_from=np.zeros(lanes, np.int64),
        )
        processes = inner.harq_places
        self._contents = BlockContents(
            bits=np.zeros((lanes, processes)),
            resource=np.zeros((lanes, processes, subbands)),
            first_slot=np.zeros((rows * ues, processes), np.int64),
        )

    def _copy_offer(self) -> None:
        for of_ues, of_flows in self._offered:
            of_ues.take(self._ue, axis=1, out=of_flows, mode="clip")  # that mode writes without a buffer

    def make_offer(self, frame: int, share: float) -> None:
        self._inner.make_offer(frame, share)
        self._copy_offer()

    def reported_sinr(self) -> Powers:
        return self._inner.reported_sinr()

    def carry(self, frame: int, grid: Floats, queue_bits: Floats) -> None:
        inner, delivery, by_lane = self._inner, self.delivery, (-1, grid.shape[2])
        of_flows = np.ascontiguousarray(grid).reshape(by_lane)
        grants = Grants(of_flows, self._ue_grants.reshape(by_lane), self._first_lane, self._by_priority)
        _add_up.call(grants, queue_bits, self._ue_queue_bits)
        inner.carry(frame, self._ue_grants, self._ue_queue_bits)
        efficiency, block_bits = inner.offer.efficiency.reshape(by_lane), inner.delivery.sent_bits
        _divide_bits.call(
            grants, efficiency, block_bits, queue_bits, self._free_bits, self._expected_bits, delivery.sent_bits
        )
        ue_grid, flow_grid = inner.delivery.grid.reshape(by_lane), delivery.grid.reshape(by_lane)
        if delivery.is_immediate:
            _divide_resource.call(grants, inner.delivery.resource, ue_grid, flow_grid, delivery.resource)
        else:
            _note_new_blocks.call(frame, inner.attempts, grants, ue_grid.copy(), delivery.sent_bits, self._contents)
            _pass_on_results.call(frame, inner.attempts, self._first_lane, self._contents, flow_grid, delivery)

    def transmissions(self) -> Transmissions:
        return self._inner.transmissions()

    def rest(self) -> None:
        self._inner.rest()
        self._copy_offer()
        delivery = self.delivery
        for resource in (delivery.grid, delivery.resource):
            resource.fill(0)
        for bits in (delivery.sent_bits, delivery.delivered_bits, delivery.lost_bits):
            bits.fill(0)


def multiplexed(link: LinkModel, scenario: Scenario) -> LinkInterface:
    """The link of the scenario's flows. Where each UE has one, that is the link of the UEs itself."""
    if not scenario.has_several_flows:
        return link
    return Multiplexer(link, FlowTable(scenario), whole_bytes=scenario.link.uses_mcs_table)
