"""One allocator's copy of the world, for a batch of runs that advance in lockstep. This is the frame loop's body.

A *row* is one cell of one run, and a *lane* is one user of a row. Parts keep flat arrays with a
value for each lane.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, LiveProblem
from simulator.draws import Draws, Stretch
from simulator.link import top_efficiency
from simulator.link.base import LinkModel
from simulator.link.ideal import IdealLink, ModeEncoder
from simulator.link.real import RealLink
from simulator.metrics import recorders_for
from simulator.objective import Objective
from simulator.queues.bits import BitQueues
from simulator.queues.packets import PacketQueues, can_drop
from simulator.reception import CoupledReception, Reception
from simulator.streams import Purpose, first_seeds


class Request(NamedTuple):
    """What an engine is made for."""

    metrics: Collection[str]
    traced_runs: int
    block_size: float | None
    whole_subbands: bool
    shows_packets: bool
    """Whether the allocator may ask about the packets at the head of the queues."""


class Engine:
    def __init__(self, draws: Draws, request: Request) -> None:
        self.draws, self.request = draws, request
        self.scenario = scenario = draws.scenario
        self.shape = (len(draws.runs), scenario.cells, scenario.users)
        self.frame = 0
        """The frame in progress, or the next one."""
        self.measured_frames = scenario.frames - scenario.warmup_frames
        self.objective = Objective(scenario, draws.inputs)
        rows, top = len(draws.runs) * scenario.cells, top_efficiency(scenario, draws.inputs)

        self._reception = CoupledReception(draws) if scenario.network.is_coupled else Reception()
        self.link: LinkModel
        if isinstance(draws.encoder, ModeEncoder):
            self.link = IdealLink(scenario, rows, draws.encoder)
        else:
            self.link = RealLink(scenario, draws.runs)
        self.queues = BitQueues(scenario, rows, top, self.objective.least_average)
        self.utility_argument = self.queues.average if self.objective.of_average else self.link.delivered_bits
        """What each lane's utility is a function of. It is updated in place."""
        kinds = recorders_for(scenario, request)
        self.packets: PacketQueues | None = None
        needs_packets = request.shows_packets or can_drop(scenario) or any(kind.needs_packets for kind in kinds)
        if scenario.has_queues and needs_packets:
            self.packets = PacketQueues(scenario, len(draws.runs), self.queues.queue_bits, top)
        self._tie_seeds = first_seeds(scenario.seed, draws.runs, scenario.cells, Purpose.TIES)
        self.problem = self._live_problem(rows)

        self.recorders = [kind(self) for kind in kinds]
        self._before_service = [r.before_service for r in self.recorders if r.overrides("before_service")]
        self._after_service = [r.after_service for r in self.recorders if r.overrides("after_service")]
        self._halfway_frame = (scenario.warmup_frames + scenario.frames) // 2
        self._warmup_frames = scenario.warmup_frames
        self._stretch = Stretch(0, 0, np.empty(0), [], [])
        self.occupied = np.zeros(0)
        """The last frame's grid, retransmissions included."""

    def _live_problem(self, rows: int) -> LiveProblem:
        scenario, queues, shape = self.scenario, self.queues, (rows, self.scenario.users)
        hints, fixed_hints = {"average_rate": queues.average_rate}, {}
        if self.packets and self.request.shows_packets:
            hints |= {"head_delay_s": self.packets.head_delay_s, "head_size": self.packets.head_size}
            if scenario.has_deadlines:
                hints["head_time_left_s"] = self.packets.head_time_left_s
                fixed_hints["deadline_s"] = self.packets.lanes["deadline_s"].reshape(shape).copy()
        elif not scenario.has_queues:  # a full buffer always has a fresh packet
            fixed_hints["head_delay_s"] = np.full(shape, scenario.frame.duration_s)
        return LiveProblem(
            quality=self.link.quality,
            subband_quality=self.link.subband_quality,
            subband_size=scenario.frame.subband_size,
            backlog=queues.backlog.reshape(shape),
            tie_seeds=self._tie_seeds,
            utility=self.objective.posed,
            offset=queues.offset.reshape(shape) if self.objective.of_average else None,
            window_frames=scenario.average.window_frames,
            hints={name: lanes.reshape(shape) for name, lanes in hints.items()},
            fixed_hints=fixed_hints,
        )

    def begin_frame(self) -> None:
        """Arrivals and reports. Afterwards, `problem` is this frame's."""
        frame, packets = self.frame, self.packets
        if frame == self._stretch.end:
            self._stretch = self.draws.stretch_from(frame)
        if frame == self._warmup_frames:
            for part in (self.link, self.queues, packets, *self.recorders):
                if part is not None:
                    part.start_measuring()
        if frame == self._halfway_frame:
            for recorder in self.recorders:
                recorder.halfway()
        stretch = self._stretch
        step = frame - stretch.first
        if packets:
            self.queues.arrive(stretch.arrivals[step], packets.admit(frame, stretch.arrivals[step]))
            if self.request.shows_packets:
                packets.describe_heads(frame)
        elif stretch.arrivals:
            self.queues.arrive(stretch.arrivals[step])
        self._reception.move_to(stretch, step)
        self.link.report(frame, self._reception.before)
        self.queues.pose(self._tie_seeds)

    def finish_frame(self, grid: Floats) -> None:
        """Carry out a feasible allocation by (rows, users, subbands)."""
        frame, link, queues = self.frame, self.link, self.queues
        for record in self._before_service:
            record(grid)
        self.occupied = link.send(frame, grid, queues.queue_bits)
        link.receive(frame, self._reception.during(self.occupied), queues.queue_bits)
        queues.serve(frame, link.sent_bits, link.delivered_bits, link.resource)
        if self.packets:
            self.packets.release(frame, link)
        for record_after in self._after_service:
            record_after()
        self.frame = frame + 1

    def utilities(self) -> Floats:
        """Each lane's unweighted utility after the last frame's service."""
        return self.objective.values(self.utility_argument)

    def utilities_if(self, grid: Floats) -> Floats:
        """The same by (rows, users), if the frame that has begun were served by this grid as the qualities promise."""
        arguments = self.queues.preview(grid, self.link.efficiency, self.objective.of_average)
        return self.objective.values(arguments).reshape(grid.shape[:2])
