"""Transport blocks on the real link: choosing a scheme, decoding, and repeating.

A user's whole allocation in a frame is one block. HARQ is synchronous: a block that fails is sent
again one round trip later, on the same resource. So retransmissions never collide with each other.
Blocks are kept in a ring, at the place of the frame of their first attempt.
"""

import math
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, Integers, Seeds, direct_kernel, inlined, mix
from simulator.decibels import Powers
from simulator.link.mcs import McsTable, error_probability
from simulator.link.schemes import choose_scheme, data_bits_of, effective_sinr, gather
from simulator.records import Delivery, Offer, Records

TRANSPORT_BLOCK = np.dtype(
    [
        ("data_bits", float),
        ("size_bits", float),  # with padding
        ("combined_sinr", float),  # the sum over its attempts: chase combining
        ("scheme", np.int16),
        ("is_pending", bool),
        ("first_result", np.int8),  # for the outer loop to read
    ],
    align=True,
)
NO_RESULT, ACK, NACK = 0, 1, 2
LARGEST_OFFSET_DB = 30.0
DB = 10 / math.log(10)


class Harq(NamedTuple):
    """The transport blocks under way, and their rules."""

    blocks: Records
    """By (place in the ring, lanes)."""
    held: Floats
    """The resource that each block lies on, by (place in the ring, lanes, subbands)."""
    parts: Floats
    subband_size: Floats
    error_seeds: Seeds
    burst_ends: Integers
    """For each lane, the frame in which the outer loop hears of the failure that began its latest burst."""
    round_trip_frames: int
    attempts: int


class Adaptation(NamedTuple):
    """What a block's scheme is chosen from."""

    table: McsTable
    reported: Powers
    """The latest report, by (lanes, subbands)."""
    offset_db: Floats
    """The outer loop's caution, for each lane."""


@direct_kernel
def adjust_offsets(blocks: Records, top_scheme: int, up_db: float, down_db: float, offset_db: Floats) -> None:
    """The outer loop, for the blocks whose first result arrives now. It stops where the schemes end."""
    for lane in range(len(blocks)):
        block = blocks[lane]
        if block["first_result"] == NACK and block["scheme"] > 0:
            offset_db[lane] = min(offset_db[lane] + up_db, LARGEST_OFFSET_DB)
        elif block["first_result"] == ACK and block["scheme"] < top_scheme:
            offset_db[lane] = max(offset_db[lane] - down_db, -LARGEST_OFFSET_DB)
        block["first_result"] = NO_RESULT


@direct_kernel
def place_retransmissions(frame: int, harq: Harq, occupied: Floats, room: Floats) -> None:
    """Start `occupied` with this frame's retransmissions, and set `room` to the share of each subband that is left."""
    blocks, held, subband_size = harq.blocks, harq.held, harq.subband_size
    users = occupied.shape[1]
    occupied.fill(0)
    room.fill(1)
    for attempt in range(1, harq.attempts):
        place = (frame - attempt * harq.round_trip_frames) % len(blocks)
        for lane in range(blocks.shape[1]):
            if blocks[place, lane]["is_pending"]:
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
    frame: int, grants: Floats, queue_bits: Floats, offer: Offer, adaptation: Adaptation, harq: Harq, delivery: Delivery
) -> None:
    """Turn each user's grant into a new transport block."""
    table, reported, offset_db = adaptation
    blocks, held, parts, place = harq.blocks, harq.held, harq.parts, frame % len(harq.blocks)
    occupied, sent_bits = delivery.grid, delivery.sent_bits
    rows, users, subbands = grants.shape
    for row in range(rows):
        for user in range(users):
            lane, resource = row * users + user, 0.0
            sent_bits[lane] = 0.0
            if queue_bits[lane] == 0 or offer.quality[row, user] == 0 or not _has_any(grants[row, user]):
                continue
            for subband in range(subbands):
                held[place, lane, subband] = grants[row, user, subband]
                occupied[row, user, subband] += held[place, lane, subband]
                resource += held[place, lane, subband]
            if resource > 0:
                block = blocks[place, lane]
                count = gather(reported[lane], held[place, lane], math.exp(-offset_db[lane] / DB), parts)
                block["scheme"] = max(choose_scheme(parts, count, table), 0)  # the lowest is worth a try
                block["size_bits"] = resource * table.efficiency[block["scheme"]]
                block["data_bits"] = data_bits_of(block["size_bits"], queue_bits[lane])
                block["combined_sinr"], block["is_pending"] = 0.0, True
                sent_bits[lane] = block["data_bits"]


@direct_kernel
def decode_blocks(frame: int, sinr: Powers, table: McsTable, harq: Harq, delivery: Delivery) -> None:
    """Decide every attempt of this frame. Its luck depends on the run, frame and user, not on the allocator."""
    blocks, held, parts, error_seeds = harq.blocks, harq.held, harq.parts, harq.error_seeds
    delivered_bits, lost_bits = delivery.delivered_bits, delivery.lost_bits
    users = len(sinr) // len(error_seeds)
    delivered_bits.fill(0)
    lost_bits.fill(0)
    for attempt in range(harq.attempts):
        place = (frame - attempt * harq.round_trip_frames) % len(blocks)
        for lane in range(len(sinr)):
            block, counts = blocks[place, lane], delivery.transport_tally[lane]
            if not block["is_pending"]:
                continue
            count = gather(sinr[lane], held[place, lane], 1.0, parts)
            block["combined_sinr"] += effective_sinr(parts, count, table.beta[block["scheme"]])
            margin_db = DB * math.log(block["combined_sinr"]) - table.threshold_db[block["scheme"]]
            bits = mix(mix(error_seeds[lane // users], frame), lane % users * 16 + attempt)
            failed = (bits >> np.uint64(11)) * 2.0**-53 < error_probability(margin_db, block["size_bits"])
            if attempt == 0:
                block["first_result"] = NACK if failed else ACK
                counts["blocks"] += 1
                counts["first_failures"] += failed
                if failed and frame >= harq.burst_ends[lane]:
                    harq.burst_ends[lane] = frame + harq.round_trip_frames
                    counts["bursts"] += 1
            if failed and attempt + 1 < harq.attempts:
                continue
            block["is_pending"] = False
            counts["ended"] += 1
            counts["attempts"] += attempt + 1
            if failed:
                lost_bits[lane] = block["data_bits"]
                counts["lost"] += 1
                counts["lost_bits"] += block["data_bits"]
            else:
                delivered_bits[lane] += block["data_bits"]


@direct_kernel
def settle(frame: int, blocks: Records, delivery: Delivery) -> None:
    """Move each lane on to the first frame whose block has not ended yet."""
    unsettled_from, in_flight_bits = delivery.unsettled_from, delivery.in_flight_bits
    for lane in range(len(unsettled_from)):
        while unsettled_from[lane] <= frame and not blocks[unsettled_from[lane] % len(blocks), lane]["is_pending"]:
            unsettled_from[lane] += 1
        in_flight_bits[lane] += delivery.sent_bits[lane] - delivery.delivered_bits[lane] - delivery.lost_bits[lane]
        if unsettled_from[lane] > frame:  # so that rounding does not add up
            in_flight_bits[lane] = 0.0
