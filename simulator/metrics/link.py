"""How the real link fares, and the spectral efficiency."""

from typing import ClassVar

from allocators.backend import Floats
from simulator.metrics.recorder import Members, Metric, Recorder, ratio
from simulator.settings.scenario import Scenario


class LinkRecorder(Recorder):
    metrics: ClassVar = {
        "spectral_efficiency": Metric("Cell spectral efficiency (b/s/Hz)", 1),
        "first_bler": Metric("Share of first attempts that fail", 0),
        "residual_loss": Metric("Share of blocks lost after HARQ", -1),
        "mean_attempts": Metric("Attempts per block", 0),
    }

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        """Other scenarios need not say what their bandwidth is."""
        return scenario.link.model == "real" or scenario.network.is_on or bool(scenario.channel.bandwidth_mhz)

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        cell_mbps = members.per_cell(self.mbps(self._world.queues.totals.delivered_bits))
        found = {"spectral_efficiency": 1e6 * cell_mbps / self.scenario.bandwidth_hz}
        tally = self._world.delivery.transport_tally
        if len(tally):
            found["first_bler"] = ratio(members.total(tally["first_failures"]), members.total(tally["blocks"]))
            found["residual_loss"] = ratio(members.total(tally["lost"]), members.total(tally["ended"]))
            found["mean_attempts"] = ratio(members.total(tally["attempts"]), members.total(tally["ended"]))
        return found

    def per_lane(self) -> dict[str, Floats]:
        delivery, tally = self._world.delivery, self._world.delivery.transport_tally
        if not len(tally):
            return {}
        return {
            "first_bler": ratio(tally["first_failures"], tally["blocks"]),
            "lost_bits": tally["lost_bits"].copy(),
            "in_flight_bits": delivery.in_flight_bits.copy(),
        }
