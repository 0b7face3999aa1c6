"""One allocator's copy of the cell, for a batch of runs that advance in lockstep."""

from collections.abc import Collection

import numpy as np

from allocators import Problem
from allocators.algorithms.optimal import Optimal
from allocators.kernels.frame import Floats
from allocators.problem import read_only
from simulator import queues
from simulator.channel import Modes
from simulator.delays import DelayTracker
from simulator.driver import Driver
from simulator.inputs import Inputs
from simulator.objective import Objective
from simulator.settings import Scenario
from simulator.streams import first_tie_seeds
from simulator.traffic import Counts

TRACED = ("quality", "backlog_bits", "resource", "served_bits", "average_rate")


class Cell:
    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        runs: range,
        driver: Driver,
        measure: Collection[str],
        traced_runs: int,
    ) -> None:
        self.scenario, self.driver, self.objective = scenario, driver, Objective(scenario, inputs)
        self.shape = shape = (len(runs), scenario.users)
        self.state = np.zeros((queues.ROWS, shape[0] * shape[1]))
        self.rows = rows = self.state.reshape(queues.ROWS, *shape)
        """The state by (quantity, run, user)."""
        rows[queues.AVERAGE] = scenario.average.initial_rate
        for members, group in scenario.members():
            rows[queues.PACKET_BITS, :, members] = 8 * group.traffic.packet_bytes
            rows[queues.BUFFER_PACKETS, :, members] = group.traffic.buffer_packets or np.inf
            rows[queues.QUEUE_BITS, :, members] = np.inf if group.traffic.model == "full-buffer" else 0
        self._efficiency = np.array([0, *inputs.amc_table(scenario).efficiency], dtype=float)
        self._tie_seeds = first_tie_seeds(scenario.seed, runs)
        self._head_delay_s = np.zeros(self.state.shape[1])
        self._problem = Problem._watching(
            rows[queues.QUALITY],
            rows[queues.BACKLOG],
            rows[queues.AVERAGE_RATE],
            self._head_delay_s.reshape(shape),
            self._tie_seeds,
            scenario.frame.total,
            self.objective.posed(read_only(rows[queues.OFFSET])),
        )
        self.delays: DelayTracker | None = None
        self.reports_delays = scenario.has_queues and any("delay" in name for name in measure)
        if self.reports_delays or driver.compiled is None:  # a plug-in sees head-of-line delays
            self.delays = DelayTracker(*shape, scenario.frames, scenario.frame.duration_s)
        self._optimum: Driver | None = None
        if "optimality_gap" in measure:
            self._optimum = Driver("optimal", lambda: Optimal(driver.block_size), scenario, runs)
        self.sum_utility, self.sum_optimal_utility = np.zeros((2, self.state.shape[1]))
        self.trace = np.empty((len(TRACED), traced_runs, scenario.frames, shape[1])) if traced_runs else None
        self.halfway: Floats = np.zeros(0)
        """A copy of `rows` from the middle of the measured frames."""
        averaging = (self.objective.slots_in_frame, float(scenario.average.window_frames))
        self._arrival_constants = (*averaging, bool(np.isfinite(rows[queues.BUFFER_PACKETS]).any()))
        self._service_constants = (*averaging, self.objective.least_average)

    def advance(self, first_frame: int, modes: Modes, packets: Counts) -> None:
        """Play a block of frames; the arrays have shape (frames, runs x users)."""
        state, delays, scenario = self.state, self.delays, self.scenario
        resource, middle = self.driver.resource.ravel(), (scenario.warmup_frames + scenario.frames) // 2
        if delays:
            delays.reserve(int(np.count_nonzero(packets)))
        for step in range(len(modes)):
            frame = first_frame + step
            if frame == scenario.warmup_frames:
                self._start_measuring()
            if frame == middle:
                self.halfway = self.rows.copy()
            queues.begin_frame(state, modes, packets, step, self._efficiency, self._tie_seeds, self._arrival_constants)
            if delays:
                delays.enqueue(state, frame)
                if self.driver.compiled is None:
                    delays.fill_head_delays(state, frame, self._head_delay_s)
            self.driver.decide(self._problem, frame)
            if self._optimum:
                self.sum_optimal_utility += self._optimal_values(self._optimum, frame)
            queues.serve(state, resource, self._service_constants)
            if delays:
                delays.dequeue(state, frame)
            self.sum_utility += self.objective.values(state)
            if self.trace is not None:
                self._record(self.trace, frame)

    def _start_measuring(self) -> None:
        self.state[queues.SUM_ARRIVED_PACKETS :] = self.sum_utility[:] = self.sum_optimal_utility[:] = 0
        if self.delays:
            self.delays.forget_delivered()
        if self.driver.infeasible_frames is not None:
            self.driver.infeasible_frames[:] = 0

    def _optimal_values(self, optimum: Driver, frame: int) -> Floats:
        """The utilities that the optimum would reach from this very state."""
        optimum.decide(self._problem, frame)
        state = self.state.copy()
        queues.serve(state, optimum.resource.ravel(), self._service_constants)
        return self.objective.values(state)

    def _record(self, trace: Floats, frame: int) -> None:
        rows = self.rows[:, : trace.shape[1]]
        served_bits = rows[queues.SERVED_BITS]
        trace[:, :, frame] = (
            rows[queues.QUALITY],
            rows[queues.QUEUE_BITS] + served_bits,
            self.driver.resource[: trace.shape[1]],
            served_bits,
            rows[queues.AVERAGE],
        )
