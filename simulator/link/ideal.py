"""The ideal link: each subband is sent in the best mode that its SINR supports, and nothing is lost."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, direct_kernel, kernel
from simulator.link.base import Conditions, LinkModel, sendable
from simulator.radio.base import Powers, from_db
from simulator.settings.amc import AmcTable
from simulator.settings.scenario import Scenario

Modes = NDArray[np.uint8]


@kernel
def _count_thresholds(sinr: Powers, thresholds: Floats, out: Modes) -> None:
    for i in range(len(sinr)):
        out[i] = 0
    for threshold in thresholds:
        for i in range(len(sinr)):
            out[i] += sinr[i] >= threshold


class ModeEncoder:
    """The number of the mode, from 1; 0 is an outage."""

    dtype: type = np.uint8

    def __init__(self, table: AmcTable) -> None:
        self._thresholds = from_db(table.min_sinr_db)
        self.efficiency = np.array([0, *table.efficiency], dtype=float)
        """Of each mode."""
        self.lowest, self.highest = 1.0, float(len(table.efficiency))

    def encode(self, sinr: Powers) -> Modes:
        out = np.empty(sinr.shape, np.uint8)
        _count_thresholds(sinr.ravel(), self._thresholds, out.ravel())
        return out


@direct_kernel
def _look_up(modes: Modes, efficiency_of: Floats, quality_of: Floats, efficiency: Floats, quality: Floats) -> None:
    for i in range(len(modes)):
        efficiency[i], quality[i] = efficiency_of[modes[i]], quality_of[modes[i]]


@direct_kernel
def _carry(grid: Floats, efficiency: Floats, queue_bits: Floats, resource: Floats, sent_bits: Floats) -> None:
    """`grid` and `efficiency` are flat arrays by (lanes, subbands)."""
    lanes = len(queue_bits)
    subbands = len(grid) // lanes
    if subbands == 1:  # on their own, these loops become vector code
        for lane in range(lanes):
            sent_bits[lane] = sendable(grid[lane] * efficiency[lane], queue_bits[lane])
        for lane in range(lanes):
            resource[lane] = grid[lane]
        return
    for lane in range(lanes):
        used = carried_bits = 0.0
        for pair in range(lane * subbands, (lane + 1) * subbands):
            used += grid[np.uint64(pair)]
            carried_bits += grid[np.uint64(pair)] * efficiency[np.uint64(pair)]
        resource[lane], sent_bits[lane] = used, sendable(carried_bits, queue_bits[lane])


class IdealLink(LinkModel):
    def __init__(self, scenario: Scenario, rows: int, encoder: ModeEncoder) -> None:
        super().__init__(scenario, rows)
        self._efficiency_of, self._quality_of = encoder.efficiency, encoder.efficiency / encoder.efficiency.max()
        self._flat_efficiency, self._flat_quality = self.efficiency.ravel(), self.subband_quality.ravel()
        self._is_coupled = scenario.network.is_coupled
        self._grid = np.zeros(self.efficiency.shape)

    def report(self, frame: int, measure: Callable[[], Conditions]) -> None:
        _look_up.call(
            measure().ravel(), self._efficiency_of, self._quality_of, self._flat_efficiency, self._flat_quality
        )
        self._update_mean_quality()

    def send(self, frame: int, grid: Floats, queue_bits: Floats) -> Floats:
        self._grid = grid
        if self._is_coupled:  # resource for an empty queue stays silent
            return grid * (queue_bits > 0).reshape(*self.quality.shape, 1)
        return grid

    def receive(self, frame: int, conditions: Conditions, queue_bits: Floats) -> None:
        efficiency = self._flat_efficiency
        if self._is_coupled:  # the neighbours may have done something else than in the last frame
            efficiency = self._efficiency_of.take(conditions.ravel())
        _carry.call(self._grid.ravel(), efficiency, queue_bits, self.resource, self.sent_bits)
