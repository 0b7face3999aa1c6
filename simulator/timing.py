"""Time per decision: every allocator solves the same recorded frames."""

import copy
import time
from collections.abc import Mapping

import numpy as np

from allocators import Problem
from allocators.algorithms.optimal import Optimal
from allocators.kernels.frame import Floats
from allocators.problem import read_only
from simulator.driver import Driver, Factory
from simulator.inputs import Inputs
from simulator.loop import simulate
from simulator.settings import Scenario

BATCHES = 10
BATCH_FRAMES = 200
BATCH_LANES = 20_000  # fewer frames a batch where there are very many users
LONGEST_RECORDING_FRAMES = 2000
PASSES = 2


def recorded_runs(scenario: Scenario, runs: int) -> int:
    """How many of a campaign's runs it takes to fill the batches."""
    frames = min(scenario.frames - scenario.warmup_frames, BATCH_FRAMES)
    return min(runs, BATCHES * -(-_batch_frames(scenario) // frames))


def _batch_frames(scenario: Scenario) -> int:
    return max(1, min(BATCH_FRAMES, BATCH_LANES // scenario.users))


def record_frames(scenario: Scenario, inputs: Inputs, runs: int) -> list[Problem]:
    """Batches of frames from the fluid optimum's trajectory. No two batches share a run."""
    measured = min(scenario.frames - scenario.warmup_frames, LONGEST_RECORDING_FRAMES)
    stride = max(1, measured // _batch_frames(scenario))
    kept: list[Problem] = []

    class Recorder(Optimal):
        frame = -scenario.warmup_frames

        def solve(self, problem: Problem) -> Floats:
            if self.frame >= 0 and self.frame % stride == 0:
                kept.append(problem)
            self.frame += 1
            return super().solve(problem)

    shortened = scenario.model_copy(update={"frames": scenario.warmup_frames + measured})
    simulate(shortened, {"optimal": Recorder}, range(runs), metrics=(), inputs=inputs)
    return [_gather(kept, rows) for rows in np.array_split(np.arange(runs), min(runs, BATCHES))]


def _gather(frames: list[Problem], rows: np.typing.NDArray[np.intp]) -> Problem:
    def stacked(name: str) -> Floats:
        return np.concatenate([getattr(frame, name)[rows] for frame in frames])

    utility = copy.copy(frames[0].utility)
    offsets = [np.broadcast_to(frame.utility.offset, frame.shape)[rows] for frame in frames]
    utility.offset = read_only(np.concatenate(offsets))
    tie_seeds = np.concatenate([frame._batch[5][rows] for frame in frames])
    state = [stacked(name) for name in ("quality", "backlog", "average_rate", "head_delay_s")]
    return Problem._watching(state[0], state[1], state[2], state[3], tie_seeds, frames[0].total, utility)


def decision_times_ms(allocators: Mapping[str, Factory], scenario: Scenario, batches: list[Problem]) -> Floats:
    """Time per problem by (allocator, batch): the best of the passes, which leaves compilation out.

    A pass covers every allocator and batch. So all meet the same changes in the machine's speed,
    and the CPU cannot learn the branches of one batch.
    """
    times_ms = np.full((len(allocators), len(batches)), np.inf)
    for _ in range(PASSES):
        for row, (name, factory) in zip(times_ms, allocators.items(), strict=True):
            for index, batch in enumerate(batches):
                driver = Driver(name, factory, scenario, range(batch.shape[0]))
                started = time.perf_counter()
                driver.decide(batch, 0)
                row[index] = min(row[index], 1e3 * (time.perf_counter() - started) / batch.shape[0])
    return times_ms
