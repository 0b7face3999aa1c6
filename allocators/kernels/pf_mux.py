"""PF-MUX with queues, as the class `PfMux` states it. One unit is one slot (OFDM symbol) of one subchannel (PRB)."""

import numpy as np

from allocators.kernels.curves import add_increment, level_at, load
from allocators.kernels.frame import Batch, Floats, FrameView, store
from allocators.kernels.ranking import outranks
from allocators.plumbing.jit import direct_kernel, helper, inlined

EQUAL = 1 - 1e-12  # "at least" holds for values that differ by rounding alone


@helper
def _rank_again(frame: FrameView, changed: int, ranked: int) -> None:
    """Restore the ranking in `spare`, whose first `changed` users get new keys."""
    order, moved = frame.spare, frame.low
    for count in range(changed):  # sort them by insertion
        user, position = int(order[count]), count
        frame.key[user] = -level_at(frame, user, frame.share[user])
        while position > 0 and outranks(frame, user, int(moved[position - 1])):
            moved[position] = moved[position - 1]
            position -= 1
        moved[position] = user
    waiting = changed
    for taken in range(changed):  # merge them with the rest
        while waiting < ranked and outranks(frame, int(order[waiting]), int(moved[taken])):
            order[waiting - changed + taken] = order[waiting]
            waiting += 1
        order[waiting - changed + taken] = moved[taken]


@inlined
def _increment_of_top(frame: FrameView, group: int, slots_each: int) -> float:
    """What the first `group` users of the ranking would gain together from `slots_each` more units each."""
    gained = 0.0
    for position in range(group):
        gained = add_increment(frame, gained, int(frame.spare[position]), float(slots_each))
    return gained


@inlined
def _group_size(frame: FrameView, ranked: int, slots: int) -> int:
    """The largest 2^a that does at least as well as 2^(a-1) in mean quality and in utility."""
    group = 1
    while 2 * group <= min(ranked, slots):
        group *= 2
    while group > 1:
        half, better, worse = group // 2, 0.0, 0.0
        for position in range(half):
            better += frame.quality[int(frame.spare[position])]
            worse += frame.quality[int(frame.spare[half + position])]
        if worse >= better * EQUAL and (
            _increment_of_top(frame, group, slots // group) >= _increment_of_top(frame, half, slots // half) * EQUAL
        ):
            break
        group = half
    return group


@helper
def _pf_mux(frame: FrameView, slots_per_subchannel: int, refresh: bool) -> None:
    """Share the subchannels one after the other. The ranking of the users with data is kept in `frame.spare`."""
    # For the paper's logarithm the marginal utility at 0 is c / R times a constant.
    ranked = 0
    for i in range(frame.users):
        if frame.cap[i] > 0:
            frame.spare[ranked] = i
            ranked += 1
    _rank_again(frame, ranked, ranked)
    unspent = int(frame.total)
    while unspent > 0 and ranked > 0:
        slots, touched = min(slots_per_subchannel, unspent), 0
        unspent -= slots
        while slots > 0 and ranked > 0:
            group = _group_size(frame, ranked, slots)
            slots_each, touched = slots // group, max(touched, group)
            for position in range(group - 1, -1, -1):
                user = int(frame.spare[position])
                granted = min(slots_each, int(np.ceil(frame.cap[user] - frame.share[user])))
                frame.share[user] += granted
                slots -= granted
                if frame.share[user] >= frame.cap[user]:
                    ranked -= 1
                    for later in range(position, ranked):
                        frame.spare[later] = frame.spare[later + 1]
        if refresh:
            _rank_again(frame, min(touched, ranked), ranked)


@direct_kernel
def solve_pf_mux(
    batch: Batch, unit: float, callback: int, scratch: Floats, out: Floats, slots: int, refresh: bool
) -> None:
    for row in range(len(out)):
        frame = load(batch, row, unit, callback, scratch, out)
        _pf_mux(frame, slots, refresh)
        store(frame)
