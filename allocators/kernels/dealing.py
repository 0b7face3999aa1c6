"""Dealing out subbands, or their blocks, by a priority for each user and subband.

Each turn goes to the highest priority among the subbands that have room. A priority may fall as
its user is served, by one of the rules below.
"""

import math
from typing import NamedTuple

import numpy as np

from allocators.kernels.curves import HUGE, NONE
from allocators.kernels.frame import Floats, Seeds
from allocators.kernels.ranking import mix
from allocators.plumbing.jit import inlined, kernel

# A priority falls by nothing, by 1 a turn, by the amount served, or by strength x ln(1 + served / history).
NEVER, BY_TURN, BY_AMOUNT, BY_LOG = range(4)
CRUMB = 1e-14  # this share of a backlog or a subband is rounding


class Rules(NamedTuple):
    unit: float  # the block size, or 0
    whole_subbands: bool
    one_block_a_turn: bool  # otherwise a turn lasts until the queue is empty or the subband is full
    max_users: int
    fall: int
    strength: float


@inlined
def _leader(keys: Floats, subband: int, fallen: Floats, tie_rank: Floats) -> tuple[int, float]:
    """The user with the highest priority on a subband, and that priority; NONE if nobody can use it."""
    best, top = 0, NONE
    for user in range(len(fallen)):
        key = keys[subband, user] - fallen[user]
        if key > top or (key == top and tie_rank[user] > tie_rank[best]):
            best, top = user, key
    return best, top


@inlined
def _admit(keys: Floats, fallen: Floats, tie_rank: Floats, max_users: int) -> None:
    """Leave only the users whose best subbands have the highest priorities."""
    best_key = np.full((1, len(fallen)), NONE)
    for subband in range(len(keys)):
        for user in range(len(fallen)):
            best_key[0, user] = max(best_key[0, user], keys[subband, user])
    for _ in range(max_users):
        user, _ = _leader(best_key, 0, fallen, tie_rank)
        best_key[0, user] = NONE
    for user in range(len(fallen)):
        if best_key[0, user] > NONE:
            fallen[user] = np.inf


@inlined
def _turn(rules: Rules, needed: float, room: float) -> float:
    """The resource that one turn hands out."""
    if rules.whole_subbands:
        return room
    if rules.unit == 0:
        return min(needed, room)
    blocks = 1.0 if rules.one_block_a_turn else np.ceil(needed / rules.unit * (1 - CRUMB))
    return float(min(blocks, np.rint(room / rules.unit)) * rules.unit)


@kernel
def deal(
    quality: Floats,
    backlog: Floats,
    subband_size: Floats,
    tie_seeds: Seeds,
    priority: Floats,
    history: Floats,
    rules: Rules,
    out: Floats,
) -> bool:
    """`quality`, `priority` and `out` are (rows, users, subbands). False if a priority that counts is NaN."""
    rows, users, subbands = quality.shape
    keys = np.empty((subbands, users))
    fallen, served, tie_rank = np.empty(users), np.empty(users), np.empty(users)  # `fallen` is inf once a user is done
    room, top, leader = np.empty(subbands), np.empty(subbands), np.empty(subbands, np.int64)
    for row in range(rows):
        queued = backlog[row if len(backlog) > 1 else 0]
        for user in range(users):
            fallen[user] = served[user] = 0.0
            tie_rank[user] = mix(tie_seeds[row], user) >> np.uint64(11)
            for subband in range(subbands):
                usable = (quality[row, user, subband] > 0) & (queued[user] > 0)
                key = priority[row, user, subband]
                if usable & np.isnan(key):
                    return False
                keys[subband, user] = min(max(key, -HUGE), HUGE) if usable else NONE
                out[row, user, subband] = 0.0
        if rules.max_users < users:
            _admit(keys, fallen, tie_rank, rules.max_users)
        for subband in range(subbands):
            room[subband] = subband_size[subband]
            leader[subband], top[subband] = _leader(keys, subband, fallen, tie_rank)
        # Tied subbands go in turn from a random one, or neighbouring cells would all fill the same first.
        first = int(mix(tie_seeds[row], users) % np.uint64(subbands))
        while True:
            chosen, highest = 0, NONE
            for step in range(first, first + subbands):
                subband = step if step < subbands else step - subbands
                if top[subband] > highest:
                    chosen, highest = subband, top[subband]
            if highest == NONE:
                break
            user = leader[chosen]
            rate = quality[row, user, chosen]
            amount = _turn(rules, (queued[user] - served[user]) / rate, room[chosen])
            out[row, user, chosen] += amount
            served[user] += amount * rate
            room[chosen] -= amount
            before = fallen[user]
            if served[user] >= queued[user] * (1 - CRUMB) or amount == 0:
                fallen[user] = np.inf
            elif rules.fall == BY_TURN:
                fallen[user] += 1
            elif rules.fall == BY_AMOUNT:
                fallen[user] = served[user]
            elif rules.fall == BY_LOG:
                fallen[user] = rules.strength * math.log1p(served[user] / history[row, user])
            if room[chosen] <= max(rules.unit / 2, CRUMB * subband_size[chosen]):
                top[chosen] = NONE
            if fallen[user] != before:
                for subband in range(subbands):
                    if leader[subband] == user and top[subband] > NONE:
                        leader[subband], top[subband] = _leader(keys, subband, fallen, tie_rank)
    return True
