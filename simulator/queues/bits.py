"""Each user's queue as an amount of bits, its average rate R, and the totals since the warm-up.

Arrays are by (lanes,). The kernels use many short loops, because a loop is vectorised only if it touches few arrays.
"""

from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, Seeds, direct_kernel, inlined
from simulator.common.derived import FlowTable
from simulator.common.records import Arrivals, Counts, Delivery, Offer, sendable
from simulator.common.streams import SEED_STEP, Purpose, first_seeds
from simulator.settings.scenario import Scenario


class QueueTotals(NamedTuple):
    """Sums over the frames since the warm-up."""

    arrived_packets: Floats
    arrived_bits: Floats
    delivered_bits: Floats
    resource: Floats


class ShownQueues(NamedTuple):
    """The queues as an allocator sees them, under the names of `Problem` and in REs at the top efficiency."""

    backlog: Floats
    average_rate: Floats
    offset: Floats
    tie_seeds: Seeds


class QueueState(NamedTuple):
    """The arrays that the service of a frame changes."""

    queue_bits: Floats
    average: Floats
    last_empty_frame: Floats
    total_bits: Floats
    total_resource: Floats


class Averaging(NamedTuple):
    """The rule of the moving average: R becomes kept x R + per_bit x bits served, and at least `least`."""

    kept: float
    per_bit: float
    least: float
    decays: bool


@direct_kernel
def _arrive(
    arrivals: Arrivals,
    admitted: Counts,
    queue_bits: Floats,
    arrived_packets: Floats,
    arrived_bits: Floats,
    per_top: float,
    total_arrived: Floats,
) -> None:
    for i in range(len(arrivals)):
        lane, count, size_bits = np.uint64(arrivals[i]["lane"]), arrivals[i]["count"], 8.0 * arrivals[i]["size_bytes"]
        queue_bits[lane] += (admitted[i] if len(admitted) else count) * size_bits
        arrived_packets[lane] += count
        arrived_bits[lane] += count * size_bits
        total_arrived[lane] += count * size_bits * per_top


@direct_kernel
def _update_shown(
    queue_bits: Floats,
    average: Floats,
    per_top: float,
    rate_per_average: float,
    window_frames: float,
    shown: ShownQueues,
) -> None:
    backlog, average_rate, offset, tie_seeds = shown
    for lane in range(len(backlog)):
        backlog[lane] = queue_bits[lane] * per_top
    for lane in range(len(backlog)):
        rate = average[lane] * rate_per_average
        average_rate[lane], offset[lane] = rate, rate * (window_frames - 1)
    for row in range(len(tie_seeds)):
        tie_seeds[row] += np.uint64(SEED_STEP)


@inlined
def _next_average(average: float, served_bits: float, has_data: bool, rule: Averaging) -> float:
    """Equation (12) of the paper. Without data, R rests unless it is told to decay."""
    updated = max(rule.kept * average + rule.per_bit * served_bits, rule.least)
    return updated if has_data | rule.decays else average


@inlined
def _update_averages(average: Floats, queue_bits: Floats, delivered_bits: Floats, rule: Averaging) -> None:
    for lane in range(len(average)):
        has_data = (queue_bits[lane] > 0) | (delivered_bits[lane] > 0)
        average[lane] = _next_average(average[lane], delivered_bits[lane], has_data, rule)


@direct_kernel
def _update_own_averages(average: Floats, queue_bits: Floats, delivered_bits: Floats, rule: Averaging) -> None:
    _update_averages(average, queue_bits, delivered_bits, rule)


@direct_kernel
def _serve(
    frame: int, sent_bits: Floats, delivered_bits: Floats, resource: Floats, rule: Averaging, state: QueueState
) -> None:
    queue_bits, average, last_empty_frame, total_bits, total_resource = state
    lanes = len(queue_bits)
    _update_averages(average, queue_bits, delivered_bits, rule)
    for lane in range(lanes):
        left_bits = queue_bits[lane] - sent_bits[lane]
        queue_bits[lane], last_empty_frame[lane] = left_bits, last_empty_frame[lane] if left_bits > 0 else frame
    for lane in range(lanes):
        total_bits[lane] += delivered_bits[lane]
    for lane in range(lanes):
        total_resource[lane] += resource[lane]


@direct_kernel
def _preview(
    grid: Floats, efficiency: Floats, rule: Averaging, state: QueueState, of_average: bool, out: Floats
) -> None:
    """`grid` and `efficiency` are (lanes, subbands)."""
    for lane in range(len(grid)):
        carried_bits = 0.0
        for subband in range(grid.shape[1]):
            carried_bits += grid[lane, subband] * efficiency[lane, subband]
        out[lane] = sendable(carried_bits, state.queue_bits[lane])
        if of_average:
            out[lane] = _next_average(state.average[lane], out[lane], state.queue_bits[lane] > 0, rule)


class BitQueues:
    """The queued bits and the average rate of every lane.

    By equation (12) of Lee, Huang and Chen (IEEE TVT, 2012), a frame that serves b bits turns R into

        (1 - 1 / w) R + b / (w M T),

    where w is the averaging window in frames, M the subchannels (PRBs) and T the slots (OFDM symbols) of a frame.
    """

    ALL_ADMITTED = np.zeros(0, np.int32)

    def __init__(
        self,
        scenario: Scenario,
        flows: FlowTable,
        runs: range,
        top_efficiency: float,
        least_average: float,
        own_window_frames: float | None,
        counts_grants: bool,
    ) -> None:
        """With `own_window_frames` or `counts_grants`, the allocator is shown an average of its own.

        The utility's average always has the scenario's window, and counts the bits that were delivered.
        """
        queue_bits = flows.initial_queue_bits(len(runs) * scenario.cells)
        self.queue_bits, lanes = queue_bits.ravel(), queue_bits.size
        self.average = np.full(lanes, float(scenario.average.initial_rate))
        """R, in bits per OFDM symbol of a PRB."""
        self.last_empty_frame = np.full(lanes, -1.0)
        self.totals = QueueTotals(*np.zeros((4, lanes)))
        self.total_arrived = np.zeros(lanes)
        """The field of `Problem`. Unlike `totals`, it includes the warm-up."""
        tie_seeds = first_seeds(scenario.seed, runs, scenario.cells, Purpose.TIES)
        self.shown = ShownQueues(np.zeros(lanes), np.zeros(lanes), np.zeros(lanes), tie_seeds)
        self._state = QueueState(
            self.queue_bits, self.average, self.last_empty_frame, self.totals.delivered_bits, self.totals.resource
        )

        self._window = float(scenario.average.window_frames)
        prb_symbols = scenario.frame.subchannels * scenario.frame.slots
        self._per_top, self._rate_per_average = 1 / top_efficiency, prb_symbols / top_efficiency
        decays = scenario.average.idle == "decay"
        self._rule, self._own_rule = (
            Averaging(1 - 1 / window, 1 / (window * prb_symbols), least_average, decays)
            for window in (self._window, float(own_window_frames or self._window))
        )
        self._counts_grants = counts_grants
        self._own_average = self.average.copy() if counts_grants or self._own_rule != self._rule else None

    def start_measuring(self) -> None:
        for total in self.totals:
            total.fill(0)

    def arrive(self, arrivals: Arrivals, admitted: Counts = ALL_ADMITTED) -> None:
        """Queue this frame's arrivals. `admitted` says how many packets of each found room."""
        packets, bits = self.totals.arrived_packets, self.totals.arrived_bits
        _arrive.call(arrivals, admitted, self.queue_bits, packets, bits, self._per_top, self.total_arrived)

    def update_shown(self, offer: Offer) -> None:
        """Bring `shown` up to date, with a new order for ties."""
        backlog_bits = self.queue_bits + offer.returned_bits if len(offer.returned_bits) else self.queue_bits
        _update_shown.call(backlog_bits, self.average, self._per_top, self._rate_per_average, self._window, self.shown)
        if self._own_average is not None:
            np.multiply(self._own_average, self._rate_per_average, out=self.shown.average_rate)

    def preview(self, grid: Floats, offer: Offer, of_average: bool) -> Floats:
        """Each lane's R, or else its bits served, if this grid carried what the offer promises."""
        by_lane, out = (len(self.queue_bits), -1), np.empty(len(self.queue_bits))
        state = self._state
        if len(offer.returned_bits):
            state = state._replace(queue_bits=self.queue_bits + offer.returned_bits)
        _preview.call(grid.reshape(by_lane), offer.efficiency.reshape(by_lane), self._rule, state, of_average, out)
        return out

    def serve(self, frame: int, delivery: Delivery) -> None:
        """Take what was sent out of the queues, and update the averages and the totals."""
        if self._own_average is not None:
            counted_bits = delivery.granted_bits if self._counts_grants else delivery.delivered_bits
            _update_own_averages.call(self._own_average, self.queue_bits, counted_bits, self._own_rule)
        _serve.call(frame, delivery.sent_bits, delivery.delivered_bits, delivery.resource, self._rule, self._state)
