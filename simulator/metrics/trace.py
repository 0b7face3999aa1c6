"""The trace: each UE's queue, CSI report and transport blocks in every frame (slot) of the first runs."""

import numpy as np

from allocators.backend import Floats
from simulator.common.records import Delivery, Offer
from simulator.metrics.recorder import Recorder
from simulator.state.world import Request, World

OF_THE_QUEUE = ("quality", "backlog_bits", "resource", "served_bits", "average_rate")
OF_THE_MAC_LOG = ("sinr_db", "cqi", "rank", "mcs", "prbs", "tb_bits", "retransmitted_prbs", "acknowledged")
OF_THE_SUBBANDS = ("subband_quality", "grid", "subband_cqi")


class TraceRecorder(Recorder):
    """Keeps the arrays of `Outcome.trace`, by (traced runs, frames, traced users).

    docs/reference/results.md defines them.
    With `flows`, the last axis has each flow. The columns of the MAC log are the UE's, and repeat for its flows.
    """

    def __init__(self, world: World) -> None:
        super().__init__(world)
        scenario, self._flows = self.scenario, world.draws.flows
        self._runs, chosen = world.request.traced_runs, world.request.traced_users
        ue_of_place = self._flows.from_ues(np.arange(scenario.cells * scenario.users))
        self._places = slice(None) if chosen is None else np.isin(ue_of_place, list(chosen))
        shape = (self._runs, scenario.frames, len(ue_of_place[self._places]))
        self._arrays = {name: np.empty(shape) for name in (*OF_THE_QUEUE, *OF_THE_MAC_LOG)}
        if scenario.frame.subbands > 1:
            self._arrays |= {name: np.empty((*shape, scenario.frame.subbands)) for name in OF_THE_SUBBANDS}
        self._band_share = scenario.frame.subband_size / scenario.frame.total
        shares = scenario.frame.downlink_share(range(scenario.frame.period_frames))
        self._res_per_prb = scenario.frame.subcarriers * scenario.frame.slots * np.where(shares > 0, shares, 1)
        """For each slot of the TDD pattern. A PRB of an S slot has fewer REs."""

    @classmethod
    def is_wanted(cls, request: Request) -> bool:
        return request.traced_runs > 0

    def _traced(self, values: Floats, *inner: int) -> Floats:
        """From values by (lanes, *inner) to those of the traced runs and users."""
        return values.reshape(self.shape[0], -1, *inner)[: self._runs, self._places]

    def _report(self) -> dict[str, Floats | float]:
        """The latest CSI report: each subband's CQI, and the averages over the band as `Problem` takes them."""
        reports, subbands = self._world.reports, len(self._band_share)
        if reports is None or not reports.deferred:  # the run begins with uplink slots
            return {"sinr_db": np.nan, "cqi": np.nan, "subband_cqi": np.nan}
        sinr = 10 ** (self._traced(reports.latest.sinr_db, subbands) / 10)
        subband_cqi = self._traced(reports.latest.cqi, subbands)
        cqi = (subband_cqi * self._band_share).sum(axis=-1)
        sinr_db = 10 * np.log10((sinr * self._band_share).sum(axis=-1))
        return {"sinr_db": sinr_db.round(4), "cqi": np.floor(cqi + 1e-9), "subband_cqi": subband_cqi}

    def _transport_blocks(self, frame: int) -> dict[str, Floats]:
        sent, res_per_prb = self._world.transmissions(), self._res_per_prb[frame % len(self._res_per_prb)]
        of_ues = {
            "mcs": sent.mcs,
            "prbs": (sent.new_resource / res_per_prb).round(9),
            "tb_bits": sent.size_bits,
            "retransmitted_prbs": (sent.retransmitted_resource / res_per_prb).round(9),
            "acknowledged": sent.acknowledged,
        }
        return {name: self._flows.from_ues(values) for name, values in of_ues.items()}

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        now = self._transport_blocks(frame) | {
            "quality": offer.quality,
            "backlog_bits": self.queue_bits + delivery.sent_bits,
            "resource": delivery.resource,
            "served_bits": delivery.delivered_bits,
            "average_rate": self._world.queues.average,
            "rank": offer.rank,
            "subband_quality": offer.subband_quality,
            "grid": delivery.grid,
        }
        report = self._report()
        for name, array in self._arrays.items():
            array[:, frame] = report[name] if name in report else self._traced(now[name], *array.shape[3:])

    def trace(self) -> dict[str, Floats]:
        return self._arrays
