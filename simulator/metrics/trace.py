"""The first runs, frame by frame."""

from typing import TYPE_CHECKING

import numpy as np

from allocators.backend import Floats
from simulator.metrics.recorder import Recorder

if TYPE_CHECKING:
    from simulator.engine import Engine, Request


class TraceRecorder(Recorder):
    def __init__(self, engine: "Engine") -> None:
        super().__init__(engine)
        scenario = engine.scenario
        shape = (engine.request.traced_runs, scenario.frames, scenario.cells * scenario.users)
        names = ("quality", "backlog_bits", "resource", "served_bits", "average_rate")
        self._arrays = {name: np.empty(shape) for name in names}
        if scenario.frame.subbands > 1:
            self._arrays |= {name: np.empty((*shape, scenario.frame.subbands)) for name in ("subband_quality", "grid")}

    @classmethod
    def is_wanted(cls, request: "Request") -> bool:
        return request.traced_runs > 0

    def after_service(self) -> None:
        engine, link = self.engine, self.engine.link
        now = {
            "quality": link.quality,
            "backlog_bits": engine.queues.queue_bits + link.sent_bits,
            "resource": link.resource,
            "served_bits": link.delivered_bits,
            "average_rate": engine.queues.average,
            "subband_quality": link.subband_quality,
            "grid": engine.occupied,
        }
        for name, array in self._arrays.items():
            array[:, engine.frame] = now[name].reshape(-1, *array.shape[2:])[: len(array)]

    def trace(self) -> dict[str, Floats]:
        return self._arrays
