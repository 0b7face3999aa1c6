"""What a simulation will cost, measured on a few frames of it. Kernels are compiled on the way."""

import time
from collections.abc import Collection, Mapping
from statistics import median
from typing import NamedTuple

from allocators.backend import Factory
from simulator.draws import Draws
from simulator.outcome import outcome_of
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario
from simulator.simulation import seat

PROBE_FRAMES = 24
PROBE_PAIRS, MOST_PROBE_RUNS = 600, 16  # of a user and a subband
SLOW_FRAME_S = 2e-4  # beside a frame this slow, Python's part is too small to measure


class Cost(NamedTuple):
    """Seconds."""

    per_frame: float
    """However many runs advance together."""
    per_frame_and_run: float
    per_run: float = 0.0

    def of(self, frames: int, runs: int) -> float:
        return frames * (self.per_frame + runs * self.per_frame_and_run) + runs * self.per_run


def _time_frames(
    scenario: Scenario, allocators: Mapping[str, Factory], runs: int, metrics: Collection[str], inputs: Inputs
) -> tuple[Cost, dict[str, float]]:
    """The cost of the draws, and each allocator's usual time for a frame."""
    started = time.perf_counter()
    draws = Draws(scenario, range(runs), inputs)
    set_up_s = time.perf_counter() - started
    seats = {name: seat(name, factory, draws, metrics, traced_runs=0) for name, factory in allocators.items()}
    started = time.perf_counter()
    draws.stretch_from(0)
    drawing_s = (time.perf_counter() - started) / min(scenario.frames, draws.stretch_frames)
    frame_s: dict[str, list[float]] = {name: [] for name in seats}
    for frame in range(scenario.frames):
        for name, (engine, driver) in seats.items():
            started = time.perf_counter()
            engine.begin_frame()
            engine.finish_frame(driver.decide(frame))
            frame_s[name].append(time.perf_counter() - started)
    if runs == 1:
        for engine, _ in seats.values():
            outcome_of(engine)
    return Cost(0.0, drawing_s / runs, set_up_s / runs), {name: median(times) for name, times in frame_s.items()}


def measure_costs(
    scenario: Scenario, allocators: Mapping[str, Factory], metrics: Collection[str], inputs: Inputs
) -> tuple[Cost, dict[str, Cost]]:
    """The cost of the channel and traffic, which a task's allocators share, and that of each allocator."""
    is_replayed = inputs.sinr_db is not None or inputs.sinr_logs is not None
    frames = min(scenario.frames, PROBE_FRAMES) if is_replayed else PROBE_FRAMES
    short = scenario.model_copy(update={"frames": frames, "warmup_frames": 0})
    _time_frames(short.model_copy(update={"frames": 1}), allocators, 1, metrics, inputs)  # this one compiles
    shared, alone_s = _time_frames(short, allocators, 1, metrics, inputs)
    costs = {name: Cost(0.0, frame_s) for name, frame_s in alone_s.items()}
    runs = min(PROBE_PAIRS // (scenario.cells * scenario.users * scenario.frame.subbands), MOST_PROBE_RUNS)
    quick = {name: factory for name, factory in allocators.items() if alone_s[name] < SLOW_FRAME_S}
    if runs > 1 and quick:
        shared, together_s = _time_frames(short, quick, runs, metrics, inputs)
        for name, frame_s in together_s.items():
            per_run_s = max((frame_s - alone_s[name]) / (runs - 1), alone_s[name] / 100)
            costs[name] = Cost(max(alone_s[name] - per_run_s, 0.0), per_run_s)
    return shared, costs
