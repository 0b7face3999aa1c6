"""The interface of a link. A *lane* is one user of one cell of one run, and a *row* is one cell of one run."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, inlined, mean_over_band
from simulator.radio.base import Powers
from simulator.settings.scenario import Scenario

Conditions = NDArray[Any]
"""SINR in the form that a link works with, by (lanes, subbands)."""
CRUMB_BITS = 1e-6  # less than this in a queue is rounding, not data


class Encoder(Protocol):
    """Turns SINR into `Conditions`, once for all allocators."""

    dtype: type
    lowest: float
    """Below this, a user is in outage."""
    highest: float
    """From here on, it is in the top mode."""

    def encode(self, sinr: Powers) -> Conditions: ...


@inlined
def sendable(carried_bits: float, queue_bits: float) -> float:
    """What leaves a queue, given what the resource could carry."""
    emptied = (carried_bits > 0) & (carried_bits >= queue_bits * (1 - 1e-13) - CRUMB_BITS)
    return queue_bits if emptied else carried_bits


class LinkModel(ABC):
    """One allocator's links. In each frame, the engine calls `report`, then `send`, then `receive`."""

    def __init__(self, scenario: Scenario, rows: int) -> None:
        users, subbands = scenario.users, scenario.frame.subbands
        self.efficiency = np.zeros((rows, users, subbands))
        """The bits per resource unit that the scheduler is promised."""
        self.subband_quality = np.zeros((rows, users, subbands))
        self.quality = self.subband_quality[..., 0] if subbands == 1 else np.zeros((rows, users))
        # For each lane, in this frame:
        self.resource = np.zeros(rows * users)
        self.sent_bits = np.zeros(rows * users)
        """Taken from the queue."""
        self.delivered_bits = self.sent_bits
        self._band_share = scenario.frame.subband_size / scenario.frame.total

    def _update_mean_quality(self) -> None:
        if len(self._band_share) > 1:
            mean_over_band(self.subband_quality, self._band_share, self.quality)

    @abstractmethod
    def report(self, frame: int, measure: Callable[[], Conditions]) -> None:
        """Fill `efficiency` and the qualities. `measure` gives the channel at the start of this frame."""

    @abstractmethod
    def send(self, frame: int, grid: Floats, queue_bits: Floats) -> Floats:
        """Take an allocation, and return the grid that is really occupied; both are (rows, users, subbands)."""

    @abstractmethod
    def receive(self, frame: int, conditions: Conditions, queue_bits: Floats) -> None:
        """Fill `resource`, `sent_bits` and `delivered_bits`, given the channel during this frame."""

    def start_measuring(self) -> None:  # noqa: B027
        """The warm-up is over."""
