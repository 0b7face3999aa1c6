"""The data structure of `forest`: who uses which subband, and the one tree that is being worked on.

The graph's nodes are the users and the subbands. An edge joins a user to a subband that it has resource on. Along an
edge, the subband's price is the user's price times its quality there. So within a tree all prices have fixed ratios
to that of its *root*, which is the subband being allocated. The tree's users are its *members*.
"""

import math
from typing import NamedTuple

import numpy as np

from allocators.kernels.curves import NONE
from allocators.kernels.frame import OUT, PART, WEIGHTED_LOG, Floats, FrameView, Integers
from allocators.kernels.vectors import aligned_floats, copy_row, largest_product, pointer, pointer_from, raise_to
from allocators.plumbing.jit import inlined


class Forest(NamedTuple):
    """Pointers to the flat arrays of one problem's graph, and of the tree that is being worked on."""

    subbands: int
    size: Floats  # (subbands,): resource units
    flow: Floats  # (users, subbands): the allocation; then one cell for what is left of the root
    gain: Floats  # (subbands, padded): quality over the user's mean quality, the unit of `frame.share`
    # For each user
    price: Floats  # the marginal utility, or its ln (see `is_log`); of users outside the tree only
    own_start: Floats  # `frame.start`, which is shifted while the user is in the tree
    nearest: Floats  # the largest gain x `subband_price_ratio` in the tree: it would join through that subband
    degree: Integers  # the number of its subbands
    subbands_of: Integers  # (users, subbands): a list of those
    # For each member of the tree. A parent comes before its children.
    member: Integers  # the user
    parent: Integers  # the member that shares `via` with it; -1 if `via` is the root
    via: Integers  # the subband through which it hangs in the tree
    source: Integers  # the cell of `flow` from which it takes `via` over: its parent's, or the root's rest
    price_ratio: Floats  # the root's price over the member's
    speed: Floats  # how fast its share grows
    intake: Floats  # how fast it takes `via` over
    below: Floats  # at `place + 1`: how fast the members below it take resource, in units of the root
    # For each subband
    subband_price_ratio: Floats  # the root's price over this subband's
    drain: Floats  # how fast the members below it take it over
    subband_degree: Integers  # the number of its users
    users_of: Integers  # (subbands, users): a list of those


def new_forest_memory(users: int, padded: int, subbands: int) -> tuple[Floats, Integers]:
    """The floats and integers behind a `Forest`. `padded` is the padded number of users."""
    floats = aligned_floats((subbands + 8) * padded + (users + 2) * subbands + 1)
    return floats, np.empty(5 * padded + subbands + 2 * users * subbands, np.int64)


@inlined
def open_forest(frame: FrameView, size: Floats, floats: Floats, integers: Integers) -> Forest:
    """Lay a `Forest` over that memory. `size` has each subband's resource units."""
    padded, subbands = frame.padded, len(size)
    after_gain = (8 + subbands) * padded
    return Forest(
        subbands=subbands,
        size=pointer(size, 0),
        price=pointer(floats, 0),
        own_start=pointer(floats, padded),
        nearest=pointer(floats, 2 * padded),
        price_ratio=pointer(floats, 3 * padded),
        speed=pointer(floats, 4 * padded),
        intake=pointer(floats, 5 * padded),
        below=pointer(floats, 6 * padded),
        gain=pointer(floats, 8 * padded),
        subband_price_ratio=pointer(floats, after_gain),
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
def is_log(frame: FrameView) -> bool:
    """For the logarithm, prices are kept as they are. For other utilities they could underflow, so their ln is."""
    return frame.form <= WEIGHTED_LOG


@inlined
def _link(frame: FrameView, forest: Forest, user: int, subband: int) -> None:
    """Add the edge between a user and a subband."""
    forest.subbands_of[user * forest.subbands + forest.degree[user]] = subband
    forest.degree[user] += 1
    forest.users_of[subband * frame.users + forest.subband_degree[subband]] = user
    forest.subband_degree[subband] += 1


@inlined
def _remove(items: Integers, first: int, count: int, item: int) -> None:
    """Remove an item from the list at `items[first : first + count]`, by moving the last one into its place."""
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
def _add_subband(frame: FrameView, forest: Forest, subband: int, price_ratio: float) -> None:
    """Take a subband into the tree. Users outside may then join through it."""
    forest.subband_price_ratio[subband] = price_ratio
    raise_to(forest.nearest, pointer_from(forest.gain, subband * frame.padded), price_ratio, frame.padded)


@inlined
def _add_member(frame: FrameView, forest: Forest, place: int, user: int, via: int, parent: int) -> None:
    """Take a user into the tree as member number `place`. It hangs from `parent` through the subband `via`."""
    price_ratio = forest.gain[via * frame.padded + user] * forest.subband_price_ratio[via]
    forest.member[place], forest.via[place], forest.parent[place] = user, via, parent
    forest.source[place] = (
        frame.users * forest.subbands if parent < 0 else forest.member[parent] * forest.subbands + via
    )
    forest.price_ratio[place] = price_ratio
    if is_log(frame):
        forest.price[user] = 0.0
        forest.speed[place] = frame.slope[user] * price_ratio
    else:
        forest.price[user], frame.group[user] = NONE, PART
        frame.start[user] = forest.own_start[user] - math.log(price_ratio)
        forest.speed[place] = frame.slope[user]
    if frame.share[user] >= frame.cap[user]:
        forest.speed[place] = 0.0


@inlined
def grow(frame: FrameView, forest: Forest, place: int, members: int) -> int:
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
            _add_subband(frame, forest, subband, forest.price_ratio[place] / forest.gain[subband * frame.padded + user])
            for other_edge in range(forest.subband_degree[subband]):
                other = forest.users_of[subband * frame.users + other_edge]
                if other != user:
                    _add_member(frame, forest, members, other, subband, place)
                    members += 1
        place += 1
    return members


@inlined
def restart(frame: FrameView, forest: Forest, root: int) -> int:
    """Begin the tree anew, with the users of the root."""
    copy_row(forest.nearest, pointer_from(forest.gain, root * frame.padded), frame.padded)
    forest.subband_price_ratio[root] = 1.0
    members = forest.subband_degree[root]
    for place in range(members):
        _add_member(frame, forest, place, forest.users_of[root * frame.users + place], root, -1)
    return int(members)


@inlined
def dissolve(frame: FrameView, forest: Forest, members: int, level: float) -> None:
    """End the tree. Its members keep the prices that they have reached at this level."""
    for place in range(members):
        user = forest.member[place]
        if is_log(frame):
            forest.price[user] = 1 / (level * forest.price_ratio[place])
        else:
            forest.price[user] = frame.start[user] - forest.own_start[user] - level
            frame.start[user], frame.group[user] = forest.own_start[user], OUT


@inlined
def next_joiner(frame: FrameView, forest: Forest) -> tuple[int, float]:
    """The user outside who first matches one of the tree's prices, and at which level; inf if nobody does."""
    if is_log(frame):
        user = largest_product(forest.nearest, forest.price, frame.padded)
        return user, 1 / (forest.nearest[user] * forest.price[user])
    user, top = 0, NONE
    for i in range(frame.users):
        if forest.price[i] > NONE and math.log(forest.nearest[i]) + forest.price[i] > top:
            user, top = i, math.log(forest.nearest[i]) + forest.price[i]
    return user, -top


@inlined
def join(frame: FrameView, forest: Forest, user: int, root: int, members: int) -> None:
    """Make a user the next member, through the subband whose price it has reached."""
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
            if forest.gain[subband * frame.padded + user] * forest.subband_price_ratio[subband] == forest.nearest[user]:
                return subband, place
    raise ArithmeticError("the qualities span too many decades to compare prices")
