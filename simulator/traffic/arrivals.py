"""The traffic models by name, and their arrivals merged into one list for each frame."""

from itertools import pairwise

import numpy as np

from allocators.backend import Integers, kernel
from simulator.common.records import ARRIVAL, Arrivals, Counts
from simulator.common.streams import Purpose, generator
from simulator.settings.inputs import Inputs, OwnPart
from simulator.settings.scenario import Scenario
from simulator.settings.sections import SettingError, is_own
from simulator.settings.traffic import Traffic
from simulator.traffic.counted import Constant, Ftp3, OnOff, Poisson
from simulator.traffic.source import Packets, TrafficContext, TrafficModel
from simulator.traffic.timed import Replay, Video, Voip, Xr

MODELS: dict[str, type[TrafficModel]] = {
    "on-off": OnOff,
    "poisson": Poisson,
    "constant": Constant,
    "ftp3": Ftp3,
    "xr": Xr,
    "video": Video,
    "voip": Voip,
    "trace": Replay,
}


class _OwnTraffic(TrafficModel):
    """A user's own traffic model, wrapped so that its errors and its results are checked."""

    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        cls = context.inputs.parts.get(traffic.model)
        self._part = OwnPart("traffic.model", cls, TrafficModel, (traffic, context), traffic.parameters)

    def next_packets(self, frames: int) -> Packets:
        packets = self._part.call(self._part.instance.next_packets, frames)
        if not isinstance(packets, Packets):
            raise self._part.fault("must return simulator.Packets, as Packets.from_counts makes them")
        return Packets(*self._part.call(lambda: [np.array(column, np.int32).ravel() for column in packets]))


def model_for(traffic: Traffic, context: TrafficContext) -> TrafficModel:
    return _OwnTraffic(traffic, context) if is_own(traffic.model) else MODELS[traffic.model](traffic, context)


@kernel
def _count_by_frame(packets: Packets, users: int, entries: Integers) -> bool:
    """Add each frame's entries to `entries`. False if one lies outside the chunk or the users, or is empty."""
    for i in range(len(packets.frame)):
        if not (0 <= packets.frame[i] < len(entries) and 0 <= packets.user[i] < users):
            return False
        if packets.count[i] < 1 or packets.size_bytes[i] < 1:
            return False
        entries[packets.frame[i]] += 1
    return True


@kernel
def _sort_by_frame(packets: Packets, lane_of: Counts, next_place: Integers, out: Arrivals) -> None:
    """Write each entry into `out`, at the next free place of its frame: a counting sort."""
    for i in range(len(packets.frame)):  # unsigned indices spare the checks for negative ones
        frame = np.uint64(packets.frame[i])
        arrival = out[np.uint64(next_place[frame])]
        next_place[frame] += 1
        arrival["lane"] = lane_of[np.uint64(packets.user[i])]
        arrival["count"], arrival["size_bytes"] = packets.count[i], packets.size_bytes[i]


class ArrivalStream:
    """The arrivals of all flows and runs of a batch, merged into one array for each frame."""

    def __init__(self, scenario: Scenario, runs: range, inputs: Inputs, chunk_frames: int) -> None:
        shape = (len(runs), scenario.cells, scenario.flows_per_cell)
        lanes = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
        self._sources, self._lanes, self._buffer = [], [], np.empty(0, ARRIVAL)
        for index, kind in enumerate(scenario.flow_kinds()):
            if kind.flow.traffic.is_full_buffer or not kind.size:
                continue
            for row, run in enumerate(runs):
                its_lanes = lanes[row, :, kind.columns].flatten()
                rng = generator(scenario.seed, run, Purpose.TRAFFIC, index)
                context = TrafficContext(len(its_lanes), scenario.frame.duration_s, rng, chunk_frames, inputs)
                self._sources.append(model_for(kind.flow.traffic, context))
                self._lanes.append(its_lanes)

    def next_frames(self, frames: int) -> list[Arrivals]:
        """The arrivals of each of the next frames. The next call overwrites them."""
        drawn, entries = [source.next_packets(frames) for source in self._sources], np.zeros(frames, np.int64)
        for source, packets in zip(self._sources, drawn, strict=True):
            if len(set(map(len, packets))) > 1 or not _count_by_frame(packets, source.context.users, entries):
                raise SettingError("traffic.model", "a packet lies outside the frames or the users, or has no bytes")
        edges = np.append(0, entries.cumsum())
        if len(self._buffer) < edges[-1]:  # fresh memory costs a page fault a page, so the buffer is kept
            self._buffer = np.empty(edges[-1] * 9 // 8, ARRIVAL)
        out, next_place = self._buffer, edges.copy()
        for packets, lanes in zip(drawn, self._lanes, strict=True):
            _sort_by_frame(packets, lanes, next_place, out)
        return [out[start:end] for start, end in pairwise(edges.tolist())]
