"""The exact fluid optimum where a user's quality differs from subband to subband.

It generalises the paper's GEA. Every user bids a price for data: its marginal utility, or less once
its queue is empty. A subband costs the highest bid x quality, and serves only users who bid that.
The (user, subband) pairs in use form a forest, and within a tree all prices keep their ratios. So
each tree is one flat problem, with one water level.

Subbands are poured in one at a time, as the root of a tree whose level rises from event to event:
a user outside matches the price (join), a queue empties, a flow falls to zero (split), or the root
is used up. Pairs without flow are cut whenever the tree is laid out. So a step of length zero can
only add a user or empty a queue, every other step raises the level, and ties cannot cause a cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from allocators.kernels.curves import FAR, NONE, demand_at, is_affine, level_at
from allocators.kernels.frame import OUT, PART, WEIGHTED_LOG, Floats, FrameView, Integers
from allocators.kernels.level import HIGH_END, LOW_END, next_guess, next_streak
from allocators.kernels.pour_order import next_subband, open_order
from allocators.kernels.vectors import aligned_floats, copy_row, largest_product, pointer, pointer_from, raise_to
from allocators.plumbing.jit import helper, inlined

NOTHING, USED_UP, SPLIT, EMPTIED = range(4)
TINY = 1e-300  # stands for a share of 0 where the marginal there is infinite
MOST_EVENTS = 1000  # for one subband, per user and subband: far above any count seen


class Forest(NamedTuple):
    subbands: int
    size: Floats
    flow: Floats  # (users, subbands): the allocation; then one cell for what is left of the root
    gain: Floats  # (subbands, padded): quality over the user's mean quality, the unit of `frame.share`
    # For each user
    bid: Floats  # the marginal for the logarithm, else its ln; of users outside the tree only
    own_start: Floats  # `frame.start`, which is shifted while the user is in the tree
    nearest: Floats  # the best gain per relative price among the tree's subbands
    degree: Integers
    subbands_of: Integers  # (users, subbands)
    # For each member of the tree. A parent comes before its children.
    member: Integers
    parent: Integers  # the member that shares `via` with it; -1 if `via` is the root
    via: Integers
    source: Integers  # the cell of `flow` from which it takes `via` over: its parent's, or the root's rest
    cheapness: Floats  # the root's price over the member's
    speed: Floats  # how fast its share grows
    intake: Floats  # how fast it takes `via` over
    below: Floats  # one place on: how fast the members below it take resource, in units of the root
    # For each subband
    subband_cheapness: Floats
    drain: Floats  # how fast the members below it take it over
    subband_degree: Integers
    users_of: Integers  # (subbands, users)


def new_forest_memory(users: int, padded: int, subbands: int) -> tuple[Floats, Integers]:
    floats = aligned_floats((subbands + 8) * padded + (users + 2) * subbands + 1)
    return floats, np.empty(5 * padded + subbands + 2 * users * subbands, np.int64)


@inlined
def open_forest(frame: FrameView, size: Floats, floats: Floats, integers: Integers) -> Forest:
    padded, subbands = frame.padded, len(size)
    after_gain = (8 + subbands) * padded
    return Forest(
        subbands=subbands,
        size=pointer(size, 0),
        bid=pointer(floats, 0),
        own_start=pointer(floats, padded),
        nearest=pointer(floats, 2 * padded),
        cheapness=pointer(floats, 3 * padded),
        speed=pointer(floats, 4 * padded),
        intake=pointer(floats, 5 * padded),
        below=pointer(floats, 6 * padded),
        gain=pointer(floats, 8 * padded),
        subband_cheapness=pointer(floats, after_gain),
        drain=pointer(floats, after_gain + subbands),
        flow=pointer(floats, after_gain + 2 * subbands),
        degree=pointer(integers, 0),
        member=pointer(integers, padded),
        parent=pointer(integers, 2 * padded),
        via=pointer(integers, 3 * padded),
        source=pointer(integers, 4 * padded),
        subband_degree=pointer(integers, 5 * padded),
        subbands_of=pointer(integers, 5 * padded + subbands),
        users_of=pointer(integers, 5 * padded + subbands + frame.users * subbands),
    )


@inlined
def _is_log(frame: FrameView) -> bool:
    return frame.form <= WEIGHTED_LOG


@inlined
def _link(frame: FrameView, forest: Forest, user: int, subband: int) -> None:
    forest.subbands_of[user * forest.subbands + forest.degree[user]] = subband
    forest.degree[user] += 1
    forest.users_of[subband * frame.users + forest.subband_degree[subband]] = user
    forest.subband_degree[subband] += 1


@inlined
def _remove(items: Integers, first: int, count: int, item: int) -> None:
    for place in range(first, first + count):
        if items[place] == item:
            items[place] = items[first + count - 1]
            break


@inlined
def _unlink(frame: FrameView, forest: Forest, user: int, subband: int) -> None:
    _remove(forest.subbands_of, user * forest.subbands, forest.degree[user], subband)
    forest.degree[user] -= 1
    _remove(forest.users_of, subband * frame.users, forest.subband_degree[subband], user)
    forest.subband_degree[subband] -= 1


@inlined
def _add_subband(frame: FrameView, forest: Forest, subband: int, cheapness: float) -> None:
    forest.subband_cheapness[subband] = cheapness
    raise_to(forest.nearest, pointer_from(forest.gain, subband * frame.padded), cheapness, frame.padded)


@inlined
def _add_member(frame: FrameView, forest: Forest, place: int, user: int, via: int, parent: int) -> None:
    cheapness = forest.gain[via * frame.padded + user] * forest.subband_cheapness[via]
    forest.member[place], forest.via[place], forest.parent[place] = user, via, parent
    forest.source[place] = (
        frame.users * forest.subbands if parent < 0 else forest.member[parent] * forest.subbands + via
    )
    forest.cheapness[place] = cheapness
    if _is_log(frame):
        forest.bid[user] = 0.0
        forest.speed[place] = frame.slope[user] * cheapness
    else:
        forest.bid[user], frame.group[user] = NONE, PART
        frame.start[user] = forest.own_start[user] - math.log(cheapness)
        forest.speed[place] = frame.slope[user]
    if frame.share[user] >= frame.cap[user]:
        forest.speed[place] = 0.0


@inlined
def _grow(frame: FrameView, forest: Forest, place: int, members: int) -> int:
    """Add all that hangs from the members at `place` and after. Returns the new number of members."""
    while place < members:
        user = forest.member[place]
        for edge in range(forest.degree[user] - 1, -1, -1):
            subband = forest.subbands_of[user * forest.subbands + edge]
            if subband == forest.via[place]:
                continue
            if forest.flow[user * forest.subbands + subband] <= 0:
                _unlink(frame, forest, user, subband)
                continue
            _add_subband(frame, forest, subband, forest.cheapness[place] / forest.gain[subband * frame.padded + user])
            for other_edge in range(forest.subband_degree[subband]):
                other = forest.users_of[subband * frame.users + other_edge]
                if other != user:
                    _add_member(frame, forest, members, other, subband, place)
                    members += 1
        place += 1
    return members


@inlined
def _restart(frame: FrameView, forest: Forest, root: int) -> int:
    """Begin the tree anew, with the users of the root."""
    copy_row(forest.nearest, pointer_from(forest.gain, root * frame.padded), frame.padded)
    forest.subband_cheapness[root] = 1.0
    members = forest.subband_degree[root]
    for place in range(members):
        _add_member(frame, forest, place, forest.users_of[root * frame.users + place], root, -1)
    return int(members)


@inlined
def _dissolve(frame: FrameView, forest: Forest, members: int, level: float) -> None:
    """The members go back outside, with the bids that they have reached."""
    for place in range(members):
        user = forest.member[place]
        if _is_log(frame):
            forest.bid[user] = 1 / (level * forest.cheapness[place])
        else:
            forest.bid[user] = frame.start[user] - forest.own_start[user] - level
            frame.start[user], frame.group[user] = forest.own_start[user], OUT


@inlined
def _next_joiner(frame: FrameView, forest: Forest) -> tuple[int, float]:
    """The user outside who first matches one of the tree's prices, and at which level; inf if nobody does."""
    if _is_log(frame):
        user = largest_product(forest.nearest, forest.bid, frame.padded)
        return user, 1 / (forest.nearest[user] * forest.bid[user])
    user, top = 0, NONE
    for i in range(frame.users):
        if forest.bid[i] > NONE and math.log(forest.nearest[i]) + forest.bid[i] > top:
            user, top = i, math.log(forest.nearest[i]) + forest.bid[i]
    return user, -top


@inlined
def _join(frame: FrameView, forest: Forest, user: int, root: int, members: int) -> None:
    via, parent = root, -1
    if forest.gain[root * frame.padded + user] != forest.nearest[user]:
        via, parent = _nearest_subband(frame, forest, user, members)
    _link(frame, forest, user, via)
    _add_member(frame, forest, members, user, via, parent)


@inlined
def _nearest_subband(frame: FrameView, forest: Forest, user: int, members: int) -> tuple[int, int]:
    """The subband below the root that gives `nearest`, and the first member that holds it: its parent."""
    for place in range(members):
        holder = forest.member[place]
        for edge in range(forest.degree[holder]):
            subband = forest.subbands_of[holder * forest.subbands + edge]
            if forest.gain[subband * frame.padded + user] * forest.subband_cheapness[subband] == forest.nearest[user]:
                return subband, place
    raise ArithmeticError("the qualities span too many decades to compare prices")


@inlined
def _first_event(frame: FrameView, forest: Forest, members: int, limit: float) -> tuple[float, int, int]:
    """How far the shares can move at their speeds, up to `limit`; what happens there; and to which member."""
    step, event, who = limit, NOTHING, 0
    for place in range(members - 1, -1, -1):
        user, via = forest.member[place], forest.via[place]
        if _is_log(frame):  # speed / cheapness, without the division
            own = frame.slope[user] if forest.speed[place] > 0 else 0.0
        else:
            own = forest.speed[place] / forest.cheapness[place]
        spending = own + forest.below[place + 1]
        forest.below[place + 1] = 0.0
        forest.below[forest.parent[place] + 1] += spending
        forest.intake[place] = spending * forest.subband_cheapness[via]
        forest.drain[via] += forest.intake[place]
        available = forest.flow[forest.source[place]]
        if available < step * forest.drain[via]:
            step, event, who = available / forest.drain[via], USED_UP if forest.parent[place] < 0 else SPLIT, place
        if frame.cap[user] - frame.share[user] < step * forest.speed[place] and is_affine(frame):
            step, event, who = max(frame.cap[user] - frame.share[user], 0.0) / forest.speed[place], EMPTIED, place
    return step, event, who


@inlined
def _advance(frame: FrameView, forest: Forest, members: int, step: float) -> None:
    """Move every share and flow on by `step`. Every `_first_event` must be followed by this."""
    for place in range(members):
        user, via, moved = forest.member[place], forest.via[place], step * forest.intake[place]
        frame.share[user] += step * forest.speed[place]
        forest.flow[user * forest.subbands + via] += moved
        rest = forest.flow[forest.source[place]] - moved
        forest.flow[forest.source[place]] = rest if rest > 0 else 0.0
        forest.drain[via] = 0.0


@inlined
def _aim_at(frame: FrameView, forest: Forest, members: int, demand: Floats) -> float:
    """Set the speeds that reach these demands in a step of 1, and return their sum."""
    speeds = 0.0
    for place in range(members):
        user = forest.member[place]
        forest.speed[place] = max(demand[user] - frame.share[user], 0.0)
        speeds += forest.speed[place]
    return speeds


@helper
def _rise_on_curves(
    frame: FrameView, forest: Forest, members: int, level: float, limit: float
) -> tuple[float, int, int]:
    """Raise the level to the first event, or to `limit`, where demand is not affine in the level.

    The event is bracketed (Illinois, with bisection when it stalls). A trial level that lies before
    it is a sound state, so the tree moves there. Returns (level, event, member).
    """
    high = level
    for place in range(members):
        user = forest.member[place]
        if frame.share[user] < frame.cap[user]:
            high = max(high, level_at(frame, user, frame.cap[user]))
    high = min(high + 1e-9 * (1 + abs(high)), limit)  # beyond it, every queue in the tree is empty
    demand_at(frame, high, frame.high)
    streak, width = 0, np.inf
    for attempt in range(1000):
        speeds = _aim_at(frame, forest, members, frame.high)
        step, event, who = _first_event(frame, forest, members, np.inf)
        if step > 1:
            _advance(frame, forest, members, 1.0)
            return limit if attempt == 0 else high, NOTHING, 0
        middle = 0.5 * level + 0.5 * high
        if step * speeds <= 1e-15 * frame.total or step > 1 - 1e-14 or not level < middle < high or attempt == 999:
            _advance(frame, forest, members, step)
            return level + step * (high - level), event, who
        _advance(frame, forest, members, 0.0)
        trial = next_guess(level, high, step, 1 - step, streak)
        stalled = attempt % 3 == 2 and high - level > width / 2
        width = high - level if attempt % 3 == 0 else width
        trial = trial if level < trial < high and not stalled else middle
        demand_at(frame, trial, frame.spare)
        _aim_at(frame, forest, members, frame.spare)
        step, _, _ = _first_event(frame, forest, members, np.inf)
        _advance(frame, forest, members, 1.0 if step > 1 else 0.0)
        if step > 1:
            level, streak = trial, next_streak(streak, LOW_END)
        else:
            high, streak = trial, next_streak(streak, HIGH_END)
            for i in range(frame.users):
                frame.high[i] = frame.spare[i]
    return level, NOTHING, 0


@inlined
def _pour(frame: FrameView, forest: Forest, root: int) -> None:
    grown, members = 0, _restart(frame, forest, root)
    joiner, joining_level = 0, 0.0
    forest.flow[frame.users * forest.subbands] = forest.size[root]
    level, event = np.nan, NOTHING
    for _ in range(MOST_EVENTS * (frame.users + forest.subbands)):
        if event != EMPTIED:
            grown = members = _grow(frame, forest, grown, members)
            joiner, joining_level = _next_joiner(frame, forest)
        level = level if members else joining_level
        event, who = NOTHING, 0
        if joining_level > level and is_affine(frame):
            step, event, who = _first_event(frame, forest, members, joining_level - level)
            _advance(frame, forest, members, step if step < np.inf else 0.0)
            level = joining_level if event == NOTHING else level + step
        elif joining_level > level:
            level, event, who = _rise_on_curves(frame, forest, members, level, joining_level)
        if event == USED_UP or level == np.inf:  # at an infinite level the price is 0: nobody wants more
            _dissolve(frame, forest, members, level)
            return
        if event == EMPTIED:
            frame.share[forest.member[who]], forest.speed[who] = frame.cap[forest.member[who]], 0.0
        elif event == SPLIT:
            forest.flow[forest.source[who]] = 0.0
            _dissolve(frame, forest, members, level)
            grown, members = 0, _restart(frame, forest, root)
        elif level >= joining_level:
            _join(frame, forest, joiner, root, members)
            members += 1
    raise ArithmeticError("the search for subband prices did not settle; please report this problem")


@inlined
def _pour_all_for_log(frame: FrameView, forest: Forest, order_memory: Floats) -> None:
    # With the form as a constant, the compiler drops the code of the other utilities from this copy.
    frame = FrameView(frame.users, frame.padded, np.int64(WEIGHTED_LOG), *frame[3:])  # type: ignore[arg-type]
    has_short_queue = False  # without one there are few events, and choosing an order does not pay
    for i in range(frame.users):
        has_short_queue |= 0 < frame.cap[i] < frame.total
    order = open_order(frame, forest.gain, forest.subbands if has_short_queue else 0, order_memory)
    for turn in range(forest.subbands):
        _pour(frame, forest, next_subband(order, forest.bid, frame.users) if has_short_queue else turn)


@helper
def solve_forest(frame: FrameView, forest: Forest, order_memory: Floats) -> None:
    """Fill `forest.flow`, from a loaded frame and `forest.gain`."""
    for i in range(frame.padded):
        forest.own_start[i], forest.degree[i], frame.group[i] = frame.start[i], 0, OUT
        forest.below[i] = forest.below[i + 1] = 0.0
        if _is_log(frame):
            forest.bid[i] = 1 / max(frame.start[i], 1 / FAR) if frame.cap[i] > 0 else 0.0
        else:
            forest.bid[i] = -level_at(frame, i, TINY) if frame.cap[i] > 0 else NONE
    for pair in range(frame.users * forest.subbands):
        forest.flow[pair] = 0.0
    for subband in range(forest.subbands):
        forest.subband_degree[subband], forest.drain[subband] = 0, 0.0
    if _is_log(frame):
        _pour_all_for_log(frame, forest, order_memory)
    else:
        for subband in range(forest.subbands):
            _pour(frame, forest, subband)
