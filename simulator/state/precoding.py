"""Single-user MIMO over time: which precoder a slot has, and the SINR of each rank behind it.

On the ideal and the perfect link, every slot has a precoder of its own. On the real link, a UE finds one whenever it
measures a CSI report, and the cell uses it from the slot in which that report is received. No scheduler changes any of
this, so it is drawn once for all of them.

A slow channel is worked out at its knots only. A report takes the precoder of the last knot, and a slot's SINR is
linear between the two knots around it, with the same precoder at both.
"""

from typing import NamedTuple

import numpy as np

from allocators.backend import Integers
from simulator.common.records import Merge, Powers
from simulator.link.base import ReportTimes
from simulator.link.layers import LayeredEncoder
from simulator.radio.base import Radio
from simulator.radio.matrices import MatrixChannel
from simulator.radio.multipath import Gains, Singles
from simulator.radio.receiver import Matrices, eigen_precoders, layer_sinr
from simulator.settings.scenario import Scenario


class Evaluation(NamedTuple):
    """The SINR at one knot, with the precoder that was found at the same or an earlier knot."""

    knot: int
    precoder_knot: int


class SlotMatrices(NamedTuple):
    """One slot of a channel whose SINR depends on what the cells schedule."""

    parts: list[tuple[slice, Matrices]]
    precoders: list[Gains]
    """The MEASURED and the TRANSMITTED one, each by (UEs, transmit, layers)."""


class PrecodedRadio(Radio):
    """The effective SINR of each rank in one run, from its channel matrices. Each SINR is linear."""

    def __init__(self, scenario: Scenario, channel: MatrixChannel, encoder: LayeredEncoder, merge: Merge) -> None:
        self.facts, self._channel, self._encoder, self._merge = channel.facts, channel, encoder, merge
        self._scenario, self._ues = scenario, scenario.cells * scenario.users
        self._reports = ReportTimes(scenario) if scenario.link.model == "real" else None
        self._is_downlink = (scenario.frame.downlink_share(range(scenario.frame.period_frames)) > 0).tolist()
        self._next_slot = self._next_knot = 0
        self._precoders: dict[int, Gains] = {}
        """By the knot at which they were found."""
        self._sinr: dict[Evaluation, Powers] = {}
        """Each by (UEs, ranks, subbands)."""

    def _evaluations_of(self, slot: int) -> list[tuple[Evaluation, Evaluation]]:
        """For the MEASURED and the TRANSMITTED SINR, the two between which a slot lies. An uplink slot has none."""
        if not self._is_downlink[slot % len(self._is_downlink)]:
            return []
        knot_slots = self._channel.slots_per_knot
        before, after = slot // knot_slots, -(-slot // knot_slots)
        if self._reports is None:
            return [(Evaluation(before, before), Evaluation(after, after))] * 2
        in_use = self._reports.latest_received(slot) // knot_slots
        measured = before if self._reports.is_measured(slot) else in_use
        return [(Evaluation(before, source), Evaluation(after, source)) for source in (measured, in_use)]

    def _evaluations_at(self, knots: range) -> list[Evaluation]:
        """All that any slot needs at these knots, in order."""
        knot_slots = self._channel.slots_per_knot
        slots = range(max((knots.start - 1) * knot_slots + 1, 0), knots.stop * knot_slots)
        return sorted(
            {one for slot in slots for pair in self._evaluations_of(slot) for one in pair if one.knot in knots}
        )

    def _make_room_for_precoders(self, knots: range, evaluations: list[Evaluation]) -> list[int]:
        """Drop those that are out of use, and add empty ones for the knots, which are returned, that find a new one."""
        sources = sorted({evaluation.precoder_knot for evaluation in evaluations})
        new = [knot for knot in sources if knot in knots]
        if sources:
            self._precoders = {knot: kept for knot, kept in self._precoders.items() if knot >= sources[0]}
        shape = (self._ues, self._scenario.channel.transmit_antennas, self._encoder.layers)
        self._precoders |= {knot: np.empty(shape, np.complex64) for knot in new}
        return new

    def _find_precoders(self, new: list[int], first_knot: int, ues: slice, matrices: Matrices) -> None:
        if new:
            found = eigen_precoders(matrices.signal[np.subtract(new, first_knot)], self._encoder.layers)
            for knot, precoders in zip(new, found, strict=True):
                self._precoders[knot][ues] = precoders

    def _effective_sinr(
        self, ues: slice, matrices: Matrices, precoders: Gains, instants: Integers, activity: Singles | None = None
    ) -> Powers:
        """By (precoders, UEs, ranks, subbands). First the samples of each layer are merged, and then the layers."""
        load = self._channel.interference_load(ues, activity)
        sinr = layer_sinr(matrices, load, precoders, instants, self._scenario.link.receiver)
        sinr = self._channel.by_subband(sinr, lambda samples: self._merge(np.ascontiguousarray(samples)))
        of_ranks = np.split(sinr, np.cumsum(range(1, self._encoder.layers)), axis=2)
        return np.stack([self._encoder.merge_layers(layers) for layers in of_ranks], axis=2)

    def _work_out_next_knots(self) -> None:
        knots_left = self._scenario.frames // self._channel.slots_per_knot + 2 - self._next_knot
        knots = range(self._next_knot, self._next_knot + min(max(knots_left, 1), self._channel.knots_at_once))
        evaluations, self._next_knot = self._evaluations_at(knots), knots.stop
        new, parts = self._make_room_for_precoders(knots, evaluations), []
        instants = np.array([evaluation.knot - knots.start for evaluation in evaluations], int)
        for ues, matrices in self._channel.next_knots(len(knots)):
            self._find_precoders(new, knots.start, ues, matrices)
            if evaluations:
                precoders = np.stack([self._precoders[evaluation.precoder_knot][ues] for evaluation in evaluations])
                parts.append(self._effective_sinr(ues, matrices, precoders, instants))
        self._sinr = {evaluation: sinr for evaluation, sinr in self._sinr.items() if evaluation.knot == knots.start - 1}
        if evaluations:
            self._sinr |= zip(evaluations, np.concatenate(parts, axis=1), strict=True)

    def next_sinr(self, slots: int) -> Powers:
        """By (slots, UEs, MEASURED and TRANSMITTED, ranks, subbands), and 0 in an uplink slot.

        Where no report is measured, the two are the same.
        """
        out = np.zeros((slots, self._ues, 2, self._encoder.layers, self._scenario.frame.subbands), np.float32)
        for step, slot in enumerate(range(self._next_slot, self._next_slot + slots)):
            weight = slot / self._channel.slots_per_knot % 1
            for kind, (before, after) in enumerate(self._evaluations_of(slot)):
                while after.knot >= self._next_knot:
                    self._work_out_next_knots()
                out[step, :, kind] = (1 - weight) * self._sinr[before] + weight * self._sinr[after]
        self._next_slot += slots
        return out

    def next_fading(self, slots: int) -> list[SlotMatrices]:
        """The next slots of a channel whose SINR depends on what the cells schedule. Every slot is a knot there."""
        out = []
        for slot in range(self._next_slot, self._next_slot + slots):
            knots, evaluations = range(slot, slot + 1), [before for before, _ in self._evaluations_of(slot)]
            new, parts = self._make_room_for_precoders(knots, evaluations), list(self._channel.next_knots(1))
            for ues, matrices in parts:
                self._find_precoders(new, slot, ues, matrices)
            out.append(SlotMatrices(parts, [self._precoders[evaluation.precoder_knot] for evaluation in evaluations]))
        self._next_slot += slots
        return out

    def sinr_with(self, slot: SlotMatrices, kind: int, activity: Singles) -> Powers:
        """The MEASURED or TRANSMITTED SINR by (UEs, ranks, subbands), for an activity by (cells, subbands)."""
        precoders, instants = slot.precoders[kind][None], np.zeros(1, int)
        parts = [self._effective_sinr(ues, part, precoders[:, ues], instants, activity) for ues, part in slot.parts]
        return np.concatenate([part[0] for part in parts])
