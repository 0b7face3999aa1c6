"""The real link: delayed CSI reports, one MCS for each transport block, block errors, OLLA and HARQ.

Retransmissions go first. The scheduler still allocates whole slots, and its allocation is scaled down to what they
leave of each subband, in whole blocks if it has a block size. The qualities that it sees are scaled too. So
quality x resource remains what it can expect, and a subband that is taken has quality 0.
"""

from collections import deque
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from allocators.backend import Floats, Integers, Seeds, direct_kernel, inlined, mix
from simulator.common.records import TRANSPORT_TALLY, Powers, Transmissions
from simulator.common.streams import Purpose, first_seeds
from simulator.link.adaptation import OfferedRates
from simulator.link.base import ChannelView, Encoder, LinkModel, ReportTimes, Uplink
from simulator.link.envelope import Envelope, McsEnvelope
from simulator.link.harq import (
    ATTEMPT,
    DELIVERED,
    NEVER_DUE,
    TRANSPORT_BLOCK,
    Harq,
    HarqProcesses,
    McsInputs,
    advance_unsettled,
    choose_retransmissions,
    decode_blocks,
    place_retransmissions,
    send_new_blocks,
    update_olla,
)
from simulator.link.mcs import cqi_thresholds, mcs_table
from simulator.settings.inputs import Inputs
from simulator.settings.link import whole_frames
from simulator.settings.scenario import Scenario

ROUNDING_STREAM = 2**40  # any number that the block errors do not use for their own random draws


@direct_kernel
def _scale_to_usable(grid: Floats, usable: Floats, grants: Floats) -> None:
    """`grid` and `grants` are (rows, users, subbands), and `usable` is a share of each (row, subband)."""
    rows, users, subbands = grid.shape
    for row in range(rows):
        for user in range(users):
            for subband in range(subbands):
                grants[row, user, subband] = grid[row, user, subband] * usable[row, subband]


@inlined
def _round_shares(grants: Floats, room: float, block_size: float, draw: float) -> None:
    """Make each user's sum whole blocks. `grants` is (users, subbands).

    The grants are laid end to end, and each edge moves to a whole block, up or down by the same draw.
    So a grant of 0.3 blocks becomes one block three times in ten, and nobody is favoured.
    """
    most_blocks, edge, given = np.floor(room / block_size + 1e-6), 0.0, 0.0
    for user in range(len(grants)):
        granted = grants[user].sum()
        if granted > 0:
            edge += granted / block_size
            whole = min(np.floor(edge + draw), most_blocks) - given
            given += whole
            for subband in range(grants.shape[1]):
                grants[user, subband] = whole * block_size * (grants[user, subband] / granted)


@inlined
def _is_spread(grid: Floats, subband_size: Floats) -> bool:
    """Whether the blocks of this row lie evenly across the band, and not each in one subband."""
    for user in range(len(grid)):
        for subband in range(len(subband_size)):
            if abs(grid[user, subband] / subband_size[subband] - grid[user, 0] / subband_size[0]) > 1e-6:
                return False
    return True


@direct_kernel
def _round_to_blocks(
    slot: int, grid: Floats, room: Floats, subband_size: Floats, block_size: float, seeds: Seeds, grants: Floats
) -> None:
    """Round the grants that `_scale_to_usable` made of `grid`. `room` is in REs, by (rows, subbands)."""
    for row in range(len(grid)):
        bits = mix(mix(seeds[row], slot), ROUNDING_STREAM) >> np.uint64(11)
        draw = min(max(bits * 2.0**-53, 1e-6), 1 - 1e-6)  # a grant that is whole already must stay as it is
        if _is_spread(grid[row], subband_size):
            _round_shares(grants[row], room[row].sum(), block_size, draw)
        else:
            for subband in range(grid.shape[2]):
                _round_shares(grants[row, :, subband : subband + 1], room[row, subband], block_size, draw)


class SinrEncoder(Encoder):
    """The encoder of the perfect and the real link: the linear SINR in single precision."""

    dtype = np.float32
    keeps_sinr = True

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        self._settings, table = scenario.link, mcs_table(scenario.link.mcs_table)
        self.efficiency = np.append(0, table.efficiency)
        self.lowest, self.highest = float(table.threshold[0]), float(table.threshold[-1])

    def encode(self, sinr: Powers) -> Powers:
        return np.clip(sinr, 1e-30, 1e30).astype(np.float32, order="C", copy=False)

    def cqi(self, sinr: Powers) -> Integers:
        """The highest CQI with at most 10% block errors, as in 3GPP TS 38.214, section 5.2.2.1."""
        return cqi_thresholds(self._settings.mcs_table).searchsorted(sinr, side="right")

    @cached_property
    def envelope(self) -> Envelope:
        has_errors = "max_retransmissions" not in self._settings.unused_keys()
        return McsEnvelope(self._settings.mcs_table, 1 + self._settings.max_retransmissions if has_errors else 0)


class RealLink(LinkModel):
    """A link whose MCS comes from a delayed CSI report, and whose transport blocks can fail.

    MCS = the best whose threshold the EESM of (reported SINR - OLLA offset) over the block's subbands reaches
    P(attempt fails) = BLER(MCS, sum over the attempts so far of the EESM of the true SINR)
    """

    encoder_kind = SinrEncoder

    def __init__(
        self, scenario: Scenario, runs: range, encoder: Encoder, channel: ChannelView, block_size: float | None
    ) -> None:
        super().__init__(scenario, runs, encoder, channel, block_size)
        settings, slot_s = scenario.link, scenario.frame.duration_s
        lanes, subbands = len(self.delivery.resource), scenario.frame.subbands
        self._block_size, self._grants = block_size, np.zeros(self.delivery.grid.shape)
        self._table = table = mcs_table(settings.mcs_table)
        self._rates = OfferedRates(table, self._layers)

        self._report_times = ReportTimes(scenario)
        self._reports_in_transit: deque[tuple[int, Powers, ArrayLike]] = deque()
        """When each CSI report is received, its SINR and its rank."""
        self._up_db = settings.outer_loop_step_db
        self._down_db = self._up_db * settings.target_bler / (1 - settings.target_bler)
        self._offset_db = np.zeros(lanes)

        self._uplink = Uplink(scenario.frame)
        self._round_trip_slots = max(1, whole_frames(settings.round_trip_s, slot_s))
        self._feedback_in_transit: deque[tuple[int, int]] = deque()
        """When the HARQ feedback of a slot is received, and that slot."""
        # With TDD, an attempt may wait a period for the uplink, and about as long for room.
        attempts = 1 + settings.max_retransmissions
        places = attempts * (self._round_trip_slots + 2 * (scenario.frame.period_frames - 1))
        self._harq = Harq(
            blocks=np.zeros((places, lanes), TRANSPORT_BLOCK),
            held=np.zeros((places, lanes, subbands)),
            parts=np.empty((subbands + 1, 2)),
            subband_size=scenario.frame.subband_size,
            error_seeds=first_seeds(scenario.seed, runs, scenario.cells, Purpose.BLOCK_ERRORS),
            burst_ends=np.zeros(lanes, np.int64),
            due_slot=np.full(places, NEVER_DUE),
            most_attempts=attempts,
        )
        self.harq_places, self._attempts = places, np.empty(places * lanes, ATTEMPT)
        self._processes = HarqProcesses(settings.harq_processes, lanes) if settings.harq_processes else None
        self._free, self._has_last_attempt = np.zeros(self.offer.usable.shape), np.zeros(lanes, bool)
        self.delivery = self.delivery._replace(transport_tally=np.zeros(lanes, TRANSPORT_TALLY))

    def _read_reports(self, slot: int) -> None:
        if self._report_times.is_measured(slot):
            received_slot = self._report_times.received_in(slot)
            sinr = self._channel.before().copy()
            self._reports_in_transit.append((received_slot, sinr, np.copy(self._channel.rank())))
        while self._reports_in_transit and self._reports_in_transit[0][0] <= slot:
            _, reported, self._rank[:] = self._reports_in_transit.popleft()
            self._mcs_inputs = McsInputs(self._table, reported, self._offset_db)
            self._reported_sinr = reported
            self._rates.learn(reported)

    def reported_sinr(self) -> Powers:
        return self._reported_sinr

    def make_offer(self, slot: int, share: float) -> None:
        self._share = share
        self._read_reports(slot)
        while self._feedback_in_transit and self._feedback_in_transit[0][0] <= slot:
            answered = self._harq.blocks[self._feedback_in_transit.popleft()[1] % len(self._harq.blocks)]
            update_olla.call(answered, len(self._table.beta) - 1, self._up_db, self._down_db, self._offset_db)
        choose_retransmissions.call(slot, share, self._harq, self._free, self._has_last_attempt)
        place_retransmissions.call(slot, share, self._harq, self.delivery.grid, self.offer.usable)
        self._rates.fill(self._offset_db, self.offer)
        if self._processes:
            self._processes.restrict(slot, self.offer)
        self._update_mean_quality()

    def carry(self, slot: int, grid: Floats, queue_bits: Floats) -> None:
        delivery, grid = self.delivery, np.ascontiguousarray(grid)
        _scale_to_usable.call(grid, self.offer.usable, self._grants)
        if self._block_size:  # in a special slot, a block is as wide as ever, but shorter
            size, seeds, block_size = self._harq.subband_size, self._harq.error_seeds, self._share * self._block_size
            _round_to_blocks.call(slot, grid, self.offer.usable * size, size, block_size, seeds, self._grants)
        send_new_blocks.call(slot, self._grants, queue_bits, self.offer, self._mcs_inputs, self._harq, delivery)
        if grid.shape[2] > 1:
            np.einsum("ruk->ru", delivery.grid, out=delivery.resource.reshape(grid.shape[:2]))
        feedback_slot = self._uplink.received_in(slot, self._round_trip_slots)
        self._feedback_in_transit.append((feedback_slot, slot))
        sinr = self._channel.during_by_rank(delivery.grid)
        count = decode_blocks.call(slot, feedback_slot, sinr, self._table, self._harq, delivery, self._attempts)
        self.attempts = self._attempts[:count]
        if self._processes:
            self._processes.hold(self.attempts, feedback_slot)
        advance_unsettled.call(slot, self._harq.blocks, delivery)

    def transmissions(self) -> Transmissions:
        lanes, attempts = len(self.delivery.resource), self.attempts
        lane, is_new = attempts["lane"], attempts["is_new"]
        blocks, resource = self._harq.blocks[attempts["place"], lane], self._harq.held[attempts["place"], lane].sum(1)
        by_preference = np.lexsort((blocks["first_slot"], ~is_new))  # new blocks, and then the oldest
        senders, first = np.unique(lane[by_preference], return_index=True)
        mcs, acknowledged = np.full((2, lanes), np.nan)
        mcs[senders] = blocks["mcs"][by_preference[first]]
        acknowledged[senders] = attempts["result"][by_preference[first]] == DELIVERED

        def by_lane(values: Floats) -> Floats:
            return np.bincount(lane, values, lanes).astype(float)

        new_bits = by_lane(blocks["size_bits"] * is_new)
        return Transmissions(mcs, acknowledged, new_bits, by_lane(resource * is_new), by_lane(resource * ~is_new))
