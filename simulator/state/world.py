"""One allocator's copy of the simulated state, for a batch of runs that advance in lockstep."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, LiveProblem
from simulator.common.records import Delivery, Offer, Transmissions
from simulator.link.reports import ShownReports
from simulator.queues.bits import BitQueues
from simulator.queues.head_of_line import HeadOfLine
from simulator.queues.packets import PacketQueues
from simulator.state.draws import Draws
from simulator.state.objective import Objective


class Request(NamedTuple):
    """What an allocator and its metrics need from the engine, which keeps nothing more."""

    metrics: Collection[str]
    traced_runs: int
    block_size: float | None
    whole_subbands: bool
    shows_packets: bool
    """Whether the allocator may ask about the packets at the head of the queues."""
    window_frames: float | None = None
    """The allocator's own window for the average rate."""
    packets_shown: int = 0
    """How many packets of each queue it wants to see."""
    on_envelope: bool = False
    """Whether the link is replaced by its envelope."""
    counts: str | None = None
    """What the allocator's own average rate counts, in place of `average.counts`."""
    shows_reports: bool = True
    """Whether the allocator may ask for the reported SINR or CQI."""
    traced_users: Collection[int] | None = None
    """The UEs that a trace keeps, numbered through all cells; None for all."""


class ShownContracts:
    """The fields of a `Problem` that only a scenario with contracts fills."""

    def __init__(self, draws: Draws, top_efficiency: float) -> None:
        flows, frame, rows = draws.flows, draws.scenario.frame, len(draws.runs) * draws.scenario.cells
        of_flows = {
            "guaranteed_rate": flows.guaranteed_bits / top_efficiency,
            "limit_rate": flows.limit_bits / top_efficiency,
            "min_share": flows.min_share[flows.group],
            "max_share": flows.max_share[flows.group],
        }
        self.fixed_hints = {name: np.tile(values, (rows, 1)) for name, values in of_flows.items()}
        self.hints = {name: np.zeros(rows * len(flows)) for name in ("last_delivered", "last_share")}
        self._top_efficiency = top_efficiency
        self._mean_resource = frame.total * frame.downlink_share(range(frame.period_frames)).mean()

    def note(self, delivery: Delivery) -> None:
        """After each frame that carries data."""
        np.divide(delivery.delivered_bits, self._top_efficiency, out=self.hints["last_delivered"])
        np.divide(delivery.resource, self._mean_resource, out=self.hints["last_share"])


@dataclass(frozen=True)
class World:
    """One allocator's state, as recorders may read it. Of the link, it has only its records."""

    draws: Draws
    request: Request
    objective: Objective
    offer: Offer
    delivery: Delivery
    queues: BitQueues
    packets: PacketQueues | None
    """Only if something needs them."""
    elapsed_frames: Floats
    """For each lane, with TDD: the frames since the last one that carried data."""
    head_of_line: HeadOfLine | None
    """Only if the allocator may ask about packets."""
    contracts: ShownContracts | None
    """Only if the scenario has any."""
    reports: ShownReports | None
    """Only if the allocator may ask for them, or a run is traced."""
    transmissions: Callable[[], Transmissions]
    """Lists the transport blocks of the slot that ends."""

    @property
    def utility_argument(self) -> Floats:
        """What each lane's utility is a function of. It changes in place."""
        return self.queues.average if self.objective.of_average else self.delivery.delivered_bits

    def utilities_if(self, grid: Floats) -> Floats:
        """Unweighted utilities by (rows, users), if this grid served the frame that has begun as it was offered."""
        arguments = self.queues.preview(grid, self.offer, self.objective.of_average)
        return self.objective.values(arguments).reshape(grid.shape[:2])

    def live_problem(self) -> LiveProblem:
        """The scheduler's `Problem`, as views of the arrays, so that it always shows the frame that has begun."""
        scenario, shown, shape = self.draws.scenario, self.queues.shown, self.offer.quality.shape
        hints = {"average_rate": shown.average_rate}
        if self.draws.encoder.layers > 1:
            hints["rank"] = self.offer.rank.ravel()
        fixed_hints = {
            "frame_s": np.full(shape, scenario.frame.duration_s),
            "top_efficiency": np.full(shape, self.objective.top_efficiency),
        }
        if self.packets and self.head_of_line:
            hints |= self.head_of_line.hints | {"total_arrived": self.queues.total_arrived}
            if scenario.has_deadlines:
                fixed_hints["deadline_s"] = self.packets.lanes["deadline_s"].reshape(shape).copy()
        elif not scenario.has_queues:  # a full buffer always has a fresh packet
            fixed_hints["head_delay_s"] = np.full(shape, scenario.frame.duration_s)
        if scenario.frame.tdd_pattern:
            hints["elapsed_frames"] = self.elapsed_frames
        flows = self.draws.flows
        of_flows = {"group": flows.group} if scenario.groups else {}
        if flows.are_multiplexed:
            of_flows["ue"] = flows.ue
        if any(kind.flow.five_qi for kind in flows.kinds):
            of_flows |= {"five_qi": flows.five_qi, "priority_level": flows.priority_level}
        fixed_hints |= {name: np.tile(values.astype(float), (shape[0], 1)) for name, values in of_flows.items()}
        if self.contracts:
            hints |= self.contracts.hints
            fixed_hints |= self.contracts.fixed_hints
        return LiveProblem(
            quality=self.offer.quality,
            subband_quality=self.offer.subband_quality,
            subband_size=scenario.frame.subband_size,
            backlog=shown.backlog.reshape(shape),
            tie_seeds=shown.tie_seeds,
            utility=self.objective.frame_utility,
            offset=shown.offset.reshape(shape) if self.objective.of_average else None,
            window_frames=self.request.window_frames or scenario.average.window_frames,
            hints={name: lanes.reshape(*shape, *lanes.shape[1:]) for name, lanes in hints.items()},
            fixed_hints=fixed_hints,
            deferred=self.reports.deferred if self.reports else None,
        )
