"""The real link: late CQI reports, one scheme for each block, block errors, the outer loop and HARQ.

Retransmissions go first. The scheduler still allocates whole frames, and its allocation is scaled
down to what they leave of each subband, in whole blocks if it deals in blocks. The qualities that it
sees are scaled too, so quality x resource remains what it can expect, and a taken subband has quality 0.
"""

from collections import deque
from functools import cached_property

import numpy as np

from allocators.backend import Floats
from simulator.decibels import Powers
from simulator.link import grants, harq
from simulator.link.base import Channel, Encoder, LinkModel
from simulator.link.envelope import Envelope, SchemeEnvelope
from simulator.link.mcs import mcs_table
from simulator.link.schemes import Promises
from simulator.records import TRANSPORT_TALLY
from simulator.settings.inputs import Inputs
from simulator.settings.link import whole_frames
from simulator.settings.scenario import Scenario
from simulator.streams import Purpose, first_seeds


class SinrEncoder(Encoder):
    """The linear SINR in single precision."""

    dtype = np.float32

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        self._settings, table = scenario.link, mcs_table(scenario.link.mcs_table)
        self.efficiency = np.append(0, table.efficiency)
        self.lowest, self.highest = float(table.threshold[0]), float(table.threshold[-1])

    def encode(self, sinr: Powers) -> Powers:
        return np.clip(sinr, 1e-30, 1e30).astype(np.float32, order="C", copy=False)

    @cached_property
    def envelope(self) -> Envelope:
        has_errors = "max_retransmissions" not in self._settings.unused_keys()
        return SchemeEnvelope(self._settings.mcs_table, 1 + self._settings.max_retransmissions if has_errors else 0)


class RealLink(LinkModel):
    encoder_kind = SinrEncoder

    def __init__(
        self, scenario: Scenario, runs: range, encoder: Encoder, channel: Channel, block_size: float | None
    ) -> None:
        super().__init__(scenario, runs, encoder, channel, block_size)
        settings, frame_s = scenario.link, scenario.frame.duration_s
        lanes, subbands = len(self.delivery.resource), scenario.frame.subbands
        self._block_size, self._grants = block_size, np.zeros(self.delivery.grid.shape)
        self._table = table = mcs_table(settings.mcs_table)
        self._promises = Promises(table)

        self._period_frames = max(1, whole_frames(settings.report_period_s, frame_s))
        self._delay_frames = whole_frames(settings.report_delay_s, frame_s)
        self._on_their_way: deque[tuple[int, Powers]] = deque()
        self._up_db = settings.outer_loop_step_db
        self._down_db = self._up_db * settings.target_bler / (1 - settings.target_bler)
        self._offset_db = np.zeros(lanes)

        round_trip_frames, attempts = (
            max(1, whole_frames(settings.round_trip_s, frame_s)),
            1 + settings.max_retransmissions,
        )
        self._harq = harq.Harq(
            blocks=np.zeros((round_trip_frames * attempts, lanes), harq.TRANSPORT_BLOCK),
            held=np.zeros((round_trip_frames * attempts, lanes, subbands)),
            parts=np.empty((subbands + 1, 2)),
            subband_size=scenario.frame.subband_size,
            error_seeds=first_seeds(scenario.seed, runs, scenario.cells, Purpose.BLOCK_ERRORS),
            burst_ends=np.zeros(lanes, np.int64),
            round_trip_frames=round_trip_frames,
            attempts=attempts,
        )
        self.delivery = self.delivery._replace(
            loss_lag_frames=round_trip_frames * settings.max_retransmissions,
            transport_tally=np.zeros(lanes, TRANSPORT_TALLY),
        )

    def make_offer(self, frame: int) -> None:
        if frame % self._period_frames == 0:  # the first report is there from the start
            self._on_their_way.append((frame + self._delay_frames if frame else 0, self._channel.before().copy()))
        while self._on_their_way and self._on_their_way[0][0] <= frame:
            _, reported = self._on_their_way.popleft()
            self._adaptation = harq.Adaptation(self._table, reported, self._offset_db)
            self._promises.learn(reported)
        blocks = self._harq.blocks
        answered = blocks[(frame - self._harq.round_trip_frames) % len(blocks)]
        harq.adjust_offsets.call(answered, len(self._table.beta) - 1, self._up_db, self._down_db, self._offset_db)
        harq.place_retransmissions.call(frame, self._harq, self.delivery.grid, self.offer.usable)
        self._promises.fill(self._offset_db, self.offer)
        self._update_mean_quality()

    def carry(self, frame: int, grid: Floats, queue_bits: Floats) -> None:
        delivery, grid = self.delivery, np.ascontiguousarray(grid)
        grants.shrink.call(grid, self.offer.usable, self._grants)
        if self._block_size:
            size, seeds = self._harq.subband_size, self._harq.error_seeds
            grants.keep_blocks_whole.call(
                frame, grid, self.offer.usable * size, size, self._block_size, seeds, self._grants
            )
        harq.send_new_blocks.call(frame, self._grants, queue_bits, self.offer, self._adaptation, self._harq, delivery)
        if grid.shape[2] > 1:
            np.einsum("ruk->ru", delivery.grid, out=delivery.resource.reshape(grid.shape[:2]))
        harq.decode_blocks.call(frame, self._channel.during(delivery.grid), self._table, self._harq, delivery)
        harq.settle.call(frame, self._harq.blocks, delivery)
