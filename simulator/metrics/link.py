"""How the real link fares, and the spectral efficiency."""

from typing import ClassVar

from allocators.backend import Floats
from simulator.link.real import RealLink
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
        engine = self.engine
        cell_mbps = members.per_cell(self.mbps(engine.queues.totals.delivered_bits))
        found = {"spectral_efficiency": 1e6 * cell_mbps / engine.scenario.bandwidth_hz}
        if isinstance(engine.link, RealLink):
            tally = engine.link.tally
            found["first_bler"] = ratio(members.total(tally["first_failures"]), members.total(tally["blocks"]))
            found["residual_loss"] = ratio(members.total(tally["lost"]), members.total(tally["ended"]))
            found["mean_attempts"] = ratio(members.total(tally["attempts"]), members.total(tally["ended"]))
        return found

    def per_lane(self) -> dict[str, Floats]:
        link = self.engine.link
        if not isinstance(link, RealLink):
            return {}
        return {
            "first_bler": ratio(link.tally["first_failures"], link.tally["blocks"]),
            "lost_bits": link.tally["lost_bits"].copy(),
            "in_flight_bits": link.in_flight_bits(),
        }
