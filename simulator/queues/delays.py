"""What becomes of packets that have left their queue: their delays, deadlines and losses.

A delay runs from the start of the frame in which a packet was queued to the end of the frame in which it is
delivered. On the real link, delivery is in order, as with RLC: a packet waits until the HARQ processes of all
transport blocks up to its last bit have ended.
"""

from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, Integers, direct_kernel, inlined, kernel
from simulator.common.records import Records

NEVER = 2**31 - 1  # the deadline of a packet that has none
# Packets of one size whose last bit has left the queue. They are damaged if a lost transport block held a part.
DEPARTURE = np.dtype(
    [
        ("lane", np.int32),
        ("count", np.int32),
        ("size_bytes", np.int32),
        ("arrival_frame", np.int32),
        ("first_sent_frame", np.int32),
        ("last_sent_frame", np.int32),
        ("is_damaged", bool),
    ],
    align=True,
)
# The counters of one lane, in packets unless they say otherwise.
TALLY = np.dtype(
    [
        ("delivered", float),
        ("delay_frames", float),  # the sum over the delivered packets
        ("delivered_of_arrived", float),  # those of them that arrived after the warm-up
        ("dropped", float),
        ("dropped_bits", float),
        ("due", float),  # packets that arrived after the warm-up, with a deadline within the run
        ("on_time", float),  # of those
        ("ever_on_time", float),  # of all packets with a deadline, whenever they arrived
        ("goodput_bits", float),  # of packets that arrived after the warm-up, and were delivered whole and in time
        ("ended", float),  # delivered or damaged
        ("bits_per_frame", float),  # the sum over the delivered ones of their size over their delay
    ]
)
# The delay histogram is exact below 2 x this many frames, and has this many bins an octave above.
# More bins cost memory; with these, a percentile is at most 1/128 too low.
BINS_PER_OCTAVE = 128


class PacketCounters(NamedTuple):
    """What became of the packets in the measured frames, which run from `first_frame` to before `end_frame`."""

    tally: Records
    """TALLY, by (lanes,)."""
    histogram: Integers
    """Delivered packets by (run and kind of flow, bin of delay)."""
    first_frame: int
    end_frame: int


def bin_delays_frames(longest_frames: int) -> Integers:
    """The shortest delay that falls in each bin of the histogram."""
    octaves = [np.arange(BINS_PER_OCTAVE, 2 * BINS_PER_OCTAVE) << shift for shift in range(24)]
    edges = np.concatenate([np.arange(BINS_PER_OCTAVE), *octaves]).astype(np.int64)
    return edges[edges <= longest_frames]


@inlined
def _bin_of(delay_frames: int) -> int:
    shift = 0
    while delay_frames >> shift >= 2 * BINS_PER_OCTAVE:
        shift += 1
    return shift * BINS_PER_OCTAVE + (delay_frames >> shift)


@inlined
def is_due(arrival_frame: int, deadline_frames: int, counters: PacketCounters) -> bool:
    """Whether a packet counts for `late_rate`: it arrives after the warm-up, and its deadline lies within the run."""
    return counters.first_frame <= arrival_frame <= counters.end_frame - deadline_frames


@direct_kernel
def deliver(
    frame: int, departures: Records, count: int, unsettled_from: Integers, lanes: Records, counters: PacketCounters
) -> int:
    """Count the departures whose transport blocks have all ended. Keep the others, and return their number."""
    kept = 0
    for i in range(count):
        departure = departures[i]
        index, packets, arrival_frame = departure["lane"], departure["count"], departure["arrival_frame"]
        if len(unsettled_from) and unsettled_from[index] <= departure["last_sent_frame"]:
            departures[kept] = departure
            kept += 1
            continue
        counts, deadline_frames = counters.tally[index], lanes[index]["deadline_frames"]
        delay_frames = frame + 1 - arrival_frame
        counts["ended"] += packets
        if not departure["is_damaged"]:
            counts["bits_per_frame"] += packets * 8.0 * departure["size_bytes"] / delay_frames
            counters.histogram[lanes[index]["histogram_row"], _bin_of(delay_frames)] += packets
            counts["delivered"] += packets
            counts["delay_frames"] += float(packets) * delay_frames
            if arrival_frame >= counters.first_frame:
                counts["delivered_of_arrived"] += packets
                if delay_frames <= deadline_frames:
                    counts["goodput_bits"] += 8.0 * packets * departure["size_bytes"]
            if delay_frames <= deadline_frames < NEVER:
                counts["ever_on_time"] += packets
                if is_due(arrival_frame, deadline_frames, counters):
                    counts["on_time"] += packets
    return kept


@kernel
def mark_losses(departures: Records, count: int, lanes: Records, lost_bits: Floats, lost_frame: Integers) -> None:
    """Damage every packet that had bits in its lane's lost transport block, which was first sent in `lost_frame`."""
    for i in range(count):
        departure, index = departures[i], departures[i]["lane"]
        if lost_bits[index] > 0 and departure["first_sent_frame"] <= lost_frame[index] <= departure["last_sent_frame"]:
            departure["is_damaged"] = True
    for index in range(len(lanes)):
        if lost_bits[index] > 0 and 0 <= lanes[index]["head_first_sent_frame"] <= lost_frame[index]:
            lanes[index]["head_is_damaged"] = True
