"""What several parts need from a `Scenario`, derived once: its flows as arrays, and its measured frames."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers
from simulator.settings.groups import Group
from simulator.settings.scenario import Scenario


# A scenario's contracts as arrays, and what a scheduler is shown of them.
class FlowTable:
    """The settings of a cell's flows, as arrays by (flows,). They are the same in every cell and run.

    A flow is one queue that the scheduler serves. Each user has one.
    """

    def __init__(self, scenario: Scenario) -> None:
        frame_s, groups = scenario.frame.duration_s, [group for _, group in scenario.members()]
        sizes = np.array([users.stop - users.start for users, _ in scenario.members()])
        self.group = np.repeat(np.arange(len(groups)), sizes)
        """The number of each flow's group."""

        def column(value_of: Callable[[Group], float]) -> NDArray[Any]:
            return np.array([value_of(group) for group in groups])[self.group]

        self.weight = column(lambda flow: float(flow.weight))
        self.is_full_buffer = column(lambda flow: flow.traffic.is_full_buffer)
        self.is_files = column(lambda flow: flow.traffic.is_files)
        self.buffer_packets = column(lambda flow: flow.traffic.buffer_packets or np.inf)
        self.deadline_s = np.where(self.is_full_buffer, np.inf, column(lambda flow: flow.traffic.deadline_s or np.inf))
        """The packet delay budget; inf without one."""
        self.deadline_frames = column(lambda flow: flow.traffic.deadline_frames(frame_s) or 0) * ~self.is_full_buffer
        """The same in whole frames; 0 without one."""
        self.drops_late = column(lambda flow: flow.traffic.late == "drop") & (self.deadline_frames > 0)
        self.can_drop = bool((self.drops_late | (np.isfinite(self.buffer_packets) & ~self.is_full_buffer)).any())
        """Whether any queue drops packets, for its buffer limit or its deadline."""
        self.satisfied_on_time = column(lambda flow: flow.traffic.satisfied_on_time)
        self.guaranteed_bits = 1e6 * frame_s * column(lambda flow: flow.guaranteed_mbps)
        """The guaranteed bit rate (GBR), in bits per frame."""
        self.limit_bits = 1e6 * frame_s * column(lambda flow: flow.limit_mbps or np.inf)
        """The maximum bit rate (MBR), in bits per frame; inf without one."""
        self.min_share = np.where(sizes > 0, [group.min_share for group in groups], 0.0)
        """Of the cell's resource, by (groups,)."""
        self.max_share = np.where(sizes > 0, [group.max_share for group in groups], 1.0)
        """Of the cell's resource, by (groups,)."""
        self._is_member = np.equal.outer(self.group, np.arange(len(groups))).astype(float)

    def __len__(self) -> int:
        return len(self.group)

    def initial_queue_bits(self, rows: int) -> Floats:
        """A new array by (rows, flows): inf for a full buffer, and 0 for any other queue."""
        return np.tile(np.where(self.is_full_buffer, np.inf, 0.0), (rows, 1))

    def by_group(self, values: NDArray[Any]) -> Floats:
        """From finite values by (rows, flows) to their sums by (rows, groups)."""
        return np.asarray(np.einsum("ru,ug->rg", values, self._is_member))


class MeasuredFrames:
    """The frames after the warm-up that carry downlink data. Without TDD, they are all frames after the warm-up."""

    def __init__(self, scenario: Scenario) -> None:
        self._period_frames = scenario.frame.period_frames
        first_period = scenario.warmup_frames + np.arange(self._period_frames)
        share = scenario.frame.downlink_share(first_period)
        repeats = (scenario.frames - 1 - first_period) // self._period_frames + 1
        self._first_ones = first_period[share > 0]
        self.frames = int(repeats[share > 0].sum())
        """Their number."""
        self.resource = scenario.frame.total * float((repeats * share).sum())
        """The resource units that they have in one cell."""

    def numbers(self, places: Integers) -> Integers:
        """The frame numbers at these places among them."""
        periods, place_in_period = np.divmod(places, len(self._first_ones))
        return np.asarray(self._first_ones[place_in_period] + periods * self._period_frames)
