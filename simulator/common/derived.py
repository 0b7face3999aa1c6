"""What several parts need from a `Scenario`, derived once: its flows as arrays, and its measured frames."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers
from simulator.settings.groups import DEFAULT_FIVE_QI, FIVE_QIS, Flow
from simulator.settings.scenario import Scenario


# A scenario's contracts as arrays, and what a scheduler is shown of them.
class FlowTable:
    """The settings of a cell's flows, as arrays by (flows,). They are the same in every cell and run.

    A flow is one queue that the scheduler serves. The flows of a user (UE) are adjacent, in the order of `flows`.
    Without that key, each user has one.
    """

    def __init__(self, scenario: Scenario) -> None:
        frame_s, groups = scenario.frame.duration_s, [group for _, group in scenario.members()]
        sizes = np.array([users.stop - users.start for users, _ in scenario.members()])
        self.kinds = kinds = scenario.flow_kinds()
        self.users = scenario.users
        self.kind = np.empty(scenario.flows_per_cell, np.int64)
        """The index of each flow in `kinds`."""
        self.ue = np.empty(scenario.flows_per_cell, np.int64)
        """The number of each flow's UE in its cell."""
        for index, kind in enumerate(kinds):
            self.kind[kind.columns], self.ue[kind.columns] = index, range(self.users)[kind.users]
        self.group = np.array([kind.group for kind in kinds])[self.kind]
        """The number of the group of each flow's UE."""
        self.are_multiplexed = len(self.ue) > self.users
        """Whether some UE has several flows."""

        def column(value_of: Callable[[Flow], float]) -> NDArray[Any]:
            return np.array([value_of(kind.flow) for kind in kinds])[self.kind]

        self.five_qi = column(lambda flow: flow.five_qi or DEFAULT_FIVE_QI)
        self.priority_level = column(lambda flow: FIVE_QIS[flow.five_qi or DEFAULT_FIVE_QI].priority_level)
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

    def from_ues(self, values: NDArray[Any], axis: int = 0) -> NDArray[Any]:
        """Give each flow the values of its UE, along an axis that has the UEs of one or more cells."""
        if not self.are_multiplexed:
            return values
        first_of_cell = np.arange(0, values.shape[axis], self.users)
        return values.take(np.add.outer(first_of_cell, self.ue).ravel(), axis)

    def by_ue(self, values: Floats) -> Floats:
        """From values by (..., flows) to their sums by (..., users)."""
        if not self.are_multiplexed:
            return values
        return np.add.reduceat(values, np.searchsorted(self.ue, np.arange(self.users)), axis=-1)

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
