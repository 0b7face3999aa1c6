"""The exact fluid optimum where a user's quality differs from subband (RBG) to subband.

The problem is to maximise the sum of U(i)(y(i)), where y(i) = min(backlog(i), sum over k of quality(i, k) x(i, k)),
and the resource x(i, k) of all users adds up to at most the size of subband k. By the KKT conditions, an allocation is
optimal if there are multipliers, or *prices*, such that

- a user's price is its marginal utility, or less once its queue is empty;
- a subband's price is the largest price x quality of any user, and only users who reach it have resource there;
- a subband with a positive price is used up.

Some optimum uses (user, subband) pairs that form a forest (see `tree`). Within a tree the prices keep their ratios, so
each tree is one flat problem with one water level. The method is our own, and generalises the paper's GEA.

The subbands are added one at a time. The new one is the root of a tree whose level rises, so that its prices fall,
from event to event:

    a join     a user outside the tree reaches the price of one of its subbands, and becomes a member
    EMPTIED    a member's queue is empty, so its share stops growing
    SPLIT      a member's resource on a subband falls to 0, which cuts the tree in two
    USED_UP    the root is allocated in full, and the next subband follows

Pairs without resource are cut whenever the tree is laid out. So a step of length zero can only add a user or empty a
queue, every other step raises the level, and ties cannot cause a cycle.
"""

from typing import NamedTuple

import numpy as np

from allocators.kernels.curves import FAR, NONE, demand_at, is_affine, level_at
from allocators.kernels.frame import OUT, WEIGHTED_LOG, Floats, FrameView
from allocators.kernels.level import HIGH_END, LOW_END, next_guess, next_streak
from allocators.kernels.tree import Forest, dissolve, grow, is_log, join, next_joiner, restart
from allocators.kernels.vectors import WIDTH, aligned_floats, find_leads, largest_difference, padded_length, pointer
from allocators.plumbing.jit import helper, inlined

NOTHING, USED_UP, SPLIT, EMPTIED = range(4)
TINY = 1e-300  # stands for a share of 0 where the marginal there is infinite
MOST_EVENTS = 1000  # for one subband, per user and subband: far above any count seen


@inlined
def _first_event(frame: FrameView, forest: Forest, members: int, limit: float) -> tuple[float, int, int]:
    """How far the shares can move at their speeds, up to `limit`; what happens there; and to which member.

    A member that grows takes resource on `via` from its parent, who makes up for it on its own `via`, and so on up to
    the root. So the members are visited from the leaves up, and each adds what it needs to its parent's `below`.
    """
    step, event, who = limit, NOTHING, 0
    for place in range(members - 1, -1, -1):
        user, via = forest.member[place], forest.via[place]
        if is_log(frame):  # speed / price_ratio, without the division
            own = frame.slope[user] if forest.speed[place] > 0 else 0.0
        else:
            own = forest.speed[place] / forest.price_ratio[place]
        spending = own + forest.below[place + 1]
        forest.below[place + 1] = 0.0
        forest.below[forest.parent[place] + 1] += spending
        forest.intake[place] = spending * forest.subband_price_ratio[via]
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
def _allocate_subband(frame: FrameView, forest: Forest, root: int) -> None:
    """Add one subband to an optimal allocation of the earlier ones, so that it stays optimal."""
    grown, members = 0, restart(frame, forest, root)
    joiner, joining_level = 0, 0.0
    forest.flow[frame.users * forest.subbands] = forest.size[root]
    level, event = np.nan, NOTHING
    for _ in range(MOST_EVENTS * (frame.users + forest.subbands)):
        if event != EMPTIED:
            grown = members = grow(frame, forest, grown, members)
            joiner, joining_level = next_joiner(frame, forest)
        level = level if members else joining_level
        event, who = NOTHING, 0
        if joining_level > level and is_affine(frame):
            step, event, who = _first_event(frame, forest, members, joining_level - level)
            _advance(frame, forest, members, step if step < np.inf else 0.0)
            level = joining_level if event == NOTHING else level + step
        elif joining_level > level:
            level, event, who = _rise_on_curves(frame, forest, members, level, joining_level)
        if event == USED_UP or level == np.inf:  # at an infinite level the price is 0: nobody wants more
            dissolve(frame, forest, members, level)
            return
        if event == EMPTIED:
            frame.share[forest.member[who]], forest.speed[who] = frame.cap[forest.member[who]], 0.0
        elif event == SPLIT:
            forest.flow[forest.source[who]] = 0.0
            dissolve(frame, forest, members, level)
            grown, members = 0, restart(frame, forest, root)
        elif level >= joining_level:
            join(frame, forest, joiner, root, members)
            members += 1
    raise ArithmeticError("the search for subband prices did not settle; please report this problem")


class SubbandOrder(NamedTuple):
    """Pointers to the arrays from which `next_subband` chooses."""

    padded_subbands: int
    lead: Floats  # for each subband: its largest price x gain, less the second largest
    is_done: Floats  # inf once a subband is allocated, else 0
    gain: Floats  # (users, padded subbands)


def new_order_memory(users: int, subbands: int) -> Floats:
    memory = aligned_floats((users + 2) * (subbands + WIDTH))
    memory.fill(0)  # the padding is read
    return memory


@inlined
def open_order(frame: FrameView, gain: Floats, subbands: int, memory: Floats) -> SubbandOrder:
    """`gain` is the forest's, by (subbands, padded users)."""
    padded = padded_length(subbands, WIDTH)
    order = SubbandOrder(padded, pointer(memory, 0), pointer(memory, padded), pointer(memory, 2 * padded))
    for subband in range(padded):
        order.is_done[subband] = 0.0 if subband < subbands else np.inf
    for subband in range(subbands):
        for user in range(frame.users):
            order.gain[user * padded + subband] = gain[subband * frame.padded + user]
    return order


@inlined
def next_subband(order: SubbandOrder, price: Floats, users: int) -> int:
    """The subband to allocate next. Any order gives the optimum, but this one saves a third of the events.

    As in Vogel's method for transport problems, it is the one whose best user has the largest lead over the second.
    That choice is the least likely to be undone.
    """
    find_leads(order.lead, order.gain, price, users, order.padded_subbands)
    subband = largest_difference(order.lead, order.is_done, order.padded_subbands)
    if order.is_done[subband] > 0:  # only if the prices overflowed
        subband = 0
        while order.is_done[subband] > 0:
            subband += 1
    order.is_done[subband] = np.inf
    return int(subband)


@inlined
def _allocate_all_for_log(frame: FrameView, forest: Forest, order_memory: Floats) -> None:
    """Allocate all subbands, for the logarithm."""
    # With the form as a constant, the compiler drops the code of the other utilities from this copy.
    frame = FrameView(frame.users, frame.padded, np.int64(WEIGHTED_LOG), *frame[3:])  # type: ignore[arg-type]
    has_short_queue = False  # without one there are few events, and choosing an order does not pay
    for i in range(frame.users):
        has_short_queue |= 0 < frame.cap[i] < frame.total
    order = open_order(frame, forest.gain, forest.subbands if has_short_queue else 0, order_memory)
    for turn in range(forest.subbands):
        _allocate_subband(frame, forest, next_subband(order, forest.price, frame.users) if has_short_queue else turn)


@helper
def solve_forest(frame: FrameView, forest: Forest, order_memory: Floats) -> None:
    """Fill `forest.flow` with the optimal resource units, from a loaded frame and `forest.gain`."""
    for i in range(frame.padded):
        forest.own_start[i], forest.degree[i], frame.group[i] = frame.start[i], 0, OUT
        forest.below[i] = forest.below[i + 1] = 0.0
        if is_log(frame):
            forest.price[i] = 1 / max(frame.start[i], 1 / FAR) if frame.cap[i] > 0 else 0.0
        else:
            forest.price[i] = -level_at(frame, i, TINY) if frame.cap[i] > 0 else NONE
    for pair in range(frame.users * forest.subbands):
        forest.flow[pair] = 0.0
    for subband in range(forest.subbands):
        forest.subband_degree[subband], forest.drain[subband] = 0, 0.0
    if is_log(frame):
        _allocate_all_for_log(frame, forest, order_memory)
    else:
        for subband in range(forest.subbands):
            _allocate_subband(frame, forest, subband)
