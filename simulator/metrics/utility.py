"""The objective itself."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats, kernel
from simulator.metrics.recorder import Members, Metric, Recorder
from simulator.records import Delivery, Offer
from simulator.world import Request, World

WAITING_VALUES = 8192


@kernel
def _add_rows(rows: Floats, sums: Floats) -> None:
    """One after the other, so that the sum does not depend on how many frames waited."""
    for row in range(len(rows)):
        for lane in range(len(sums)):
            sums[lane] += rows[row, lane]


class UtilityRecorder(Recorder):
    metrics: ClassVar = {"utility_sum": Metric("Utility sum per frame", 1)}

    @classmethod
    def is_wanted(cls, request: Request) -> bool:
        return True

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._argument, self._values = world.utility_argument, world.objective.values
        self._sums = np.zeros(len(self._argument))
        # In a small batch, calling NumPy costs more than its work, so several frames are valued at once.
        self._waiting = np.empty((max(1, WAITING_VALUES // len(self._sums)), len(self._sums)))
        self._waiting_frames = 0

    def start_measuring(self) -> None:
        self._sums.fill(0)
        self._waiting_frames = 0

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        if self._waiting_frames == len(self._waiting):
            self._value_waiting_frames()
        self._waiting[self._waiting_frames] = self._argument
        self._waiting_frames += 1

    def _value_waiting_frames(self) -> None:
        if self._waiting_frames:
            values = self._values(self._waiting[: self._waiting_frames].ravel())
            _add_rows(np.ascontiguousarray(values, float).reshape(self._waiting_frames, -1), self._sums)
        self._waiting_frames = 0

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        self._value_waiting_frames()
        weighted = self._sums.reshape(self.shape) * self._world.objective.weight
        return {"utility_sum": members.per_cell(weighted) / self.measured_frames}
