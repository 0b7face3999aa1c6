"""Coverage: how often users are in outage or at the top MCS, who is out of reach, and who was starved."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats, kernel
from simulator.common.derived import MeasuredFrames
from simulator.common.records import Counts, from_db
from simulator.link.base import Conditions
from simulator.metrics.recorder import FLAG, Members, Metric, Recorder
from simulator.state.draws import Chunk, Draws
from simulator.state.world import World

# Nobody is called starved in a run shorter than this, or than so many rounds of round robin. Lower values would
# flag fair schedulers by chance, and higher ones would leave short runs unchecked. They are round numbers.
LEAST_JUDGED_FRAMES = 100
JUDGED_TURNS = 5
RARE_PEAK_DB = 10  # Rayleigh fading rises this far above its mean once in 22,000 draws


@kernel
def _count(conditions: Conditions, least: Conditions, counts: Counts) -> None:
    """`conditions` is (frames, pairs of a lane and a subband), and `least` is an array of one value of its type."""
    for frame in range(len(conditions)):
        for pair in range(len(counts)):
            counts[pair] += conditions[frame, pair] >= least[0]


class CoverageCounts:
    """Counts, for each UE and subband, the measured downlink frames out of outage and at the top MCS and rank."""

    def __init__(self, draws: Draws) -> None:
        scenario, encoder = draws.scenario, draws.encoder.of_one_layer
        self._encoder = draws.encoder
        self._warmup_frames, self._frame, self._flows = scenario.warmup_frames, scenario.frame, draws.flows
        self.frames = MeasuredFrames(scenario).frames
        """The number of those frames in all."""
        self._lowest, self._highest = np.array([[encoder.lowest], [encoder.highest]], encoder.dtype)
        pairs = (len(draws.runs) * scenario.cells * scenario.users, scenario.frame.subbands)
        self.usable, self.top = np.zeros((2, *pairs), np.int32)
        if scenario.network.is_coupled:  # no channel is known beforehand, so take the mean one at full load
            sinr, sir = (from_db(draws.facts()[name].ravel()) for name in ("geometry_sinr_db", "geometry_sir_db"))
            best_snr = from_db(RARE_PEAK_DB) / np.maximum(1 / sinr - 1 / sir, 1e-30)
            self.usable[encoder.encode(best_snr) >= encoder.lowest] = 1  # now and then, when the neighbours are silent
            self.usable[encoder.encode(sinr) >= encoder.lowest] = self.frames

    @property
    def usable_frames(self) -> Counts:
        """For each lane, the frames out of outage on its UE's best subband."""
        return self._flows.from_ues(self.usable.max(axis=1))

    def observe(self, chunk: Chunk) -> None:
        measured = chunk.conditions[max(self._warmup_frames - chunk.first, 0) :].reshape(-1, self.usable.size)
        if self._frame.tdd_pattern:
            measured = measured[self._frame.downlink_share(np.arange(chunk.end - len(measured), chunk.end)) > 0]
        _count(self._encoder.at_rank(measured, 1), self._lowest, self.usable.ravel())
        _count(self._encoder.at_rank(measured, self._encoder.layers), self._highest, self.top.ravel())


class CoverageRecorder(Recorder):
    """The flags for users that a scheduler starved, and for users that no scheduler could have served."""

    metrics: ClassVar = {
        "starved": Metric("Share of users starved", -1, FLAG),
        "out_of_reach": Metric("Share of users that nobody could serve", 0, FLAG),
    }

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._coverage = world.draws.shared(CoverageCounts)
        # In a shorter time, even a fair scheduler may not have served everybody.
        self._least_frames = max(LEAST_JUDGED_FRAMES, JUDGED_TURNS * self.shape[2])

    def _starved(self) -> Floats:
        """1 for a lane that got nothing, although it had data, and a usable channel for half of the frames."""
        long_enough = max(self._least_frames, self.measured_frames / 2)
        had_data = self.scenario.frames - self._world.queues.last_empty_frame > long_enough
        if self._world.packets:
            had_data |= self._world.packets.tally["dropped"] > JUDGED_TURNS
        had_channel = self._coverage.usable_frames >= max(self._least_frames, self._coverage.frames / 2)
        return np.asarray(1.0 * ((self._world.queues.totals.delivered_bits == 0) & had_data & had_channel))

    def _out_of_reach(self) -> Floats:
        """1 for a lane that got nothing, and none of whose subbands ever supported the lowest MCS."""
        never_usable = self._coverage.usable_frames == 0
        return np.asarray(1.0 * (never_usable & (self._world.queues.totals.delivered_bits == 0)))

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        found = {}
        if self._coverage.frames >= self._least_frames:
            found["starved"] = members.by_run(self._starved()).mean(axis=1)
        if self._coverage.frames >= LEAST_JUDGED_FRAMES:
            found["out_of_reach"] = members.by_run(self._out_of_reach()).mean(axis=1)
        return found

    def checks(self) -> dict[str, Floats]:
        runs, frames, found = self.shape[0], self._coverage.frames, {}
        if frames >= self._least_frames:
            found["starved"] = self._starved().reshape(runs, -1)
        if frames >= LEAST_JUDGED_FRAMES:
            found["unreachable"] = self._out_of_reach().reshape(runs, -1)
        if not self.scenario.network.is_coupled:
            found["top_mode_share"] = self._coverage.top.reshape(runs, -1).mean(axis=1) / frames
            found["outage_share"] = 1 - self._coverage.usable.reshape(runs, -1).mean(axis=1) / frames
        return found
