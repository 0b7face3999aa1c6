"""The users' state, and its two compiled steps in a frame: arrivals, then service.

The state is one table with a row for each quantity below and a column for each user of each run.
"""

import numpy as np

from allocators.kernels.frame import Floats, Seeds
from allocators.plumbing.jit import inlined, kernel
from simulator.channel import Modes
from simulator.streams import TIE_STEP
from simulator.traffic import Counts

# Fixed for a run
PACKET_BITS, BUFFER_PACKETS = 0, 1
# Carried from frame to frame. AVERAGE is R of equation (12).
QUEUE_BITS, AVERAGE = 2, 3
# This frame. The last four are the allocator's view, in resource units at the top rate.
ADMITTED_PACKETS, EFFICIENCY, SERVED_BITS, QUALITY, BACKLOG, AVERAGE_RATE, OFFSET = range(4, 11)
# Totals since the warm-up
SUM_ARRIVED_PACKETS, SUM_DROPPED_PACKETS, SUM_SERVED_BITS, SUM_RESOURCE = range(11, 15)
ROWS = 15

CRUMB_BITS = 1e-6  # less than this in a queue is rounding, not data


@inlined
def packets_in(queue_bits: float, packet_bits: float) -> float:
    """The packet in service counts until its last bit is sent."""
    return float(max(np.ceil((queue_bits * (1 - 1e-14) - CRUMB_BITS) / packet_bits), 0.0))


@kernel
def begin_frame(
    state: Floats,
    modes: Modes,
    packets: Counts,
    frame: int,
    efficiency: Floats,
    tie_seeds: Seeds,
    constants: tuple[float, float, bool],
) -> None:
    """Queue the arrivals of one frame of a block, and set out the allocator's problem.

    Many short loops, because each becomes vector code only while it touches few rows.
    """
    slots_in_frame, window, limited = constants
    lanes, top = state.shape[1], efficiency[-1]
    quality, per_top, rate_per_average = efficiency / top, 1 / top, slots_in_frame / top
    for i in range(lanes):
        state[ADMITTED_PACKETS, i] = packets[frame, i]
        state[SUM_ARRIVED_PACKETS, i] += packets[frame, i]
    if limited:
        for i in range(lanes):
            if packets[frame, i] > 0:
                room = state[BUFFER_PACKETS, i] - packets_in(state[QUEUE_BITS, i], state[PACKET_BITS, i])
                state[ADMITTED_PACKETS, i] = min(packets[frame, i], room)
                state[SUM_DROPPED_PACKETS, i] += packets[frame, i] - state[ADMITTED_PACKETS, i]
    for i in range(lanes):
        queue_bits = state[QUEUE_BITS, i] + state[ADMITTED_PACKETS, i] * state[PACKET_BITS, i]
        state[QUEUE_BITS, i], state[BACKLOG, i] = queue_bits, queue_bits * per_top
    for i in range(lanes):
        mode = modes[frame, i]
        state[EFFICIENCY, i], state[QUALITY, i] = efficiency[mode], quality[mode]
    for i in range(lanes):
        average_rate = state[AVERAGE, i] * rate_per_average
        state[AVERAGE_RATE, i], state[OFFSET, i] = average_rate, average_rate * (window - 1)
    for run in range(len(tie_seeds)):
        tie_seeds[run] += np.uint64(TIE_STEP)


@kernel
def serve(state: Floats, resource: Floats, constants: tuple[float, float, float]) -> None:
    """Send what the allocation carries, and update R by equation (12) where there was data."""
    slots_in_frame, window, least_average = constants
    lanes, kept, per_bit = state.shape[1], 1 - 1 / window, 1 / (window * slots_in_frame)
    for i in range(lanes):
        carried_bits, queue_bits = resource[i] * state[EFFICIENCY, i], state[QUEUE_BITS, i]
        emptied = (carried_bits > 0) & (carried_bits >= queue_bits * (1 - 1e-13) - CRUMB_BITS)
        state[SERVED_BITS, i] = queue_bits if emptied else carried_bits
    for i in range(lanes):
        average = max(kept * state[AVERAGE, i] + per_bit * state[SERVED_BITS, i], least_average)
        state[AVERAGE, i] = average if state[QUEUE_BITS, i] > 0 else state[AVERAGE, i]
    for i in range(lanes):
        served_bits = state[SERVED_BITS, i]
        state[QUEUE_BITS, i] -= served_bits
        state[SUM_SERVED_BITS, i] += served_bits
    for i in range(lanes):
        state[SUM_RESOURCE, i] += resource[i]
