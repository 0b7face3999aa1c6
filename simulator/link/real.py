"""The real link: late CQI reports, one scheme for each block, block errors, the outer loop and HARQ.

Retransmissions go first. The scheduler still allocates whole frames, and its allocation is scaled
down to what they leave of each subband. The qualities that it sees are scaled in the same way, so
quality x resource remains what it can expect, and a subband that is taken has quality 0.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from allocators.backend import Floats, kernel
from simulator.link import harq
from simulator.link.base import Conditions, LinkModel
from simulator.link.mcs import THRESHOLD_STEP_DB, mcs_table
from simulator.radio.base import Powers
from simulator.settings.link import whole_frames
from simulator.settings.scenario import Scenario
from simulator.streams import Purpose, first_seeds


class SinrEncoder:
    """The linear SINR in single precision."""

    dtype: type = np.float32

    def __init__(self, scenario: Scenario) -> None:
        thresholds = mcs_table(scenario.link.mcs_table).threshold
        self.lowest, self.highest = float(thresholds[0]), float(thresholds[-1])

    def encode(self, sinr: Powers) -> Powers:
        return np.clip(sinr, 1e-30, 1e30).astype(np.float32, order="C", copy=False)


@kernel
def _promise(
    reported_steps: Floats, offset_db: Floats, by_step: Floats, room: Floats, efficiency: Floats, quality: Floats
) -> None:
    """Each subband's scheme for the reported SINR less the outer loop's offset.

    A user whose report supports the lowest scheme keeps it, or a large offset could never fall again.
    """
    rows, users, subbands = efficiency.shape
    last_step, per_top = len(by_step) - 1.0, 1 / by_step[-1]
    for row in range(rows):
        for user in range(users):
            lane = row * users + user
            offset_steps = offset_db[lane] / THRESHOLD_STEP_DB
            for subband in range(subbands):
                reported = reported_steps[lane, subband]
                step = min(max(reported - offset_steps, 1.0 if reported >= 1 else 0.0), last_step)
                efficiency[row, user, subband] = by_step[np.uint64(step)] * room[row, subband]
                quality[row, user, subband] = min(efficiency[row, user, subband] * per_top, 1.0)


class RealLink(LinkModel):
    def __init__(self, scenario: Scenario, runs: range) -> None:
        super().__init__(scenario, len(runs) * scenario.cells)
        settings, frame_s = scenario.link, scenario.frame.duration_s
        rows, _, subbands = self.efficiency.shape
        lanes = len(self.resource)
        self._table, self._subband_size = mcs_table(settings.mcs_table), scenario.frame.subband_size
        # The efficiency by SINR, in steps from one step below the lowest threshold.
        self._origin_db = self._table.threshold_db[0] - THRESHOLD_STEP_DB
        first_steps = np.rint((self._table.threshold_db - self._origin_db) / THRESHOLD_STEP_DB)
        schemes = np.searchsorted(first_steps, np.arange(first_steps[-1] + 1), side="right")
        self._efficiency_by_step = np.append(0, self._table.efficiency)[schemes]

        self._period_frames = max(1, whole_frames(settings.report_period_s, frame_s))
        self._delay_frames = whole_frames(settings.report_delay_s, frame_s)
        self._on_their_way: deque[tuple[int, Powers]] = deque()
        self._up_db = settings.outer_loop_step_db
        self._down_db = self._up_db * settings.target_bler / (1 - settings.target_bler)
        self._offset_db = np.zeros(lanes)

        self._round_trip_frames = max(1, whole_frames(settings.round_trip_s, frame_s))
        self._attempts = 1 + settings.max_retransmissions
        self._blocks = np.zeros((self._round_trip_frames * self._attempts, lanes), harq.TRANSPORT_BLOCK)
        self._held = np.zeros((*self._blocks.shape, subbands))
        self._room, self._occupied = np.ones((rows, subbands)), np.zeros(self.efficiency.shape)
        self._parts = np.empty((subbands + 1, 2))
        self._error_seeds = first_seeds(scenario.seed, runs, scenario.cells, Purpose.BLOCK_ERRORS)
        self.tally = np.zeros(lanes, harq.TALLY)
        self.delivered_bits = np.zeros(lanes)
        self.lost_bits = np.zeros(lanes)
        """Of a block that failed for the last time in this frame. It was first sent `loss_lag_frames` ago."""
        self.loss_lag_frames = self._round_trip_frames * settings.max_retransmissions
        self.unsettled_from = np.zeros(lanes, np.int64)
        """Every block that was first sent before this frame has ended."""

    def _timing(self, frame: int) -> harq.Timing:
        return harq.Timing(frame, self._round_trip_frames, self._attempts)

    def report(self, frame: int, measure: Callable[[], Conditions]) -> None:
        if frame % self._period_frames == 0:  # the first report is there from the start
            self._on_their_way.append((frame + self._delay_frames if frame else 0, measure().copy()))
        while self._on_their_way and self._on_their_way[0][0] <= frame:
            _, self._reported = self._on_their_way.popleft()
            reported_db = 10 * np.log10(self._reported, dtype=float)
            self._reported_steps = (reported_db - self._origin_db + 1e-5) / THRESHOLD_STEP_DB
        answered = self._blocks[(frame - self._round_trip_frames) % len(self._blocks)]
        harq.adjust_offsets(answered, len(self._table.beta) - 1, self._up_db, self._down_db, self._offset_db)
        harq.place_retransmissions(
            self._blocks, self._held, self._timing(frame), self._subband_size, self._occupied, self._room
        )
        _promise(
            self._reported_steps,
            self._offset_db,
            self._efficiency_by_step,
            self._room,
            self.efficiency,
            self.subband_quality,
        )
        self._update_mean_quality()

    def send(self, frame: int, grid: Floats, queue_bits: Floats) -> Floats:
        harq.build_blocks(
            grid,
            self._room,
            self.quality,
            self._reported,
            self._offset_db,
            self._table,
            queue_bits,
            self._blocks,
            self._held,
            frame % len(self._blocks),
            self._parts,
            self._occupied,
            self.sent_bits,
        )
        return self._occupied

    def receive(self, frame: int, conditions: Conditions, queue_bits: Floats) -> None:
        np.einsum("ruk->ru", self._occupied, out=self.resource.reshape(self.quality.shape))
        harq.decode_blocks(
            conditions,
            self._table,
            self._blocks,
            self._held,
            self._timing(frame),
            self._error_seeds,
            self._parts,
            self.tally,
            self.delivered_bits,
            self.lost_bits,
        )
        harq.settle(self._blocks, frame, self.unsettled_from)

    def start_measuring(self) -> None:
        self.tally.fill(0)

    def in_flight_bits(self) -> Floats:
        """Sent, and neither delivered nor lost yet."""
        return np.asarray((self._blocks["data_bits"] * self._blocks["is_pending"]).sum(axis=0))
