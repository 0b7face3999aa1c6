"""What a scheduler is shown of the UEs' CSI reports: the SINR and the CQI of each subband."""

from functools import cached_property

import numpy as np

from allocators.backend import Deferred, Floats, read_only
from simulator.common.derived import FlowTable
from simulator.common.records import Powers
from simulator.link.base import Encoder


class CsiReport:
    """The latest report of every UE. Its arrays are by (rows, flows, subbands), and are computed on first use.

    They are those of one layer at the reported rank. They come before OLLA, and do not depend on how much of the
    slot is left for new data.

    Args:
        sinr: linear, by (UEs of all rows, subbands). It must never change.
    """

    def __init__(self, sinr: Powers, encoder: Encoder, flows: FlowTable) -> None:
        self.sinr, self._encoder, self._flows = sinr, encoder, flows

    def _by_flow(self, of_ues: Floats) -> Floats:
        of_flows = self._flows.from_ues(of_ues)
        return read_only(of_flows.reshape(-1, len(self._flows), of_flows.shape[-1]))

    @cached_property
    def sinr_db(self) -> Floats:
        """Rounded to 0.0001 dB, so that a trace's 10 dB is still 10 after single precision."""
        return self._by_flow(np.round(10 * np.log10(np.maximum(self.sinr, 1e-30, dtype=float)), 4))

    @cached_property
    def cqi(self) -> Floats:
        """Whole numbers; 0 is out of range."""
        return self._by_flow(self._encoder.cqi(self.sinr).astype(float))


class ShownReports:
    """The fields of a `Problem` that come from the latest report."""

    latest: CsiReport

    def __init__(self, encoder: Encoder, flows: FlowTable) -> None:
        self._encoder, self._flows = encoder.of_one_layer, flows
        self.deferred: Deferred = {}

    def update(self, sinr: Powers) -> None:
        """In each downlink slot. The link hands over the same array until a new report arrives."""
        if not self.deferred or sinr is not self.latest.sinr:
            self.latest = report = CsiReport(sinr, self._encoder, self._flows)
            self.deferred["subband_sinr_db"] = lambda: report.sinr_db
            self.deferred["subband_cqi"] = lambda: report.cqi
