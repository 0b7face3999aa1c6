"""The inner loops of `triage`: which packets can still be on time, and how their users rank.

The class `Triage` gives the equations. Time is counted in downlink frames (slots), and data in REs at the top rate.

The three exponents below were fitted by searches for the fewest late packets in the `xr-capacity`
study and with hundreds of small packets. The seeds were not those of the published figures.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats, Integers
from allocators.plumbing.jit import inlined, kernel

BEST_EFFORT, SHED, ADMITTED = range(3)  # a user's class; the highest is served first
RELATIVE_QUALITY = 0.8
"""A user's quality is divided by its own mean to this power. At 0, the strong users would take every subband.
At 1, a weak user's good subband would count as much as a strong user's, although it carries less."""
SIZE_BONUS = 0.12
"""The power of a packet's remaining frames. It makes nearly finished packets wait a little, so that more users
compete for each subband. More of it would gain diversity, but finish more packets close to their deadlines."""
PADDING_DECAY = 6
"""A short queue may wait to grow, so that it pads less of a whole subband. That fades with this power of the share
of its delay budget that is left. A lower power saves more padding, but leaves less time for HARQ."""
MOST_FRAMES = 1e18  # the sort makes an index of a packet's frames, so they must not overflow
ROUNDING, TINY = 1e-9, 1e-300

Packets = NDArray[Any]
PACKET = np.dtype(
    [
        ("user", np.int64),
        ("is_next", bool),  # its user's first that can still be on time
        ("is_admitted", bool),
        ("frames_left", float),  # T: the downlink frames until its deadline, at least 1
        ("frames_needed", float),  # n: the whole frames that it would fill at its user's mean quality
        ("cost", float),  # the frames needed for each packet that it stands for, over its user's weight
    ],
    align=True,
)


class PacketLists(NamedTuple):
    """The queues, as fields of `Problem`: the first two by (rows, users, packets), the others by (rows, users)."""

    size: Floats
    time_left_s: Floats
    backlog: Floats
    deadline_s: Floats
    frame_s: Floats
    weight: Floats


class TriageSettings(NamedTuple):
    """The frame's size, and the parameters `load` and `urgency` of `Triage`."""

    total: float
    """The REs of a frame."""
    subband_size: float
    """The REs of the largest subband if subbands are assigned whole, or else 0."""
    downlink_share: float
    """The share of the frames that carry downlink data: 1 without TDD."""
    load: float
    urgency: float


@kernel
def follow_quality(quality: Floats, band_share: Floats, step: float, moments: Floats) -> None:
    """Move the exponential averages of each user's quality, its square and its cube by `step`.

    `quality` is (rows, users, subbands), `band_share` (subbands,) and `moments` (rows, users, 3).
    """
    for row in range(quality.shape[0]):
        for user in range(quality.shape[1]):
            first = second = third = 0.0
            for subband in range(quality.shape[2]):
                value = quality[row, user, subband]
                weighted = band_share[subband] * value
                first, second, third = first + weighted, second + weighted * value, third + weighted * value * value
            moments[row, user, 0] += step * (first - moments[row, user, 0])
            moments[row, user, 1] += step * (second - moments[row, user, 1])
            moments[row, user, 2] += step * (third - moments[row, user, 2])


@inlined
def _list_packets(queues: PacketLists, row: int, moments: Floats, settings: TriageSettings, packets: Packets) -> int:
    """Fill `packets` with those of one row that can still be on time, and return their number.

    The lump of the last column counts as packets of the size of the one before. They are younger than the lump's
    oldest, so its time left is taken as halfway between the oldest's and a whole delay budget.
    """
    count, last = 0, queues.size.shape[2] - 1
    for user in range(queues.size.shape[1]):
        data_per_frame, first, overdue = settings.total * moments[row, user, 0], count, 0.0
        for column in range(last + 1):
            size, time_left_s = queues.size[row, user, column], queues.time_left_s[row, user, column]
            if not (0 < size < np.inf and time_left_s < np.inf and data_per_frame > 0):
                break
            frame_s, one_packet = queues.frame_s[row, user], size + overdue
            if time_left_s < frame_s * (1 - ROUNDING):  # already late, but the next packet is queued behind it
                overdue += size
                continue
            if column == last and count > first:  # the last column lumps the rest of the queue together
                one_packet = min(size, queues.size[row, user, column - 1])
                if queues.deadline_s[row, user] < np.inf:
                    time_left_s = (time_left_s + queues.deadline_s[row, user]) / 2
            packet = packets[count]
            packet["user"], packet["is_next"], packet["is_admitted"] = user, count == first, True
            whole_frames = min(np.floor(time_left_s / frame_s + ROUNDING), MOST_FRAMES)
            packet["frames_left"] = max(whole_frames * settings.downlink_share, 1.0)
            packet["frames_needed"] = (size + overdue) / data_per_frame
            packet["cost"] = one_packet / data_per_frame / queues.weight[row, user]
            count, overdue = count + 1, 0.0
    return count


@inlined
def _sort_by_deadline(packets: Packets, order: Integers, next_place: Integers) -> None:
    """Fill `order` with the packets' indices by deadline, by a bucket sort. `next_place` is scratch space.

    Numba's own `argsort` takes longer to run, and seconds to compile.
    """
    count, longest = len(packets), 1.0
    for packet in packets:
        longest = max(longest, packet["frames_left"])
    buckets_per_frame = (count - 1) / longest
    for bucket in range(count + 1):
        next_place[bucket] = 0
    for packet in packets:
        next_place[int(packet["frames_left"] * buckets_per_frame) + 1] += 1
    for bucket in range(count):
        next_place[bucket + 1] += next_place[bucket]
    for index in range(count):
        bucket = int(packets[index]["frames_left"] * buckets_per_frame)
        order[next_place[bucket]] = index
        next_place[bucket] += 1
    for start in range(1, count):  # an insertion sort puts each bucket in order
        index, place = order[start], start
        while place > 0 and packets[order[place - 1]]["frames_left"] > packets[index]["frames_left"]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index


@inlined
def _sheds_first(cost: Floats, place: int, other: int) -> bool:
    """The costlier packet is shed first, and of equals the one with the later deadline."""
    return bool(cost[place] > cost[other] or (cost[place] == cost[other] and place > other))


@inlined
def _push(heap: Integers, size: int, cost: Floats, place: int) -> None:
    """Add a packet to a binary heap of `size` packets. Numba's own `heapq` takes seconds to compile."""
    node = size
    while node > 0 and _sheds_first(cost, place, heap[(node - 1) // 2]):
        heap[node] = heap[(node - 1) // 2]
        node = (node - 1) // 2
    heap[node] = place


@inlined
def _remove_top(heap: Integers, size: int, cost: Floats) -> None:
    """`size` is that of the heap afterwards."""
    last, node = heap[size], 0
    while 2 * node + 1 < size:
        child = 2 * node + 1
        child += child + 1 < size and _sheds_first(cost, heap[child + 1], heap[child])
        if not _sheds_first(cost, heap[child], last):
            break
        heap[node], node = heap[child], child
    heap[node] = last


@inlined
def _shed(packets: Packets, order: Integers, load: float, heap: Integers, cost: Floats) -> None:
    """Moore and Hodgson: go through the packets by deadline, and shed the costliest whenever they no longer fit.

    `heap` holds the admitted packets' places in `order`, and `cost` their costs by place.
    """
    frames_needed, admitted = 0.0, 0
    for place in range(len(packets)):
        packet = packets[order[place]]
        frames_needed += packet["frames_needed"]
        cost[place] = packet["cost"]
        _push(heap, admitted, cost, place)
        admitted += 1
        room_frames = 1 + load * (packet["frames_left"] - 1)  # nothing more will arrive for this frame
        while admitted > 0 and frames_needed > room_frames + ROUNDING:
            costliest = packets[order[heap[0]]]
            costliest["is_admitted"] = False
            frames_needed = max(frames_needed - costliest["frames_needed"], 0.0)
            admitted -= 1
            _remove_top(heap, admitted, cost)


@inlined
def _log_urgency(queues: PacketLists, row: int, packet: Any, mean_quality: float, settings: TriageSettings) -> float:
    """ln of an admitted user's factor: s / T - urgency ln T + 0.12 ln(1 + n) - (T / D)^6 ln(1 + p), as in `Triage`."""
    user, frames_left = packet["user"], packet["frames_left"]
    backlog, data_per_frame = queues.backlog[row, user], settings.total * mean_quality
    typical_size = packet["frames_needed"] * data_per_frame
    if queues.size.shape[2] > 2:  # it may be partly sent, so look at the second too, unless that is the lump
        typical_size = max(typical_size, queues.size[row, user, 1])
    # A turn sends many small packets at once, and only one of them is in a hurry.
    share_of_turn = min(typical_size / min(backlog, data_per_frame), 1.0)
    need = share_of_turn / frames_left - settings.urgency * math.log(frames_left)
    need += SIZE_BONUS * math.log(1 + packet["frames_needed"])
    if settings.subband_size > 0:  # on average, half of a queue's last subband is padding
        padding = 0.5 * settings.subband_size * mean_quality / backlog
        budget_left = min(queues.time_left_s[row, user, 0] / queues.deadline_s[row, user], 1.0)
        need -= max(budget_left, 0.0) ** PADDING_DECAY * math.log(1 + padding)
    return float(need)


def rank_users(
    queues: PacketLists, moments: Floats, settings: TriageSettings, classes: Integers, log_factor: Floats
) -> None:
    """Rank the users of each row.

    Args:
        queues: their packets.
        moments: of shape (rows, users, 3), as `follow_quality` keeps them.
        settings: the frame's size and the scheduler's parameters.
        classes: of shape (rows, users). It receives BEST_EFFORT, SHED or ADMITTED.
        log_factor: of shape (rows, users). Above best effort, it receives ln of the factor on the user's quality.
    """
    most = queues.size.shape[1] * queues.size.shape[2]
    scratch = np.empty(most, PACKET), np.empty((2, most + 1), np.int64), np.empty(most)
    classes.fill(BEST_EFFORT)
    _rank_users(queues, moments, settings, classes, log_factor, *scratch)


@kernel
def _rank_users(
    queues: PacketLists,
    moments: Floats,
    settings: TriageSettings,
    classes: Integers,
    log_factor: Floats,
    room: Packets,
    indices: Integers,
    cost: Floats,
) -> None:
    order, spare = indices[0], indices[1]
    for row in range(len(classes)):
        packets = room[: _list_packets(queues, row, moments, settings, room)]
        _sort_by_deadline(packets, order, spare)
        _shed(packets, order, settings.load, spare, cost)
        for packet in packets:
            if not packet["is_next"]:
                continue
            user, frames_left, frames_needed = packet["user"], packet["frames_left"], packet["frames_needed"]
            # `good` is a mean that leans towards the best subbands, which are those that the user will be given.
            mean, good = moments[row, user, 0], max(moments[row, user, 2] / max(moments[row, user, 1], TINY), TINY)
            if packet["is_admitted"]:
                need = _log_urgency(queues, row, packet, mean, settings)
                classes[row, user], log_factor[row, user] = ADMITTED, need - RELATIVE_QUALITY * math.log(good)
            elif frames_needed * mean / good <= frames_left + ROUNDING:
                classes[row, user], log_factor[row, user] = SHED, -math.log(packet["cost"] * mean)
