"""The two ways to run the engine: frame by frame from outside, or to the end with several allocators."""

import pickle
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from allocators import Problem
from allocators.backend import Factory, Floats, InvalidAllocation
from simulator.common.pickling import pickled
from simulator.loop.engine import Engine
from simulator.loop.outcome import Outcome, outcome_of
from simulator.metrics.catalogue import STANDARD, checked_metrics
from simulator.metrics.utility import GapRecorder
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario
from simulator.settings.sections import SettingWarning
from simulator.state.draws import Draws
from simulator.state.driver import Driver, place_of
from simulator.state.world import Request


def _draws_for(scenario: Scenario, runs: range, inputs: Inputs | None) -> Draws:
    if not isinstance(runs, range) or not runs or runs.start < 0 or runs.step < 0:
        raise ValueError(f"runs must be a rising range of run numbers, such as range(20), got {runs}")
    for text in scenario.cautions():
        warnings.warn(text, SettingWarning, stacklevel=3)
    return Draws(scenario, runs, inputs or Inputs())


@dataclass(frozen=True)
class Served:
    """What one step achieved. A row is one run, or one cell of one run.

    With TDD, a step also simulates the uplink frames that follow. `utility` and `waiting_packets` are then means over
    all its frames.
    """

    served_bits: Floats
    """Delivered to each user, by (rows, users)."""
    utility: Floats
    """The weighted sum of the users' utilities after the frame, by (rows,). `utility_sum` is its mean."""
    gain: Floats
    """How much higher `utility` is than if nobody had been served, by (rows,)."""
    optimality_gap: Floats | None = None
    """If that metric was asked for: the utility that `optimal` would have added, by (rows,)."""
    waiting_packets: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Queued or in flight after the frame, by (rows, users). A full buffer counts as none."""
    on_time_packets: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Delivered in this frame and within their deadline, by (rows, users). Packets without one do not count."""
    frames: int = 1
    """How many frames the step simulated."""


def _checked_users(trace_users: Collection[int] | None, scenario: Scenario) -> list[int] | None:
    if trace_users is None:
        return None
    count = scenario.cells * scenario.users
    if not len(trace_users) or any(user not in range(count) for user in trace_users):
        raise ValueError(f"trace_users must list some of the UEs 0 to {count - 1}, got {trace_users!r:.80}")
    return list(trace_users)


class Simulation:
    """A batch of runs that you step yourself. With the same allocations, it equals `simulate` to the bit.

    A deep copy or a pickle of it goes on exactly as the original does, so a search can look ahead.

    Args:
        scenario: the cell or network.
        runs: the numbers of the runs, such as `range(20)`. A run's random numbers depend on its number only.
        block_size: if given, every share must be a multiple of this many resource units.
        whole_subbands: if True, each subband must go to one user, or to nobody.
        window_frames: the window of the average rate that `observe` shows, if not the scenario's.
        packets_shown: how many packets of each queue it lists in `packet_size`.
        metrics: the names of the metrics to measure.
        trace_runs: runs numbered below this are recorded frame by frame.
        trace_users: the UEs to record, numbered through all cells, if not all. They come in ascending order.
        inputs: what the scenario's names of files stand for.

    Examples:
        >>> from allocators import create
        >>> allocator = create("sa", block_size=25)
        >>> run = Simulation(Scenario(users=3, frames=10), range(4), block_size=25)
        >>> while not run.finished:
        ...     served = run.step(allocator.allocate(run.observe()).grid)
        >>> served.served_bits.shape, run.outcome().metrics["throughput_mbps"].shape
        ((4, 3), (4,))
    """

    def __init__(
        self,
        scenario: Scenario,
        runs: range,
        *,
        block_size: float | None = None,
        whole_subbands: bool = False,
        window_frames: float | None = None,
        packets_shown: int = 0,
        metrics: Collection[str] = tuple(STANDARD),
        trace_runs: int = 0,
        trace_users: Collection[int] | None = None,
        inputs: Inputs | None = None,
    ) -> None:
        draws, metrics = _draws_for(scenario, runs, inputs), checked_metrics(metrics, scenario)
        traced_runs = sum(run < trace_runs for run in runs)
        if window_frames is not None and not 1 < window_frames <= 1e9:
            raise ValueError(f"window_frames must be above 1 and at most 1e9, got {window_frames}")
        request = Request(metrics, traced_runs, block_size, whole_subbands, True, window_frames, packets_shown)
        self._engine = Engine(draws, request._replace(traced_users=_checked_users(trace_users, scenario)))
        self._checked = self._engine.problem.checker(block_size, whole_subbands)
        self._gap = next((recorder for recorder in self._engine.recorders if isinstance(recorder, GapRecorder)), None)
        self._frames, self._has_begun = scenario.frames, False
        self._outcome: Outcome | None = None
        self._run_uplink_frames()

    def __getstate__(self) -> bytes:
        return pickled(vars(self) | {"_checked": None})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))
        request = self._engine.world.request
        self._checked = self._engine.problem.checker(request.block_size, request.whole_subbands)

    @property
    def frame(self) -> int:
        """The number of the frame that `observe` shows, from 0."""
        return min(self._engine.frame, self._frames)

    @property
    def finished(self) -> bool:
        """Whether all frames have been simulated."""
        return self._engine.frame >= self._frames

    def _begin(self) -> None:
        if self.finished:
            raise RuntimeError(f"all {self.frame} frames have been simulated; call outcome()")
        if not self._has_begun:
            self._engine.begin_frame()
            self._has_begun = True

    def observe(self) -> Problem:
        """This frame's problem: a batch with a row for each run, or for each cell of each run. You may keep it."""
        self._begin()
        return self._engine.problem.snapshot()

    def step(self, resource: ArrayLike) -> Served:
        """Carry out an allocation, and go on to the next frame that carries data.

        Args:
            resource: resource units by (rows, users), which are spread evenly over the band, or a
                grid by (rows, users, subbands). With subbands, pass `Allocation.grid` to keep its choice.

        Raises:
            ValueError: if the allocation breaks a rule. Nothing has changed then, so you can try again.
        """
        world = self._engine.world
        self._begin()
        try:
            grids = self._checked(resource)
        except InvalidAllocation as error:
            place = place_of(error.row, world.draws.runs, world.draws.scenario.cells)
            raise ValueError(f"{place}, frame {self.frame}: {error.fault}") from None
        shape, first_frame = grids.shape[:2], self.frame
        if_idle, on_time_before = world.utilities_if(np.zeros(grids.shape)), self._ever_on_time()
        self._engine.finish_frame(grids)
        self._has_begun = False
        utilities, waiting = self._state()
        served_bits = world.delivery.delivered_bits.reshape(shape).copy()
        gain = ((utilities - if_idle) * world.objective.weight).sum(axis=1)
        on_time = (self._ever_on_time() - on_time_before).reshape(shape)
        for more_utilities, more_waiting in self._run_uplink_frames():
            utilities, waiting = utilities + more_utilities, waiting + more_waiting
        frames = self.frame - first_frame
        return Served(
            served_bits=served_bits,
            utility=(utilities * world.objective.weight).sum(axis=1) / frames,
            gain=gain,
            optimality_gap=self._gap.last_gap() if self._gap else None,
            waiting_packets=waiting / frames,
            on_time_packets=on_time,
            frames=frames,
        )

    def _state(self) -> tuple[Floats, Floats]:
        """The unweighted utilities and the waiting packets, by (rows, users)."""
        world, shape = self._engine.world, self._engine.world.offer.quality.shape
        waiting = world.packets.waiting().reshape(shape) if world.packets else np.zeros(shape)
        return world.objective.values(world.utility_argument).reshape(shape), waiting

    def _run_uplink_frames(self) -> list[tuple[Floats, Floats]]:
        """Go on to the next frame that needs an allocation, and return the state after each frame on the way."""
        states = []
        while self._engine.is_uplink and not self.finished:
            self._engine.begin_frame()
            self._engine.finish_frame(None)
            states.append(self._state())
        return states

    def _ever_on_time(self) -> Floats:
        world = self._engine.world
        return world.packets.tally["ever_on_time"].copy() if world.packets else np.zeros(len(world.queues.queue_bits))

    def observe_end(self) -> Problem:
        """Once finished: the problem of a further frame. Learners value the last state by it."""
        self.outcome()  # first, because that frame's arrivals must not count
        if not self._has_begun:
            self._engine.look_beyond_the_end()
            self._has_begun = True
        return self._engine.problem.snapshot()

    def outcome(self) -> Outcome:
        """The metrics of the finished runs."""
        if not self.finished:
            raise RuntimeError(f"only {self.frame} of {self._frames} frames have been simulated")
        self._outcome = self._outcome or outcome_of(self._engine)
        return self._outcome


def _engine_and_driver(
    name: str,
    factory: Factory,
    draws: Draws,
    metrics: Collection[str],
    traced_runs: int = 0,
    traced_users: Collection[int] | None = None,
    on_envelope: bool = False,
) -> tuple[Engine, Driver]:
    """The engine with an allocator's own copy of the state, and the driver that calls the allocator."""
    driver = Driver(name, factory, draws.scenario, draws.runs, draws.scenario.cells)
    binding = driver.binding
    request = Request(
        metrics=metrics,
        traced_runs=traced_runs,
        traced_users=traced_users,
        block_size=binding.first.block_size,
        whole_subbands=binding.first.whole_subbands,
        shows_packets=binding.reads_packets,
        shows_reports=binding.reads_reports,
        window_frames=binding.window_frames,
        counts=binding.counts,
        packets_shown=binding.packets_shown,
        on_envelope=on_envelope,
    )
    engine = Engine(draws, request)
    driver.attach(engine.problem.view, engine.problem.snapshot)
    return engine, driver


def simulate(
    scenario: Scenario,
    allocators: Mapping[str, Factory],
    runs: range,
    *,
    metrics: Collection[str] = tuple(STANDARD),
    trace_runs: int = 0,
    trace_users: Collection[int] | None = None,
    inputs: Inputs | None = None,
) -> dict[str, Outcome]:
    """Run each allocator on the same channels and arrivals, and return its outcome by its name.

    Args:
        scenario: the cell or network.
        allocators: for each name, a function without arguments that makes an instance.
        runs: the numbers of the runs, such as `range(20)`. A run's random numbers depend on its number only.
        metrics: the names of the metrics to measure.
        trace_runs: runs numbered below this are recorded frame by frame.
        trace_users: the UEs to record, numbered through all cells, if not all. They come in ascending order.
        inputs: what the scenario's names of files stand for.

    Raises:
        AllocatorError: if an allocator raises or breaks a rule.

    Examples:
        >>> from allocators import create
        >>> cell = Scenario(users=2, frames=10, channel={"distances_m": [100], "fading": "none"})
        >>> simulate(cell, {"best": lambda: create("optimal")}, range(1))["best"].metrics["throughput_mbps"]
        array([6.75])
    """
    draws, metrics = _draws_for(scenario, runs, inputs), checked_metrics(metrics, scenario)
    traced = sum(run < trace_runs for run in runs), _checked_users(trace_users, scenario)
    engines = {name: _engine_and_driver(name, factory, draws, metrics, *traced) for name, factory in allocators.items()}
    replays = {}  # each allocator again on the link's envelope, to tell its own loss from the link's
    if "ceiling_share" in metrics and not draws.encoder.envelope.is_exact:
        for name, factory in allocators.items():
            replays[name] = _engine_and_driver(
                f"{name} (replayed)", factory, draws, ["ceiling_share"], on_envelope=True
            )
    # One allocator runs a whole chunk before the next does, so that its state stays in the CPU's cache.
    for start in range(0, scenario.frames, draws.chunk_frames):
        for engine, driver in (*engines.values(), *replays.values()):
            for frame in range(start, min(start + draws.chunk_frames, scenario.frames)):
                is_downlink = engine.begin_frame()
                engine.finish_frame(driver.decide(frame) if is_downlink else None)
    replayed = {name: outcome_of(engine) for name, (engine, _) in replays.items()}
    return {
        name: outcome_of(engine, driver.infeasible_frames, replayed.get(name))
        for name, (engine, driver) in engines.items()
    }
