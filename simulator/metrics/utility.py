"""The utility that a scheduler reaches, and its gap to the optimum of each frame."""

from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from allocators.backend import Floats, Optimal, kernel
from simulator.common.pickling import Rebuilds
from simulator.common.records import Delivery, Offer
from simulator.metrics.recorder import ON_REQUEST_ONLY, Members, Metric, Recorder
from simulator.state.driver import Driver
from simulator.state.world import Request, World

BUFFERED_VALUES = 8192  # 64 kB: enough to make NumPy's cost per call small. It changes no result.


@kernel
def _add_rows(rows: Floats, sums: Floats) -> None:
    """Add the rows to `sums` one after the other, so that the sum does not depend on the buffer's length."""
    for row in range(len(rows)):
        for lane in range(len(sums)):
            sums[lane] += rows[row, lane]


class UtilityRecorder(Recorder):
    """The objective: sum_i weight_i U(x_i), averaged over the measured frames. `Objective` defines U and x."""

    metrics: ClassVar = {"utility_sum": Metric("Utility sum per frame", 1)}

    @classmethod
    def is_wanted(cls, request: Request) -> bool:
        return True

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._argument, self._values = world.utility_argument, world.objective.values
        self._sums = np.zeros(len(self._argument))
        # In a small batch, calling NumPy costs more than its work, so several frames are valued at once.
        self._buffered = np.empty((max(1, BUFFERED_VALUES // len(self._sums)), len(self._sums)))
        self._buffered_frames = 0

    def start_measuring(self) -> None:
        self._sums.fill(0)
        self._buffered_frames = 0

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        if self._buffered_frames == len(self._buffered):
            self._value_buffered_frames()
        self._buffered[self._buffered_frames] = self._argument
        self._buffered_frames += 1

    def _value_buffered_frames(self) -> None:
        if self._buffered_frames:
            values = self._values(self._buffered[: self._buffered_frames].ravel())
            _add_rows(np.ascontiguousarray(values, float).reshape(self._buffered_frames, -1), self._sums)
        self._buffered_frames = 0

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        self._value_buffered_frames()
        weighted = self._sums.reshape(self.shape) * self._world.objective.weight
        return {"utility_sum": members.per_cell(weighted) / self.measured_frames}


class GapRecorder(Recorder, Rebuilds):
    """The utility that `optimal` would add in each frame, from the same state that the allocator saw.

    Both allocations are valued at the qualities that the allocator was shown.
    """

    metrics: ClassVar = {"optimality_gap": Metric("Utility gap to the optimum per frame", -1, ON_REQUEST_ONLY)}

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._may_fall_short = self.scenario.frame.subbands > 1
        self._own_sums, self._best_sums = np.zeros((2, *world.offer.quality.shape))

    @cached_property
    def _optimum(self) -> Driver:
        scenario, request, problem = self.scenario, self._world.request, self._world.live_problem()
        block_size = request.block_size
        if block_size and scenario.frame.subbands > 1 and (scenario.frame.subband_size % block_size).any():
            block_size = None  # blocks that are spread over the band, and do not fit a subband
        optimal = partial(Optimal, block_size, whole_subbands=request.whole_subbands)
        driver = Driver("optimal", optimal, scenario, self._world.draws.runs, scenario.cells)
        driver.attach(problem.view, problem.snapshot)
        return driver

    def start_measuring(self) -> None:
        self._own_sums.fill(0)
        self._best_sums.fill(0)

    def before_service(self, frame: int, offer: Offer, grid: Floats) -> None:
        self._own, self._best = self._world.utilities_if(grid), self._world.utilities_if(self._optimum.decide(frame))
        if self._may_fall_short:  # with whole blocks or subbands, the better of the two is the best known
            self._best = np.where(self.last_gap()[:, None] > 0, self._best, self._own)
        self._own_sums += self._own
        self._best_sums += self._best

    def _gap(self, best: Floats, own: Floats) -> Floats:
        """The weighted difference of utilities, by (rows,). Rounding may not make it negative."""
        return np.asarray(np.maximum(((best - own) * self._world.objective.weight).sum(axis=1), 0))

    def last_gap(self) -> Floats:
        return self._gap(self._best, self._own)

    def metrics_of_cell(self) -> dict[str, Floats]:
        by_cell = self._gap(self._best_sums, self._own_sums).reshape(self.shape[:2])
        return {"optimality_gap": by_cell.mean(axis=1) / self.measured_frames}
