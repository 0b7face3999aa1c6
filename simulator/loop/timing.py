"""The metric `decision_time_ms`: every allocator is timed on the same recorded frames."""

import math
import time
from collections.abc import Mapping

import numpy as np

from allocators import Problem, create
from allocators.backend import Factory, Floats, Rule, stacked
from simulator.loop.simulation import Simulation
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario
from simulator.state.driver import Driver

# More batches and frames narrow the interval and lengthen the measurement. These are round numbers.
BATCHES = 10
BATCH_FRAMES = 200
BATCH_LANES = 20_000  # fewer frames a batch where there are very many users
LONGEST_RECORDING_FRAMES = 2000
PASSES = 2


def recorded_runs(scenario: Scenario, runs: int) -> int:
    """How many of a campaign's runs it takes to fill the batches."""
    frames = min(scenario.measured_frames, BATCH_FRAMES)
    return min(runs, BATCHES * math.ceil(_batch_frames(scenario) / frames))


def _batch_frames(scenario: Scenario) -> int:
    return max(1, min(BATCH_FRAMES, BATCH_LANES // (scenario.cells * scenario.flows_per_cell)))


def record_frames(scenario: Scenario, inputs: Inputs, runs: int) -> list[Problem]:
    """Batches of frames from the fluid optimum's trajectory. No two batches share a run."""
    measured = min(scenario.measured_frames, LONGEST_RECORDING_FRAMES)
    stride = max(1, measured // _batch_frames(scenario))
    shortened = scenario.model_copy(update={"frames": scenario.warmup_frames + measured})
    simulation, optimal = Simulation(shortened, range(runs), metrics=(), inputs=inputs), create("optimal")
    kept = []
    next_kept_frame = scenario.warmup_frames
    while not simulation.finished:
        problem = simulation.observe()
        if simulation.frame >= next_kept_frame:
            kept.append(problem)
            next_kept_frame += stride
        simulation.step(optimal.allocate(problem).grid)
    rows = np.arange(runs * scenario.cells).reshape(runs, scenario.cells)
    return [stacked(kept, part.ravel()) for part in np.array_split(rows, min(runs, BATCHES))]


def decision_times_ms(allocators: Mapping[str, Factory], scenario: Scenario, batches: list[Problem]) -> Floats:
    """Time per problem by (allocator, batch): the best of the passes, which leaves compilation out.

    A pass covers every allocator and batch. So all meet the same changes in the machine's speed,
    and the CPU cannot learn the branches of one batch.
    """
    times_ms = np.full((len(allocators), len(batches)), np.inf)
    for _ in range(PASSES):
        for row, (name, factory) in zip(times_ms, allocators.items(), strict=True):
            for index, batch in enumerate(batches):
                driver = Driver(name, factory, scenario, range(batch.shape[0]), cells=1)
                driver.attach(batch, lambda batch=batch: batch)  # type: ignore[misc]
                if isinstance(driver.binding.first, Rule):  # its first call also traces it, and it has no state
                    driver.decide(0)
                started = time.perf_counter()
                driver.decide(0)
                row[index] = min(row[index], 1e3 * (time.perf_counter() - started) / batch.shape[0])
    return times_ms
