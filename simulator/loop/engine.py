"""The body of the frame loop, for one allocator."""

from functools import cached_property

import numpy as np

from allocators.backend import Floats, LiveProblem
from simulator.common.pickling import Rebuilds
from simulator.link import link_for
from simulator.link.ideal import EnvelopeLink
from simulator.link.multiplexing import multiplexed
from simulator.link.reports import ShownReports
from simulator.metrics.catalogue import METRICS, own_metrics, recorders_for
from simulator.metrics.recorder import OwnRecorder, overrides
from simulator.queues.bits import BitQueues
from simulator.queues.head_of_line import HeadOfLine
from simulator.queues.packets import PacketQueues
from simulator.state.draws import Chunk, Draws
from simulator.state.objective import Objective
from simulator.state.reception import reception_for
from simulator.state.world import Request, ShownContracts, World


class Engine(Rebuilds):
    """One allocator's link, queues and recorders, and the order in which a frame (slot) changes them.

    `begin_frame` admits the arrivals and reads the CQI reports. The caller then allocates on `problem`, and
    `finish_frame` transmits, updates the queues and calls the recorders.
    """

    def __init__(self, draws: Draws, request: Request) -> None:
        scenario, modes = draws.scenario, draws.encoder.envelope if request.on_envelope else draws.encoder
        objective = Objective(scenario, draws.inputs, float(modes.efficiency.max()))
        self.frame = 0
        """The frame in progress, or the next one."""
        self._reception = reception_for(draws)
        arguments = (scenario, draws.runs, draws.encoder, self._reception, request.block_size)
        link = multiplexed(EnvelopeLink(*arguments), scenario) if request.on_envelope else link_for(*arguments)
        self._link = link
        # A link that delivers at once all that it grants needs no second average.
        counts_grants = (request.counts or scenario.average.counts) == "granted" and not link.delivery.is_immediate
        queues = BitQueues(
            scenario,
            draws.flows,
            draws.runs,
            objective.top_efficiency,
            objective.least_average,
            request.window_frames,
            counts_grants,
        )
        kinds = recorders_for(scenario, request)
        needs_packets = request.shows_packets or draws.flows.can_drop or any(kind.needs_packets for kind in kinds)
        packets = head_of_line = None
        if scenario.has_queues and needs_packets:
            packets = PacketQueues(scenario, draws.flows, len(draws.runs), queues.queue_bits)
            if request.shows_packets:
                head_of_line = HeadOfLine(scenario, packets, objective.top_efficiency, request.packets_shown)
        contracts = None
        if scenario.has_contracts:
            contracts = ShownContracts(draws, objective.top_efficiency)
        reports = None
        if request.shows_reports or request.traced_runs:
            reports, draws.shows_sinr = ShownReports(draws.encoder, draws.flows), True
        self.world = World(
            draws=draws,
            request=request,
            objective=objective,
            offer=link.offer,
            delivery=link.delivery,
            queues=queues,
            packets=packets,
            elapsed_frames=np.ones(len(queues.queue_bits)),
            head_of_line=head_of_line,
            contracts=contracts,
            reports=reports,
            transmissions=link.transmissions,
        )

        self.recorders = [kind(self.world) for kind in kinds]
        self.recorders += [OwnRecorder(self.world, cls) for cls in draws.inputs.recorders]
        self.metric_names = [*METRICS, *own_metrics(draws.inputs)]
        self._before_service = [r.before_service for r in self.recorders if overrides(r, "before_service")]
        self._after_service = [r.after_service for r in self.recorders if overrides(r, "after_service")]
        self._shares: list[float] = scenario.frame.downlink_share(range(scenario.frame.period_frames)).tolist()
        self._last_downlink_frame = -1
        self._warmup_frames = scenario.warmup_frames
        self._halfway_frame = (scenario.warmup_frames + scenario.frames) // 2
        self._chunk = Chunk(0, 0, np.empty(0), [], [])
        self._start_measuring()

    @cached_property
    def problem(self) -> LiveProblem:
        return self.world.live_problem()

    @property
    def is_uplink(self) -> bool:
        """Whether `frame` carries no data."""
        return self._shares[self.frame % len(self._shares)] == 0

    def _start_measuring(self) -> None:
        self.world.delivery.transport_tally.fill(0)
        for part in (self.world.queues, self.world.packets, *self.recorders):
            if part is not None:
                part.start_measuring()

    def begin_frame(self) -> bool:
        """Admit the arrivals and read the reports, so that `problem` is this frame's. False in an uplink frame."""
        frame, world = self.frame, self.world
        if frame == self._chunk.end:
            self._chunk = world.draws.chunk_from(frame)
        if frame == self._warmup_frames:
            self._start_measuring()
        if frame == self._halfway_frame:
            for recorder in self.recorders:
                recorder.halfway(frame)
        chunk, queues, packets = self._chunk, world.queues, world.packets
        step = frame - chunk.first
        if packets:
            queues.arrive(chunk.arrivals[step], packets.admit(frame, chunk.arrivals[step]))
        elif chunk.arrivals:
            queues.arrive(chunk.arrivals[step])
        if share := self._shares[frame % len(self._shares)]:
            self._reception.move_to(chunk, step)
            self._link.make_offer(frame, share)
            if world.reports:
                world.reports.update(self._link.reported_sinr())
            if len(self._shares) > 1:
                world.elapsed_frames.fill(frame - self._last_downlink_frame)
                self._last_downlink_frame = frame
        else:
            self._link.rest()
        queues.update_shown(world.offer)
        if world.head_of_line:
            world.head_of_line.update(frame, world.offer)
        return share > 0

    def look_beyond_the_end(self) -> None:
        """Begin the next frame that carries data. Uplink frames on the way are simulated, but not recorded."""
        self._after_service = []
        while not self.begin_frame():
            self.finish_frame(None)

    def finish_frame(self, grid: Floats | None) -> None:
        """Carry out a feasible allocation by (rows, users, subbands). An uplink frame has none."""
        frame, world = self.frame, self.world
        if grid is not None:
            for record in self._before_service:
                record(frame, world.offer, grid)
            self._link.carry(frame, grid, world.queues.queue_bits)
            if world.contracts:
                world.contracts.note(world.delivery)
        world.queues.serve(frame, world.delivery)
        if world.packets:
            world.packets.release(frame, world.delivery)
        for record_after in self._after_service:
            record_after(frame, world.offer, world.delivery)
        self.frame = frame + 1
