"""Each user's queue as an amount of bits, its average rate R, and the totals since the warm-up.

Arrays have one value for each lane. Kernels use many short loops, because each becomes vector code
only while it touches few arrays.
"""

import numpy as np

from allocators.backend import Floats, Seeds, direct_kernel, inlined
from simulator.link.base import sendable
from simulator.settings.scenario import Scenario
from simulator.streams import SEED_STEP
from simulator.traffic.arrivals import Arrivals
from simulator.traffic.source import Counts


@direct_kernel
def _arrive(
    arrivals: Arrivals, admitted: Counts, queue_bits: Floats, arrived_packets: Floats, arrived_bits: Floats
) -> None:
    for i in range(len(arrivals)):
        lane, count, size_bits = np.uint64(arrivals[i]["lane"]), arrivals[i]["count"], 8.0 * arrivals[i]["size_bytes"]
        queue_bits[lane] += (admitted[i] if len(admitted) else count) * size_bits
        arrived_packets[lane] += count
        arrived_bits[lane] += count * size_bits


@direct_kernel
def _pose(
    queue_bits: Floats,
    average: Floats,
    top_efficiency: float,
    slots_in_frame: float,
    window_frames: float,
    backlog: Floats,
    average_rate: Floats,
    offset: Floats,
    tie_seeds: Seeds,
) -> None:
    per_top, rate_per_average = 1 / top_efficiency, slots_in_frame / top_efficiency
    for lane in range(len(backlog)):
        backlog[lane] = queue_bits[lane] * per_top
    for lane in range(len(backlog)):
        rate = average[lane] * rate_per_average
        average_rate[lane], offset[lane] = rate, rate * (window_frames - 1)
    for row in range(len(tie_seeds)):
        tie_seeds[row] += np.uint64(SEED_STEP)


@inlined
def _next_average(
    average: float, served_bits: float, has_data: bool, kept: float, per_bit: float, least: float
) -> float:
    """Equation (12) of the paper. Without data, R rests."""
    updated = max(kept * average + per_bit * served_bits, least)
    return updated if has_data else average


@direct_kernel
def _serve(
    frame: int,
    sent_bits: Floats,
    delivered_bits: Floats,
    resource: Floats,
    kept: float,
    per_bit: float,
    least: float,
    decays: bool,
    queue_bits: Floats,
    average: Floats,
    last_empty_frame: Floats,
    total_bits: Floats,
    total_resource: Floats,
) -> None:
    lanes = len(queue_bits)
    for lane in range(lanes):
        has_data = decays | (queue_bits[lane] > 0) | (delivered_bits[lane] > 0)
        average[lane] = _next_average(average[lane], delivered_bits[lane], has_data, kept, per_bit, least)
    for lane in range(lanes):
        left_bits = queue_bits[lane] - sent_bits[lane]
        queue_bits[lane], last_empty_frame[lane] = left_bits, last_empty_frame[lane] if left_bits > 0 else frame
    for lane in range(lanes):
        total_bits[lane] += delivered_bits[lane]
    for lane in range(lanes):
        total_resource[lane] += resource[lane]


@direct_kernel
def _preview(
    grid: Floats,
    efficiency: Floats,
    queue_bits: Floats,
    average: Floats,
    kept: float,
    per_bit: float,
    least: float,
    decays: bool,
    of_average: bool,
    out: Floats,
) -> None:
    """The argument of each lane's utility after this allocation. `grid` and `efficiency` are (lanes, subbands)."""
    for lane in range(len(grid)):
        carried_bits = 0.0
        for subband in range(grid.shape[1]):
            carried_bits += grid[lane, subband] * efficiency[lane, subband]
        out[lane] = sendable(carried_bits, queue_bits[lane])
        if of_average:
            out[lane] = _next_average(average[lane], out[lane], decays | (queue_bits[lane] > 0), kept, per_bit, least)


class Totals:
    """Sums over the frames since the warm-up."""

    def __init__(self, lanes: int) -> None:
        self.arrived_packets = np.zeros(lanes)
        self.arrived_bits = np.zeros(lanes)
        self.delivered_bits = np.zeros(lanes)
        self.resource = np.zeros(lanes)


class BitQueues:
    ALL_ADMITTED = np.zeros(0, np.int32)

    def __init__(self, scenario: Scenario, rows: int, top_efficiency: float, least_average: float) -> None:
        lanes, queue_bits = rows * scenario.users, np.zeros((rows, scenario.users))
        for members, group in scenario.members():
            if group.traffic.model == "full-buffer":
                queue_bits[:, members] = np.inf
        self.queue_bits = queue_bits.ravel()
        self.average = np.full(lanes, float(scenario.average.initial_rate))
        """R, in bits per slot of a subchannel."""
        self.last_empty_frame = np.full(lanes, -1.0)
        self.totals = Totals(lanes)
        # What an allocator sees, in resource units at the top rate.
        self.backlog, self.average_rate, self.offset = np.zeros((3, lanes))

        self._top_efficiency, self._window = top_efficiency, float(scenario.average.window_frames)
        self._slots_in_frame = float(scenario.frame.subchannels * scenario.frame.slots)
        self._kept, self._per_bit = 1 - 1 / self._window, 1 / (self._window * self._slots_in_frame)
        self._least_average, self._decays = least_average, scenario.average.idle == "decay"

    def start_measuring(self) -> None:
        self.totals = Totals(len(self.queue_bits))

    def arrive(self, arrivals: Arrivals, admitted: Counts = ALL_ADMITTED) -> None:
        """`admitted` says how many packets of each arrival found room."""
        _arrive.call(arrivals, admitted, self.queue_bits, self.totals.arrived_packets, self.totals.arrived_bits)

    def pose(self, tie_seeds: Seeds) -> None:
        """Set out the allocator's view, with a new order for ties."""
        _pose.call(
            self.queue_bits,
            self.average,
            self._top_efficiency,
            self._slots_in_frame,
            self._window,
            self.backlog,
            self.average_rate,
            self.offset,
            tie_seeds,
        )

    def preview(self, grid: Floats, efficiency: Floats, of_average: bool) -> Floats:
        """Each lane's R, or else its bits served, if this grid carried what the efficiencies promise."""
        by_lane, out = (len(self.queue_bits), -1), np.empty(len(self.queue_bits))
        _preview.call(
            grid.reshape(by_lane),
            efficiency.reshape(by_lane),
            self.queue_bits,
            self.average,
            self._kept,
            self._per_bit,
            self._least_average,
            self._decays,
            of_average,
            out,
        )
        return out

    def serve(self, frame: int, sent_bits: Floats, delivered_bits: Floats, resource: Floats) -> None:
        _serve.call(
            frame,
            sent_bits,
            delivered_bits,
            resource,
            self._kept,
            self._per_bit,
            self._least_average,
            self._decays,
            self.queue_bits,
            self.average,
            self.last_empty_frame,
            self.totals.delivered_bits,
            self.totals.resource,
        )
