"""The floor: a lower bound on the share of late packets of any scheduler on a run, even one that knows the future.

With a multiplier p(j) from 0 to 1 for each packet, and the fraction f(j, k) of packet j that resource k would carry,

    packets on time  <=  sum over j of (1 - p(j))  +  sum over k of max over j of p(j) f(j, k).

This is the dual function of a linear program; docs/background/bounds.md has the proof. The multipliers are found for
one span of frames at a time, with a look at the frames after it. So the memory depends on the longest deadline,
not on the run.
"""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.common.derived import FlowTable
from simulator.common.records import Records
from simulator.link.envelope import Levels
from simulator.metrics.bounds.packet_prices import PacketWindows, find_prices, resource_term
from simulator.metrics.recorder import ON_REQUEST_ONLY, Metric, Recorder, ratio
from simulator.settings.scenario import Scenario
from simulator.state.draws import Chunk, Draws
from simulator.state.world import World

# A span has at least LEAST_SPAN_FRAMES frames and SPAN_DEADLINES longest deadlines. A longer span takes more memory,
# and a shorter one repeats more of the look-ahead. A shorter look-ahead loosens the floor. No choice makes it wrong.
LEAST_SPAN_FRAMES = 512
SPAN_DEADLINES, LOOK_AHEAD_DEADLINES = 16, 6
MOST_ENTRIES = 10**6  # users x subbands x the frames of the longest deadline; it limits the memory
DUE_PACKETS = np.dtype(
    [("lane", np.int64), ("first_frame", np.int64), ("end_frame", np.int64)]
    + [(name, float) for name in ("packets", "size_bits", "price")]
)


def _deadline_frames(scenario: Scenario) -> np.typing.NDArray[np.int64]:
    """For each flow; 0 if it has no deadline, or none that could end within the run."""
    frames = FlowTable(scenario).deadline_frames
    return np.where(frames <= scenario.measured_frames, frames, 0)


class Floor:
    """The floor's two counts for each row: the packets that are `due`, and the `most_on_time` of them.

    One instance serves all allocators.
    """

    def __init__(self, draws: Draws) -> None:
        self._scenario = scenario = draws.scenario
        self._envelope, self._deadline_frames = draws.encoder.envelope, _deadline_frames(scenario)
        self._ue_of_lane = draws.flows.from_ues(np.arange(len(draws.runs) * scenario.cells * scenario.users))
        longest = int(self._deadline_frames.max())
        self._span, self._look_ahead = max(LEAST_SPAN_FRAMES, SPAN_DEADLINES * longest), LOOK_AHEAD_DEADLINES * longest
        # The last fraction of a byte of a queue may be sent for nothing, and so may a rounding error.
        self._free_bits = 8 if scenario.link.uses_mcs_table else 1e-5
        rows = len(draws.runs) * scenario.cells
        self.due, self.most_on_time = np.zeros((2, rows))
        self._first = scenario.warmup_frames  # of the frames that are kept
        self._levels: Levels = np.empty((0, rows * scenario.users, scenario.frame.subbands), self._envelope.dtype)
        self._packets = np.empty(0, DUE_PACKETS)

    def observe(self, chunk: Chunk) -> None:
        scenario = self._scenario
        frames = range(max(chunk.first, scenario.warmup_frames), min(chunk.end, scenario.frames))
        if not frames:
            return
        skipped = frames.start - chunk.first
        self._levels = np.concatenate([self._levels, self._envelope.levels(chunk.conditions[skipped:])])
        self._packets = np.concatenate([self._packets, self._due_packets(frames, chunk.arrivals[skipped:])])
        is_last = frames.stop == scenario.frames
        while len(self._levels) >= (1 if is_last else self._span + self._look_ahead):
            self._solve_span()

    def _due_packets(self, frames: range, by_frame: list[Records]) -> Records:
        """Those that `late_rate` counts: they have a deadline, and it lies within the run."""
        arrivals = np.concatenate(by_frame)
        found = np.zeros(len(arrivals), DUE_PACKETS)
        # Only a packet's channel and deadline matter, so the packets of a UE's flows all count as the UE's.
        found["lane"], found["packets"] = self._ue_of_lane[arrivals["lane"]], arrivals["count"]
        found["size_bits"] = np.maximum(8.0 * arrivals["size_bytes"] - self._free_bits, 1e-3)
        found["first_frame"] = np.repeat(frames, [len(its) for its in by_frame])
        found["end_frame"] = found["first_frame"] + self._deadline_frames[arrivals["lane"] % len(self._deadline_frames)]
        return found[(found["end_frame"] > found["first_frame"]) & (found["end_frame"] <= self._scenario.frames)]

    def _solve_span(self) -> None:
        """Find the multipliers of the next span's packets, add its part of the bound, and drop its frames."""
        users, packets, first = self._scenario.users, self._packets, self._first
        levels = self._levels[: self._span + self._look_ahead]
        share = self._scenario.frame.downlink_share(np.arange(first, first + len(levels)))
        size = np.outer(self._scenario.frame.subband_size, share)
        row_of, in_sight = packets["lane"] // users, packets["end_frame"] <= first + len(levels)
        for row in np.unique(row_of[in_sight]):
            places = np.flatnonzero((row_of == row) & in_sight)
            own = packets[places]
            windows = PacketWindows(
                user=own["lane"] % users,
                first_frame=np.maximum(own["first_frame"] - first, 0),
                end_frame=own["end_frame"] - first,
                packets=own["packets"].copy(),
                size_bits=own["size_bits"].copy(),
            )
            bits = self._envelope.efficiency[levels[:, row * users : (row + 1) * users].transpose(1, 2, 0)] * size
            price = find_prices(windows, bits, settled=own["price"][own["first_frame"] < first])
            packets["price"][places] = price
            in_span = (own["first_frame"] >= first) & (own["first_frame"] < first + self._span)
            self.due[row] += own["packets"][in_span].sum()
            self.most_on_time[row] += (own["packets"] * (1 - price))[in_span].sum()
            self.most_on_time[row] += resource_term(windows, price, bits[..., : self._span])
        self._first += self._span
        self._levels, self._packets = self._levels[self._span :], packets[packets["end_frame"] > self._first]


class FloorRecorder(Recorder):
    """Reports the floor on late packets, which is the same for every scheduler."""

    metrics: ClassVar = {
        "late_rate_floor": Metric("Floor on the share of late packets", 0, ON_REQUEST_ONLY, companion="late_rate")
    }

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._floor = world.draws.shared(Floor)

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return scenario.has_deadlines

    @classmethod
    def refusal(cls, scenario: Scenario) -> str | None:
        if not scenario.has_deadlines:
            return None
        if scenario.network.is_coupled:
            return (
                "late_rate_floor is no true bound here: the channel depends on what the neighbours schedule. "
                "Leave it out of `metrics`, or use --set network.interference=full-load"
            )
        if scenario.users * scenario.frame.subbands * _deadline_frames(scenario).max() > MOST_ENTRIES:
            return (
                f"late_rate_floor is computed for at most {MOST_ENTRIES:,} users x subbands x frames of the longest "
                "deadline; leave it out of `metrics`"
            )
        return None

    def metrics_of_cell(self) -> dict[str, Floats]:
        due, on_time = (by_row.reshape(self.shape[:2]) for by_row in (self._floor.due, self._floor.most_on_time))
        late = np.maximum(due - on_time * (1 + 1e-12), 0)
        return {"late_rate_floor": ratio(late.sum(axis=1), due.sum(axis=1))}
