"""From the fluid optimum to whole subbands or blocks. That problem is NP-hard, so this is a local search of our own.

The fluid flows are rounded. Then the best of three kinds of change is made until none helps: a
piece moves to another user, two users swap pieces, or a user takes a piece and passes one on.
A *piece* is a block or a whole subband, and a *holding* is the pieces of one subband that one user has.
"""

import math
from typing import NamedTuple

import numpy as np

from allocators.kernels.curves import log_increment
from allocators.kernels.frame import EVEN_LOG, WEIGHTED_LOG, Floats, FrameView, Integers
from allocators.kernels.tree import Forest
from allocators.kernels.vectors import pointer
from allocators.plumbing.jit import helper, inlined

NOBODY = -1  # the holder of pieces that are not allocated
FLOOR = 1e-90  # stands for 0 under a logarithm; a product of three ratios then stays finite
GAINFUL = 1e-11  # a change must gain this share of its own terms, so that rounding cannot cause a cycle


class Holdings(NamedTuple):
    """Pointers to the state of the search. `forest.flow` holds the numbers of pieces meanwhile."""

    piece: Floats  # for each subband: the size of a piece
    free: Floats  # for each subband: the pieces that nobody holds
    # For each holding
    subband: Integers
    holder: Integers
    loss: Floats  # the holder's change without one piece
    best_taker: Integers  # the user who would gain most from one piece, and below it the second
    best_gain: Floats
    second_taker: Integers
    second_gain: Floats


def new_holdings_memory(users: int, subbands: int) -> tuple[Floats, Integers]:
    most = (users + 1) * subbands
    return np.empty(3 * most + 2 * subbands), np.empty(4 * most, np.int64)


@inlined
def open_holdings(users: int, subbands: int, floats: Floats, integers: Integers) -> Holdings:
    most = (users + 1) * subbands
    return Holdings(
        loss=pointer(floats, 0),
        best_gain=pointer(floats, most),
        second_gain=pointer(floats, 2 * most),
        piece=pointer(floats, 3 * most),
        free=pointer(floats, 3 * most + subbands),
        subband=pointer(integers, 0),
        holder=pointer(integers, most),
        best_taker=pointer(integers, 2 * most),
        second_taker=pointer(integers, 3 * most),
    )


# A *change* is a difference in utility. For the logarithm with equal weights it is the ratio whose
# logarithm is that difference, which saves taking any. `frame.share` holds what a user's pieces
# carry, which may exceed its cap.


@inlined
def _no_change(frame: FrameView) -> float:
    return 1.0 if frame.form == EVEN_LOG else 0.0


@inlined
def _both(frame: FrameView, first: float, second: float) -> float:
    """Two changes together."""
    if frame.form == EVEN_LOG:
        return first * second
    return first + second - GAINFUL * (abs(first) + abs(second))


@helper
def _uneven_change(frame: FrameView, user: int, before: float, after: float) -> float:
    if before == after:
        return 0.0
    if frame.form == WEIGHTED_LOG:
        base = max(frame.base[user], FLOOR)
        return float(frame.slope[user] * math.log((base + after) / (base + before)))
    size = math.exp(min(log_increment(frame, user, min(before, after), abs(after - before)), 700.0))
    return size if after > before else -size


@inlined
def _change(frame: FrameView, user: int, carried: float) -> float:
    """The change for a user whose pieces carry `carried` more."""
    if user == NOBODY:
        return _no_change(frame)
    after = min(frame.share[user] + carried, frame.cap[user])
    after = after if after > 1e-13 * abs(carried) else 0.0
    if frame.form == EVEN_LOG:
        return float(max(frame.start[user] + after, FLOOR) * frame.low[user])
    return _uneven_change(frame, user, min(frame.share[user], frame.cap[user]), after)


@inlined
def _carries(frame: FrameView, forest: Forest, holdings: Holdings, subband: int, user: int) -> float:
    """What one piece of a subband carries to a user, in the unit of `frame.share`."""
    return 0.0 if user == NOBODY else float(forest.gain[subband * frame.padded + user] * holdings.piece[subband])


@helper
def _recount(frame: FrameView, forest: Forest, holdings: Holdings, user: int) -> None:
    """Update what the user's pieces carry, and in `frame.low` the reciprocal of its logarithm's argument."""
    carried = 0.0
    for subband in range(forest.subbands):
        carried += forest.flow[user * forest.subbands + subband] * _carries(frame, forest, holdings, subband, user)
    frame.share[user] = carried
    frame.low[user] = 1 / max(frame.start[user] + min(carried, frame.cap[user]), FLOOR)


@helper
def _move(frame: FrameView, forest: Forest, holdings: Holdings, subband: int, giver: int, taker: int) -> None:
    """Move one piece of a subband."""
    for user, pieces in ((giver, -1.0), (taker, 1.0)):
        if user == NOBODY:
            holdings.free[subband] += pieces
        else:
            forest.flow[user * forest.subbands + subband] += pieces
            _recount(frame, forest, holdings, user)


@inlined
def _round(frame: FrameView, forest: Forest, holdings: Holdings) -> None:
    """Turn `forest.flow` into counts of pieces, by largest remainder."""
    remainder = frame.spare
    for subband in range(forest.subbands):
        piece = holdings.piece[subband]
        free = np.rint(forest.size[subband] / piece) if piece > 0 else 0.0
        sharers = forest.subband_degree[subband] if piece > 0 else 0
        for edge in range(sharers):
            pair = forest.users_of[subband * frame.users + edge] * forest.subbands + subband
            pieces = forest.flow[pair] / piece
            forest.flow[pair] = np.floor(pieces)
            remainder[edge] = pieces - forest.flow[pair]
            free -= forest.flow[pair]
        for _ in range(min(sharers, int(free))):
            largest = 0
            for edge in range(sharers):
                largest = edge if remainder[edge] > remainder[largest] else largest
            if remainder[largest] > 0:
                forest.flow[forest.users_of[subband * frame.users + largest] * forest.subbands + subband] += 1
                remainder[largest], free = 0.0, free - 1
        holdings.free[subband] = free
    for user in range(frame.users):
        _recount(frame, forest, holdings, user)


@inlined
def _list_holdings(frame: FrameView, forest: Forest, holdings: Holdings) -> int:
    """List the holdings, those of NOBODY included, and return their number."""
    count = 0
    for user in range(frame.users):
        if frame.share[user] > 0:
            for subband in range(forest.subbands):
                holdings.subband[count], holdings.holder[count] = subband, user
                count += forest.flow[user * forest.subbands + subband] > 0
    for subband in range(forest.subbands):
        if holdings.free[subband] > 0:
            holdings.subband[count], holdings.holder[count] = subband, NOBODY
            count += 1
    return count


@inlined
def _find_takers(frame: FrameView, forest: Forest, holdings: Holdings, count: int, unsatisfied: int) -> None:
    """For each holding: the loss of a piece, and the two users among `frame.spare` who would gain most from it."""
    for held in range(count):
        subband, holder = holdings.subband[held], holdings.holder[held]
        holdings.loss[held] = _change(frame, holder, -_carries(frame, forest, holdings, subband, holder))
        best = second = NOBODY
        best_gain = second_gain = _no_change(frame)
        for place in range(unsatisfied):
            user = int(frame.spare[place])
            carried = _carries(frame, forest, holdings, subband, user)
            gain = _change(frame, user, carried)
            if gain > second_gain and user != holder and carried > 0:
                second, second_gain = user, gain
                if gain > best_gain:
                    best, best_gain, second, second_gain = user, gain, best, best_gain
        holdings.best_taker[held], holdings.best_gain[held] = best, best_gain
        holdings.second_taker[held], holdings.second_gain[held] = second, second_gain


@helper
def _improve(frame: FrameView, forest: Forest, holdings: Holdings) -> bool:
    """Make the best change, if one gains."""
    count, unsatisfied = _list_holdings(frame, forest, holdings), 0
    for user in range(frame.users):
        frame.spare[unsatisfied] = user
        unsatisfied += frame.share[user] < frame.cap[user]
    _find_takers(frame, forest, holdings, count, unsatisfied)
    # The holder of `passed` gives a piece to `taker`, and gets one of `taken` in return unless that is -1.
    best, passed, taker, taken = _no_change(frame) * (1 + GAINFUL), -1, NOBODY, -1
    for held in range(count):
        subband, holder = holdings.subband[held], holdings.holder[held]
        change = _both(frame, holdings.loss[held], holdings.best_gain[held])
        if change > best:
            best, passed, taker, taken = change, held, holdings.best_taker[held], -1
        if holder == NOBODY:
            continue
        given_up = _carries(frame, forest, holdings, subband, holder)
        for other in range(count):
            other_subband, other_holder = holdings.subband[other], holdings.holder[other]
            received = _carries(frame, forest, holdings, other_subband, holder)
            if other_holder == holder or received == 0:
                continue
            exchange = _change(frame, holder, received - given_up)
            third, gain = holdings.best_taker[held], holdings.best_gain[held]
            if third == other_holder:
                third, gain = holdings.second_taker[held], holdings.second_gain[held]
            change = _both(frame, exchange, _both(frame, holdings.loss[other], gain))
            if change > best:
                best, passed, taker, taken = change, held, third, other
            swapped = _carries(frame, forest, holdings, subband, other_holder)
            if other < held and swapped > 0:
                swapped -= _carries(frame, forest, holdings, other_subband, other_holder)
                change = _both(frame, exchange, _change(frame, other_holder, swapped))
                if change > best:
                    best, passed, taker, taken = change, held, other_holder, other
    if passed < 0:
        return False
    _move(frame, forest, holdings, holdings.subband[passed], holdings.holder[passed], taker)
    if taken >= 0:
        _move(frame, forest, holdings, holdings.subband[taken], holdings.holder[taken], holdings.holder[passed])
    return True


@helper
def round_to_pieces(frame: FrameView, forest: Forest, holdings: Holdings, unit: float) -> None:
    """Replace the fluid optimum in `forest.flow` by blocks of `unit`, or by whole subbands if that is 0."""
    for subband in range(forest.subbands):
        holdings.piece[subband] = unit if unit > 0 else forest.size[subband]
    _round(frame, forest, holdings)
    # Every change gains, so the search ends by itself. The limit only bounds its time.
    for _ in range(10 * (frame.users + forest.subbands)):
        if not _improve(frame, forest, holdings):
            break
    for user in range(frame.users):
        for subband in range(forest.subbands):
            pair, carried = user * forest.subbands + subband, _carries(frame, forest, holdings, subband, user)
            if forest.flow[pair] > 0:  # pieces that would carry nothing go back
                unneeded = min(max(np.floor((frame.share[user] - frame.cap[user]) / carried), 0.0), forest.flow[pair])
                frame.share[user] -= unneeded * carried
                forest.flow[pair] = (forest.flow[pair] - unneeded) * holdings.piece[subband]
