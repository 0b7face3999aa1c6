"""Metrics of the link: spectral efficiency, block error rate (BLER), HARQ attempts and rank."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.common.records import Delivery, Offer
from simulator.metrics.recorder import Members, Metric, Recorder, ratio
from simulator.settings.scenario import Scenario
from simulator.state.world import Request


class LinkRecorder(Recorder):
    """The spectral efficiency, and on the real link the initial BLER, the residual BLER and the HARQ attempts.

    The spectral efficiency is the cell's throughput over the whole bandwidth, guard bands and uplink frames included.
    """

    metrics: ClassVar = {
        "spectral_efficiency": Metric("Cell spectral efficiency (b/s/Hz)", 1),
        "first_bler": Metric("Share of first attempts that fail", 0),
        "residual_loss": Metric("Share of blocks lost after HARQ", -1),
        "mean_attempts": Metric("Attempts per block", 0),
    }

    @classmethod
    def is_wanted(cls, request: Request) -> bool:
        return True  # warnings need its checks

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        """Other scenarios need not say what their bandwidth is."""
        return scenario.link.uses_mcs_table or scenario.network.is_on or bool(scenario.channel.bandwidth_mhz)

    def start_measuring(self) -> None:
        self._lost_bits = np.zeros(self.lanes)

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        self._lost_bits += delivery.lost_bits

    def _ues_of(self, members: Members) -> Members:
        """The members' UEs. Transport blocks are counted for a UE, whichever of its flows they carry."""
        users = slice(None) if members.group is None else self._world.draws.flows.kinds[members.group].users
        return Members((*self.shape[:2], self.scenario.users), users, members.group)

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        cell_mbps = members.per_cell(self.mbps(self._world.queues.totals.delivered_bits))
        found = {"spectral_efficiency": 1e6 * cell_mbps / self.scenario.bandwidth_hz}
        tally = self._world.delivery.transport_tally
        if len(tally):
            of_ues = self._ues_of(members)
            found["first_bler"] = ratio(of_ues.total(tally["first_failures"]), of_ues.total(tally["blocks"]))
            found["residual_loss"] = ratio(of_ues.total(tally["lost"]), of_ues.total(tally["ended"]))
            found["mean_attempts"] = ratio(of_ues.total(tally["attempts"]), of_ues.total(tally["ended"]))
        return found

    def per_lane(self) -> dict[str, Floats]:
        delivery, tally = self._world.delivery, self._world.delivery.transport_tally
        if not len(tally):
            return {}
        return {
            "first_bler": self._world.draws.flows.from_ues(ratio(tally["first_failures"], tally["blocks"])),
            "lost_bits": self._lost_bits,
            "in_flight_bits": delivery.in_flight_bits.copy(),
        }

    def checks(self) -> dict[str, Floats]:
        """The figures behind the warnings about OLLA. It overshoots by a step for each NACK still under way."""
        tally, link = self._world.delivery.transport_tally, self.scenario.link
        if not len(tally) or not link.outer_loop_step_db:
            return {}
        everybody = self._ues_of(Members(self.shape, slice(None), None))
        blocks, failures, bursts = (everybody.total(tally[name]) for name in ("blocks", "first_failures", "bursts"))
        return {
            "outer_loop_overshoot_db": link.outer_loop_step_db * ratio(failures - bursts, bursts),
            "outer_loop_step_db": np.full(len(blocks), link.outer_loop_step_db),
            "first_bler": ratio(failures, blocks),
            "bler_target": np.full(len(blocks), link.target_bler),
        }


class RankRecorder(Recorder):
    """The mean number of spatial layers of the new transport blocks. A block counts for each flow that it carries."""

    metrics: ClassVar = {"mean_rank": Metric("Mean rank", 0)}

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        """Wherever there are several antennas, so that 1x2 can stand beside 2x2."""
        channel = scenario.channel
        return max(channel.transmit_antennas, channel.receive_antennas) > 1 and not channel.sinr_trace

    def start_measuring(self) -> None:
        self._blocks, self._layers = np.zeros((2, self.lanes))

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        has_block = delivery.granted_bits > 0
        self._blocks += has_block
        self._layers += has_block * offer.rank.ravel()

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        return {"mean_rank": ratio(members.total(self._layers), members.total(self._blocks))}

    def per_lane(self) -> dict[str, Floats]:
        return {"mean_rank": ratio(self._layers, self._blocks)}
