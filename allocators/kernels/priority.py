"""Serving users in the order of their priorities: on a flat band, or subband by subband.

With subbands (RBGs), each *turn* goes to the highest priority among the pairs of a user and a subband with room. A
user's priorities may fall as it is served within the frame, by one of the rules below.
"""

import math
from typing import NamedTuple

import numpy as np

from allocators.kernels.curves import HUGE, NONE, load_caps
from allocators.kernels.frame import Batch, Floats, FrameView, Integers, Seeds, open_frame
from allocators.kernels.ranking import best_user, build_heap, mix, sift_down
from allocators.kernels.vectors import WIDTH, largest_difference, padded_length, pointer
from allocators.plumbing.jit import direct_kernel, inlined, kernel

FEW_USERS = 12  # a frame seldom serves more, and up to here scanning for each beats building a heap


@inlined
def _serve(frame: FrameView, user: int, left: float, in_blocks: bool) -> float:
    """Give the user what empties its queue, or what is left. Returns what is left then."""
    frame.share[user] = min(np.ceil(frame.cap[user]) if in_blocks else frame.cap[user], left)
    return float(left - frame.share[user])


@direct_kernel
def solve_by_priority(
    problems: Batch, unit: float, first_row: int, flat_priority: Floats, scratch: Floats, flat_out: Floats
) -> bool:
    """Serve whole queues on a flat band, from the highest priority down, in the problems from `first_row` on.

    `flat_priority` and `flat_out` are (rows, users) arrays, flattened. A plug-in calls this for one row at a time,
    and selecting that row costs far less here than in Python. `unit` is the block size, or 0.

    Returns:
        False if the priority of a user who can be served is NaN.
    """
    users = problems.quality.shape[1]
    unranked = 0
    for row in range(len(flat_out) // users):
        frame = open_frame(problems, first_row + row, unit, 0, scratch, flat_out)
        load_caps(frame)
        priorities, out = pointer(flat_priority, row * users), pointer(flat_out, row * users)
        for i in range(frame.padded):
            frame.key[i] = NONE
        for i in range(frame.users):
            priority, can_be_served = priorities[i], frame.cap[i] > 0
            unranked += can_be_served & np.isnan(priority)
            key = priority if priority > -HUGE else -HUGE
            frame.key[i] = key + 0.0 if can_be_served else NONE  # adding 0 makes -0 and 0 one key
        left = frame.total
        for _ in range(FEW_USERS):
            user = best_user(frame) if left > 0 else -1
            if user < 0:
                break
            left = _serve(frame, user, left, unit > 0)
            frame.key[user] = NONE
        waiting = build_heap(frame) if left > 0 else 0
        while waiting > 0 and left > 0:
            left = _serve(frame, int(frame.spare[0]), left, unit > 0)
            waiting -= 1
            frame.spare[0] = frame.spare[waiting]
            sift_down(frame, 0, waiting)
        for i in range(users):
            out[i] = frame.share[i] * frame.unit
    return unranked == 0


# A priority falls by nothing, by 1 a turn, by the amount served, or by strength x ln(1 + served / history).
NEVER, BY_TURN, BY_AMOUNT, BY_LOG = range(4)
RESIDUE = 1e-14  # so small a share of a backlog or a subband is a rounding error


class AssignmentRules(NamedTuple):
    """How `assign_subbands` gives out the subbands."""

    unit: float  # the block size, or 0
    whole_subbands: bool
    one_block_a_turn: bool  # otherwise a turn lasts until the queue is empty or the subband is full
    max_users: int  # that may be served in a frame
    fall: int  # NEVER, BY_TURN, BY_AMOUNT or BY_LOG
    strength: Floats  # by (rows, users), as the history is
    history: Floats


@inlined
def _fill(values: Floats, value: float) -> None:
    """Numba's own `fill` takes longer to compile."""
    for i in range(len(values)):
        values[i] = value


@inlined
def _leader(keys: Floats, subband: int, fallen: Floats) -> tuple[int, float]:
    """The place with the highest priority on a subband, and that priority; NONE if nobody can use it."""
    place = largest_difference(pointer(keys, subband * len(fallen)), pointer(fallen, 0), len(fallen))
    return place, keys[subband, place] - fallen[place]


@inlined
def _shuffle(seed: np.uint64, user_at: Integers) -> None:
    """Put the users in a random order (Fisher and Yates). Ties go by place, so each user's chance is the same."""
    for user in range(len(user_at)):
        place = (mix(seed, user) >> np.uint64(32)) * np.uint64(user + 1) >> np.uint64(32)
        user_at[user] = user_at[place]
        user_at[place] = user


@inlined
def _admit(keys: Floats, best_keys: Floats, fallen: Floats, max_users: int) -> None:
    """Leave only the users whose best subbands have the highest priorities."""
    _fill(best_keys[0], NONE)
    for subband in range(len(keys)):
        for place in range(len(fallen)):
            best_keys[0, place] = max(best_keys[0, place], keys[subband, place])
    for _ in range(max_users):
        place, _ = _leader(best_keys, 0, fallen)
        best_keys[0, place] = NONE
    for place in range(len(fallen)):
        if best_keys[0, place] > NONE:
            fallen[place] = np.inf


@inlined
def _turn(rules: AssignmentRules, wanted: float, rate: float, room: float) -> float:
    """The resource that one turn hands out, to a user who has `wanted` left in its queue."""
    if rules.whole_subbands:
        return room
    if rules.unit == 0:
        return min(wanted / rate, room)
    if rules.one_block_a_turn:
        return rules.unit
    return float(min(np.ceil(wanted / rate / rules.unit * (1 - RESIDUE)), np.rint(room / rules.unit)) * rules.unit)


@inlined
def _highest(top: Floats, first: int) -> int:
    """The subband with the highest priority; of several, the next from `first` on."""
    chosen, highest = first, NONE
    for step in range(first, first + len(top)):
        subband = step if step < len(top) else step - len(top)
        if top[np.uint64(subband)] > highest:
            chosen, highest = subband, top[np.uint64(subband)]
    return chosen


@inlined
def _log_of_one_plus(growth: float) -> float:
    return math.log(1 + growth) if growth > 1e-4 else math.log1p(growth)  # log1p is exact, and slower


def assign_subbands(
    quality: Floats,
    backlog: Floats,
    subband_size: Floats,
    tie_seeds: Seeds,
    priority: Floats,
    rules: AssignmentRules,
    out: Floats,
) -> bool:
    """Give out the subbands, turn by turn. False if the priority of a pair that could be served is NaN.

    Args:
        quality: of shape (rows, users, subbands), from 0 to 1.
        backlog: of shape (rows, users) or (1, users), in resource units (REs) at quality 1.
        subband_size: of shape (subbands,), in resource units.
        tie_seeds: of shape (rows,).
        priority: of the shape of `quality`.
        rules: how long a turn is, and how priorities fall.
        out: of the shape of `quality`. It receives the resource units.
    """
    _, users, subbands = quality.shape
    by_place = np.empty((subbands + 3, padded_length(users, WIDTH)))
    scratch = by_place, np.empty((2, subbands)), np.zeros(users + subbands, np.int64)
    out.fill(0)
    return _assign_subbands(quality, backlog, subband_size, tie_seeds, priority, out, *scratch, *rules)


@kernel
def _assign_subbands(
    quality: Floats,
    backlog: Floats,
    subband_size: Floats,
    tie_seeds: Seeds,
    priority: Floats,
    out: Floats,
    by_place: Floats,
    by_subband: Floats,
    indices: Integers,
    unit: float,
    whole_subbands: bool,
    one_block_a_turn: bool,
    max_users: int,
    fall: int,
    strength: Floats,
    history: Floats,
) -> bool:
    """The rules come one by one, because Numba takes longer to recognise a named tuple than to assign a frame."""
    rows, users, subbands = quality.shape
    rules = AssignmentRules(unit, whole_subbands, one_block_a_turn, max_users, fall, strength, history)
    # Users stand at shuffled *places*, and the places beyond the users are padding.
    keys, best_keys, user_at = by_place[:subbands], by_place[subbands : subbands + 1], indices[:users]
    fallen, served = by_place[subbands + 1], by_place[subbands + 2]  # `fallen` is inf once a user is done
    room, top, leader = by_subband[0], by_subband[1], indices[users:]
    for subband in range(subbands):
        _fill(keys[subband], NONE)
    for row in range(rows):
        backlog_row, unranked = row if len(backlog) > 1 else 0, False
        _shuffle(tie_seeds[row], user_at)
        _fill(fallen, 0.0)
        _fill(served, 0.0)
        for place in range(users):
            user = np.uint64(user_at[place])
            for subband in range(subbands):
                usable, key = (
                    (quality[row, user, subband] > 0) & (backlog[backlog_row, user] > 0),
                    priority[row, user, subband],
                )
                unranked |= usable & np.isnan(key)
                keys[subband, place] = min(max(key, -HUGE), HUGE) if usable else NONE
        if unranked:
            return False
        if rules.max_users < users:
            _admit(keys, best_keys, fallen, rules.max_users)
        for subband in range(subbands):
            room[subband] = subband_size[subband]
            leader[subband], top[subband] = _leader(keys, subband, fallen) if room[subband] > 0 else (0, NONE)
        # Tied subbands go in turn from a random one, or neighbouring cells would all fill the same first.
        first = int(np.int64(mix(tie_seeds[row], users) % np.uint64(subbands)))
        while True:
            chosen = _highest(top, first)
            if top[chosen] == NONE:
                break
            place = leader[chosen]
            user = np.uint64(user_at[place])
            rate, queued = quality[row, user, chosen], backlog[backlog_row, user]
            amount = _turn(rules, queued - served[place], rate, room[chosen])
            out[row, user, chosen] += amount
            served[place] += amount * rate
            room[chosen] -= amount
            if room[chosen] <= max(rules.unit / 2, RESIDUE * subband_size[chosen]):
                top[chosen] = NONE
            if served[place] >= queued * (1 - RESIDUE) or amount == 0:
                fallen[place] = np.inf
            elif rules.fall == BY_TURN:
                fallen[place] += 1
            elif rules.fall == BY_AMOUNT:
                fallen[place] = served[place]
            elif rules.fall == BY_LOG:
                growth = served[place] / rules.history[row, user]
                fallen[place] = rules.strength[row, user] * _log_of_one_plus(growth)
            else:
                continue
            for subband in range(subbands):
                if leader[subband] == place and top[subband] > NONE:
                    leader[subband], top[subband] = _leader(keys, subband, fallen)
    return True
