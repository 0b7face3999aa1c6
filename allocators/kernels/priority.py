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
    max_users: int  # UEs that may be served in a frame
    ue: Floats  # of each user, by (rows, users); without columns if each user is a UE of its own
    fall: int  # NEVER, BY_TURN, BY_AMOUNT or BY_LOG
    strength: Floats  # by (rows, users), as the history is
    history: Floats


class LeadingKeys(NamedTuple):
    """The entries before the last, of a priority that is a tuple. They are compared first, from the left."""

    keys: Floats  # finite, by (entries, rows, users, subbands)
    strength: Floats  # with which each falls by BY_LOG, by (entries, rows, users)
    positions: Floats  # one number that orders the whole tuples, by (rows, users, subbands); only for `max_users`


Tuples = tuple[Floats, Floats, Floats, Floats, Floats]
"""`LeadingKeys`; how far each entry has fallen, by (entries, users); and two rows of scratch."""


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
def _admit(keys: Floats, best_keys: Floats, fallen: Floats, max_users: int, ue: Floats, user_at: Integers) -> None:
    """Leave only the UEs whose best subbands have the highest priorities. A UE's best flow admits all its flows."""
    _fill(best_keys[0], NONE)
    for subband in range(len(keys)):
        for place in range(len(fallen)):
            best_keys[0, place] = max(best_keys[0, place], keys[subband, place])
    for _ in range(max_users):
        place, _ = _leader(best_keys, 0, fallen)
        best_keys[0, place] = NONE
        for other in range(len(ue) if place < len(ue) else 0):
            if ue[user_at[other]] == ue[user_at[place]]:
                best_keys[0, other] = NONE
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
def _drop_what_does_not_fit(
    keys: Floats, place: int, left: float, subband_size: Floats, rules: AssignmentRules
) -> None:
    """Take a user out of the subbands whose smallest grant is more than is `left` of its cap."""
    for subband in range(len(keys)):
        smallest = subband_size[subband] if rules.whole_subbands else rules.unit
        if left <= 0 or left < smallest * (1 - 1e-9):
            keys[subband, place] = NONE


@inlined
def _load_keys(
    keys: Floats,
    priority: Floats,
    quality: Floats,
    backlog: Floats,
    user_at: Integers,
    row: int,
    subband_size: Floats,
    rules: AssignmentRules,
    resource_left: Floats | None,
) -> bool:
    """Fill `keys` by (subbands, places) for one row: NONE where a user cannot be served. False on a NaN elsewhere."""
    unranked = False
    for place in range(len(user_at)):
        user = np.uint64(user_at[place])
        for subband in range(len(keys)):
            usable, key = (quality[row, user, subband] > 0) & (backlog[user] > 0), priority[row, user, subband]
            unranked |= usable & np.isnan(key)
            keys[subband, place] = min(max(key, -HUGE), HUGE) if usable else NONE
        if resource_left is not None:
            _drop_what_does_not_fit(keys, place, resource_left[row, user], subband_size, rules)
    return not unranked


@inlined
def _start_tuples(tuples: Tuples) -> None:
    for entry in range(len(tuples[3])):
        _fill(tuples[3][entry], 0.0)


@inlined
def _lower_tuple(tuples: Tuples, row: int, user: int, log_growth: float) -> None:
    _, strength, _, leading_fallen, _ = tuples
    for entry in range(len(strength)):
        leading_fallen[entry, user] = strength[entry, row, user] * log_growth


@inlined
def _keep_highest(scratch: Floats, count: int) -> None:
    """Of the candidates, those above NONE in the first row, keep the ones with the highest value in the second."""
    highest = NONE
    for i in range(count):
        highest = max(highest, scratch[1, i] if scratch[0, i] > NONE else NONE)
    for i in range(count):
        scratch[0, i] = scratch[0, i] if scratch[1, i] >= highest else NONE


@inlined
def _first_on(
    keys: Floats, subband: int, fallen: Floats, user_at: Integers, row: int, tuples: Tuples | None
) -> tuple[int, float]:
    """`_leader`, among the users whose leading entries are the highest."""
    if tuples is None:
        return _leader(keys, subband, fallen)
    leading, _, _, leading_fallen, scratch = tuples
    for place in range(len(fallen)):
        scratch[0, place] = keys[subband, place] if fallen[place] < np.inf else NONE
    for entry in range(len(leading)):
        for place in range(len(user_at)):
            user = np.uint64(user_at[place])
            scratch[1, place] = leading[entry, row, user, subband] - leading_fallen[entry, user]
        _keep_highest(scratch, len(user_at))
    return _leader(scratch, 0, fallen)


@inlined
def _next_subband(top: Floats, first: int, leader: Integers, user_at: Integers, row: int, tuples: Tuples | None) -> int:
    """`_highest`, among the subbands whose leaders have the highest leading entries."""
    if tuples is None:
        return _highest(top, first)
    leading, _, _, leading_fallen, scratch = tuples
    for subband in range(len(top)):
        scratch[0, subband] = top[subband]
    for entry in range(len(leading)):
        for subband in range(len(top)):
            user = np.uint64(user_at[leader[subband]] if top[subband] > NONE else 0)
            scratch[1, subband] = leading[entry, row, user, subband] - leading_fallen[entry, user]
        _keep_highest(scratch, len(top))
    return _highest(scratch[0, : len(top)], first)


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
    leading: LeadingKeys | None = None,
    resource_left: Floats | None = None,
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
        leading: if the priority is a tuple, its entries before the last.
        resource_left: the most REs for each user, of shape (rows, users). It is counted down.

    Numba compiles a version of its own for the last two being None, so they cost nothing unless they are given.
    """
    rows, users, subbands = quality.shape
    by_place = np.empty((subbands + 3, padded_length(users, WIDTH)))
    by_subband, indices = np.empty((2, subbands)), np.zeros(users + subbands, np.int64)
    arrays = quality, backlog, subband_size, tie_seeds, priority, out, by_place, by_subband, indices
    out.fill(0)
    tuples = None
    if leading is not None or resource_left is not None:  # both or neither, so that only two versions are compiled
        leading = leading or LeadingKeys(np.empty((0, *quality.shape)), np.empty((0, rows, users)), priority)
        resource_left = np.full((rows, users), np.inf) if resource_left is None else resource_left
        tuples = (*leading, np.empty((len(leading.keys), users)), np.empty((2, max(by_place.shape[1], subbands))))
    return _assign_subbands(*arrays, tuples, resource_left, *rules)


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
    tuples: Tuples | None,
    resource_left: Floats | None,
    unit: float,
    whole_subbands: bool,
    one_block_a_turn: bool,
    max_users: int,
    ue: Floats,
    fall: int,
    strength: Floats,
    history: Floats,
) -> bool:
    """The rules come one by one, because Numba takes longer to recognise a named tuple than to assign a frame."""
    rows, users, subbands = quality.shape
    rules = AssignmentRules(unit, whole_subbands, one_block_a_turn, max_users, ue, fall, strength, history)
    # Users stand at shuffled *places*, and the places beyond the users are padding.
    keys, best_keys, user_at = by_place[:subbands], by_place[subbands : subbands + 1], indices[:users]
    fallen, served = by_place[subbands + 1], by_place[subbands + 2]  # `fallen` is inf once a user is done
    room, top, leader = by_subband[0], by_subband[1], indices[users:]
    for subband in range(subbands):
        _fill(keys[subband], NONE)
    for row in range(rows):
        backlog_row = row if len(backlog) > 1 else 0
        _shuffle(tie_seeds[row], user_at)
        _fill(fallen, 0.0)
        _fill(served, 0.0)
        backlog_of_row = backlog[backlog_row]
        if not _load_keys(keys, priority, quality, backlog_of_row, user_at, row, subband_size, rules, resource_left):
            return False
        if tuples is not None:
            _start_tuples(tuples)
        if rules.max_users < users:
            if tuples is not None:  # admit by the whole tuple, and then go on with its last entry
                _load_keys(keys, tuples[2], quality, backlog_of_row, user_at, row, subband_size, rules, resource_left)
            _admit(keys, best_keys, fallen, rules.max_users, ue[row], user_at)
            if tuples is not None:
                _load_keys(keys, priority, quality, backlog_of_row, user_at, row, subband_size, rules, resource_left)
        for subband in range(subbands):
            room[subband] = subband_size[subband]
            leader[subband], top[subband] = 0, NONE
            if room[subband] > 0:
                leader[subband], top[subband] = _first_on(keys, subband, fallen, user_at, row, tuples)
        # Tied subbands go in turn from a random one, or neighbouring cells would all fill the same first.
        first = int(np.int64(mix(tie_seeds[row], users) % np.uint64(subbands)))
        while True:
            chosen = _next_subband(top, first, leader, user_at, row, tuples)
            if top[chosen] == NONE:
                break
            place = leader[chosen]
            user = np.uint64(user_at[place])
            rate, queued = quality[row, user, chosen], backlog[backlog_row, user]
            amount = _turn(rules, queued - served[place], rate, room[chosen])
            if resource_left is not None:
                amount = amount if rules.whole_subbands else min(amount, resource_left[row, user])
                resource_left[row, user] -= amount
                _drop_what_does_not_fit(keys, place, resource_left[row, user], subband_size, rules)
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
                if tuples is not None:
                    _lower_tuple(tuples, row, user_at[place], _log_of_one_plus(growth))
            elif resource_left is None:
                continue
            for subband in range(subbands):
                if leader[subband] == place and top[subband] > NONE:
                    leader[subband], top[subband] = _first_on(keys, subband, fallen, user_at, row, tuples)
    return True
