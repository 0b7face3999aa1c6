"""The trace: each user's state and allocation in every frame of the first runs."""

import numpy as np

from allocators.backend import Floats
from simulator.common.records import Delivery, Offer
from simulator.metrics.recorder import Recorder
from simulator.state.world import Request, World


class TraceRecorder(Recorder):
    """Keeps the arrays of `Outcome.trace`, by (traced runs, frames, users)."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        scenario = self.scenario
        shape = (world.request.traced_runs, scenario.frames, scenario.cells * self.shape[2])
        names = ("quality", "backlog_bits", "resource", "served_bits", "average_rate")
        self._arrays = {name: np.empty(shape) for name in names}
        if scenario.frame.subbands > 1:
            self._arrays |= {name: np.empty((*shape, scenario.frame.subbands)) for name in ("subband_quality", "grid")}

    @classmethod
    def is_wanted(cls, request: Request) -> bool:
        return request.traced_runs > 0

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        now = {
            "quality": offer.quality,
            "backlog_bits": self.queue_bits + delivery.sent_bits,
            "resource": delivery.resource,
            "served_bits": delivery.delivered_bits,
            "average_rate": self._world.queues.average,
            "subband_quality": offer.subband_quality,
            "grid": delivery.grid,
        }
        for name, array in self._arrays.items():
            array[:, frame] = now[name].reshape(-1, *array.shape[2:])[: len(array)]

    def trace(self) -> dict[str, Floats]:
        return self._arrays
