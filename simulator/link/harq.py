"""HARQ with chase combining, and outer-loop link adaptation (OLLA), for the real link.

A UE's whole allocation in a slot is one transport block. After n attempts, its SINR is the sum of their
effective SINRs. A block that fails is sent again on the same REs, in the first slot after its NACK is received that
has room for it. Without TDD that is always one round trip later.

Blocks are kept in a ring buffer, at the *place* of the slot of their first attempt.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers, Seeds, direct_kernel, inlined, mix
from simulator.common.records import Delivery, Offer, Powers, Records
from simulator.link.adaptation import choose_mcs, data_bits_of, effective_sinr, list_subbands
from simulator.link.mcs import McsTable, error_probability

Flags = NDArray[np.bool_]
TRANSPORT_BLOCK = np.dtype(
    [
        ("data_bits", float),
        ("size_bits", float),  # with padding
        ("combined_sinr", float),  # the sum over its attempts: chase combining
        ("first_slot", np.int32),
        ("due_slot", np.int32),  # of its next attempt, at the earliest
        ("mcs", np.int16),
        ("rank", np.int8),  # a retransmission keeps it
        ("failures", np.int8),
        ("is_transmitted", bool),  # in this slot
        ("is_pending", bool),
        ("first_feedback", np.int8),  # for OLLA to read
    ],
    align=True,
)
ATTEMPT = np.dtype(
    [
        ("lane", np.int32),
        ("place", np.int32),  # of its block in the ring
        ("is_new", bool),  # whether it is the block's first
        ("result", np.int8),
    ],
    align=True,
)
TO_BE_RETRANSMITTED, DELIVERED, LOST = 0, 1, 2  # the results of an attempt
NEVER_DUE = 2**62
NO_FEEDBACK, ACK, NACK = 0, 1, 2
LARGEST_OFFSET_DB = 30.0
DB = 10 / math.log(10)


class Harq(NamedTuple):
    """The state of HARQ: the transport blocks under way in all lanes, and the constants that the kernels need."""

    blocks: Records
    """By (place in the ring, lanes)."""
    held: Floats
    """The REs that each block lies on, by (place in the ring, lanes, subbands)."""
    parts: Floats
    subband_size: Floats
    error_seeds: Seeds
    burst_ends: Integers
    """For each lane, the slot in which OLLA receives the NACK that began its latest burst of failures."""
    due_slot: Integers
    """For each place, the earliest of its blocks' due slots. Only places that are due need a look."""
    most_attempts: int


class McsInputs(NamedTuple):
    """What a block's MCS is chosen from."""

    table: McsTable
    reported: Powers
    """The SINR of the latest CSI report, linear, by (lanes, subbands)."""
    offset_db: Floats
    """The OLLA offset that is subtracted from it, by (lanes)."""


@direct_kernel
def update_olla(blocks: Records, top_mcs: int, up_db: float, down_db: float, offset_db: Floats) -> None:
    """Move the OLLA offsets, by (lanes), for the blocks whose first HARQ feedback arrives now.

    The offset rises by `up_db` after a NACK, and falls by `down_db` after an ACK. It therefore settles where the BLER
    is down / (up + down). It does not rise at the lowest MCS or fall at the highest, where that would change nothing.
    """
    for lane in range(len(blocks)):
        block = blocks[lane]
        if block["first_feedback"] == NACK and block["mcs"] > 0:
            offset_db[lane] = min(offset_db[lane] + up_db, LARGEST_OFFSET_DB)
        elif block["first_feedback"] == ACK and block["mcs"] < top_mcs:
            offset_db[lane] = max(offset_db[lane] - down_db, -LARGEST_OFFSET_DB)
        block["first_feedback"] = NO_FEEDBACK


@direct_kernel
def choose_retransmissions(slot: int, share: float, harq: Harq, free: Floats, has_last_attempt: Flags) -> None:
    """Choose the blocks that are due, oldest first, as far as their resource is `free`, by (rows, subbands).

    A user makes at most one last attempt in a slot, because a delivery can report one loss for it.
    """
    blocks, held, subband_size = harq.blocks, harq.held, harq.subband_size
    users = blocks.shape[1] // len(free)
    free.fill(share + 1e-6)
    has_last_attempt.fill(False)
    for age in range(len(blocks), 0, -1):
        place = (slot - age) % len(blocks)
        if harq.due_slot[place] > slot:
            continue
        for lane in range(blocks.shape[1]):
            block, row = blocks[place, lane], lane // users
            if not block["is_pending"] or block["due_slot"] > slot:
                continue
            is_last = block["failures"] == harq.most_attempts - 1
            fits = not (is_last and has_last_attempt[lane])
            for subband in range(len(subband_size)):
                fits &= held[place, lane, subband] <= free[row, subband] * subband_size[subband]
            if fits:
                block["is_transmitted"] = True
                has_last_attempt[lane] |= is_last
                for subband in range(len(subband_size)):
                    free[row, subband] -= held[place, lane, subband] / subband_size[subband]


@direct_kernel
def place_retransmissions(slot: int, share: float, harq: Harq, occupied: Floats, room: Floats) -> None:
    """Start `occupied` with the retransmissions, and set `room` to the share of each subband that is left."""
    blocks, held, subband_size = harq.blocks, harq.held, harq.subband_size
    users = occupied.shape[1]
    occupied.fill(0)
    room.fill(share)
    for age in range(1, len(blocks) + 1):
        place = (slot - age) % len(blocks)
        if harq.due_slot[place] > slot:
            continue
        for lane in range(blocks.shape[1]):
            if blocks[place, lane]["is_transmitted"]:
                row, user = divmod(lane, users)
                for subband in range(len(subband_size)):
                    occupied[row, user, subband] += held[place, lane, subband]
                    left = room[row, subband] - held[place, lane, subband] / subband_size[subband]
                    room[row, subband] = left if left > 1e-9 else 0.0


@inlined
def _has_any(amounts: Floats) -> bool:
    found = False
    for amount in amounts:
        found |= amount > 0
    return found


@direct_kernel
def send_new_blocks(
    slot: int, grants: Floats, queue_bits: Floats, offer: Offer, mcs_inputs: McsInputs, harq: Harq, delivery: Delivery
) -> None:
    """Turn each user's grant into a new transport block."""
    table, reported, offset_db = mcs_inputs
    blocks, held, parts, place = harq.blocks, harq.held, harq.parts, slot % len(harq.blocks)
    occupied, sent_bits = delivery.grid, delivery.sent_bits
    rows, users, subbands = grants.shape
    harq.due_slot[place] = slot
    for row in range(rows):
        for user in range(users):
            lane, resource = row * users + user, 0.0
            sent_bits[lane] = 0.0
            if queue_bits[lane] == 0 or offer.quality[row, user] == 0 or not _has_any(grants[row, user]):
                continue
            if blocks[place, lane]["is_pending"]:  # it has waited for a whole ring, so the user has no place free
                continue
            for subband in range(subbands):
                held[place, lane, subband] = grants[row, user, subband]
                occupied[row, user, subband] += held[place, lane, subband]
                resource += held[place, lane, subband]
            if resource > 0:
                block = blocks[place, lane]
                count = list_subbands(reported[lane], held[place, lane], math.exp(-offset_db[lane] / DB), parts)
                block["mcs"] = max(choose_mcs(parts, count, table), 0)  # the lowest is worth a try
                block["rank"] = offer.rank[row, user]
                block["size_bits"] = block["rank"] * resource * table.efficiency[block["mcs"]]
                block["data_bits"] = data_bits_of(block["size_bits"], queue_bits[lane])
                block["combined_sinr"], block["first_slot"], block["failures"] = 0.0, slot, 0
                block["is_pending"] = block["is_transmitted"] = True
                sent_bits[lane] = block["data_bits"]


@inlined
def _fails(slot: int, place: int, lane: int, sinr: Powers, table: McsTable, harq: Harq) -> bool:
    """Whether an attempt fails. Its random draw depends on the run, the slot and the UE, and not on the allocator."""
    block, users = harq.blocks[place, lane], sinr.shape[1] // len(harq.error_seeds)
    count = list_subbands(sinr[block["rank"] - 1, lane], harq.held[place, lane], 1.0, harq.parts)
    block["combined_sinr"] += effective_sinr(harq.parts, count, table.beta[block["mcs"]])
    margin_db = DB * math.log(block["combined_sinr"]) - table.threshold_db[block["mcs"]]
    bits = mix(mix(harq.error_seeds[lane // users], slot), lane % users * 16 + block["failures"])
    return bool((bits >> np.uint64(11)) * 2.0**-53 < error_probability(margin_db, block["size_bits"]))


@inlined
def _count_first_attempt(slot: int, feedback_slot: int, lane: int, failed: bool, harq: Harq, tally: Records) -> None:
    tally[lane]["blocks"] += 1
    tally[lane]["first_failures"] += failed
    if failed and slot >= harq.burst_ends[lane]:
        harq.burst_ends[lane] = feedback_slot
        tally[lane]["bursts"] += 1


@inlined
def _end(block: Any, lane: int, is_lost: bool, delivery: Delivery) -> None:
    counts = delivery.transport_tally[lane]
    block["is_pending"] = False
    counts["ended"] += 1
    counts["attempts"] += block["failures"] if is_lost else block["failures"] + 1
    if is_lost:
        delivery.lost_bits[lane], delivery.lost_frame[lane] = block["data_bits"], block["first_slot"]
        counts["lost"] += 1
    else:
        delivery.delivered_bits[lane] += block["data_bits"]


@direct_kernel
def decode_blocks(
    slot: int, feedback_slot: int, sinr: Powers, table: McsTable, harq: Harq, delivery: Delivery, attempts: Records
) -> int:
    """Decode every attempt of this slot, list them in `attempts`, and return their number.

    `sinr` is linear, by (ranks, lanes, subbands). The base station receives the results in `feedback_slot`.
    """
    blocks, count = harq.blocks, 0
    delivery.delivered_bits.fill(0)
    delivery.lost_bits.fill(0)
    for age in range(len(blocks)):
        place = (slot - age) % len(blocks)
        if harq.due_slot[place] > slot:
            continue
        harq.due_slot[place] = NEVER_DUE
        for lane in range(sinr.shape[1]):
            block = blocks[place, lane]
            if block["is_transmitted"]:
                failed = _fails(slot, place, lane, sinr, table, harq)
                attempt, count = attempts[count], count + 1
                attempt["lane"], attempt["place"], attempt["is_new"] = lane, place, block["failures"] == 0
                attempt["result"] = TO_BE_RETRANSMITTED
                if block["failures"] == 0:
                    block["first_feedback"] = NACK if failed else ACK
                    _count_first_attempt(slot, feedback_slot, lane, failed, harq, delivery.transport_tally)
                block["failures"] += failed
                block["is_transmitted"], block["due_slot"] = False, feedback_slot
                if not failed or block["failures"] == harq.most_attempts:
                    attempt["result"] = LOST if failed else DELIVERED
                    _end(block, lane, failed, delivery)
            if block["is_pending"]:
                harq.due_slot[place] = min(harq.due_slot[place], block["due_slot"])
    return count


@direct_kernel
def advance_unsettled(slot: int, blocks: Records, delivery: Delivery) -> None:
    """Move each lane on to the first slot whose block has not ended yet."""
    unsettled_from, in_flight_bits = delivery.unsettled_from, delivery.in_flight_bits
    for lane in range(len(unsettled_from)):
        while unsettled_from[lane] <= slot:
            block = blocks[unsettled_from[lane] % len(blocks), lane]
            if block["is_pending"] and block["first_slot"] == unsettled_from[lane]:
                break
            unsettled_from[lane] += 1
        in_flight_bits[lane] += delivery.sent_bits[lane] - delivery.delivered_bits[lane] - delivery.lost_bits[lane]
        if unsettled_from[lane] > slot:  # so that rounding does not add up
            in_flight_bits[lane] = 0.0


class HarqProcesses:
    """Each UE's limited number of stop-and-wait processes (TS 38.321, 5.3.2).

    A transport block holds a process from its first attempt until the base station receives the feedback of its last.
    A UE whose processes are all held is offered nothing, but its retransmissions go on.
    """

    def __init__(self, processes: int, lanes: int) -> None:
        self._free = np.full(lanes, processes)
        self._releases: deque[tuple[int, NDArray[np.int32]]] = deque()
        """When feedback is received, and the lane of each block that it ends."""

    def hold(self, attempts: Records, feedback_slot: int) -> None:
        """Take in the attempts of one slot."""
        lanes = attempts["lane"]
        self._free[lanes[attempts["is_new"]]] -= 1  # a lane has at most one new block in a slot
        self._releases.append((feedback_slot, lanes[attempts["result"] != TO_BE_RETRANSMITTED]))

    def restrict(self, slot: int, offer: Offer) -> None:
        """Set the rates of the UEs without a free process to 0."""
        while self._releases and self._releases[0][0] <= slot:
            self._free += np.bincount(self._releases.popleft()[1], minlength=len(self._free))
        if not self._free.all():
            is_stalled = (self._free == 0).reshape(offer.rank.shape)
            offer.efficiency[is_stalled] = offer.subband_quality[is_stalled] = 0
