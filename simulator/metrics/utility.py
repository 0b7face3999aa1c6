"""The objective itself."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.metrics.recorder import Members, Metric, Recorder

if TYPE_CHECKING:
    from simulator.engine import Engine, Request


class UtilityRecorder(Recorder):
    metrics: ClassVar = {"utility_sum": Metric("Utility sum per frame", 1)}

    @classmethod
    def is_wanted(cls, request: "Request") -> bool:
        return True

    def __init__(self, engine: "Engine") -> None:
        super().__init__(engine)
        self._sums = np.zeros(len(engine.queues.average))

    def start_measuring(self) -> None:
        self._sums.fill(0)

    def after_service(self) -> None:
        self._sums += self.engine.utilities()

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        weighted = self._sums.reshape(self.engine.shape) * self.engine.objective.weight
        return {"utility_sum": members.per_cell(weighted) / self.engine.measured_frames}
