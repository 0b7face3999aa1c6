"""The resources of a run, which are the subbands of its measured downlink frames, and the passes over them.

The dual solver finds its multipliers on a sample of the frames, whose size is bounded. If the sample is not the
whole run, the channel is drawn again from the same seed, so that the bound is proven on all frames.
"""

from typing import NamedTuple

import numpy as np

from allocators.backend import DualSolver, Floats, Integers
from simulator.common.derived import MeasuredFrames
from simulator.link.envelope import Levels
from simulator.settings.scenario import Scenario
from simulator.state.draws import Chunk, Draws, redraw

ACCURACY = 9e-4  # the relative duality gap at which a solver stops: within the 0.1% that the manual promises
MOST_USERS = 1000  # a Newton step takes users^3 operations
MOST_PASSES = 300  # far above the 10 to 50 that are usual; a solver that gets here leads to a warning
MOST_PASSES_ON_THIN_SAMPLE = 12  # a thin sample only gives the starting point


def sample_frames(scenario: Scenario) -> int:
    """How many frames are kept. Multipliers from about 1000 resources per user nearly fit the whole run."""
    users = scenario.flows_per_cell
    cell_entries = min(max(2**18, 1024 * users**2), 2**25)
    most = max(1, cell_entries // (users * scenario.frame.subbands))
    return min(most, MeasuredFrames(scenario).frames)


def refusal_of(metric: str, scenario: Scenario, own_reasons: dict[str, str]) -> str | None:
    """Why a bound cannot be computed here, or None. `own_reasons` maps each reason to the override that removes it."""
    reasons = dict(own_reasons)
    if scenario.network.is_coupled:
        reasons["the channel depends on what the neighbours schedule"] = "network.interference=full-load"
    if scenario.flows_per_cell > MOST_USERS:
        return f"{metric} is computed for at most {MOST_USERS} users or flows in a cell; leave it out of `metrics`"
    if not reasons:
        return None
    advice = " ".join(f"--set {override}" for override in reasons.values())
    return f"{metric} is no true bound here: {', and '.join(reasons)}. Leave it out of `metrics`, or use {advice}"


class CellSolver(NamedTuple):
    """A dual solver, with the users of one cell whom it covers. Each flow counts as a user."""

    users: Integers
    """Their numbers among the users of all cells."""
    solver: DualSolver


class RunResources:
    """Keeps a sample of each run's channel, as levels of the link's envelope, and runs dual solvers on it.

    One instance serves all allocators.
    """

    def __init__(self, draws: Draws) -> None:
        scenario = draws.scenario
        self._scenario, self._inputs, self._runs = scenario, draws.inputs, draws.runs
        self._envelope, self._subband_size = draws.encoder.envelope, scenario.frame.subband_size
        self._downlink, sampled = MeasuredFrames(scenario), sample_frames(scenario)
        self._sampled = self._downlink.numbers(np.arange(sampled) * self._downlink.frames // sampled)
        self._ue = draws.flows.from_ues(np.arange(scenario.cells * scenario.users))
        self.total = self._downlink.resource
        """The resource units (REs) of one cell in all measured frames."""
        shape = (sampled, len(draws.runs), scenario.cells * scenario.users, scenario.frame.subbands)
        self._sample: Levels = np.empty(shape, self._envelope.dtype)

    def observe(self, chunk: Chunk) -> None:
        start, stop = np.searchsorted(self._sampled, [chunk.first, chunk.end])
        levels = self._envelope.levels(chunk.conditions[self._sampled[start:stop] - chunk.first])
        self._sample[start:stop] = levels.reshape(-1, *self._sample.shape[1:])

    def solve(self, row: int, cells: list[CellSolver]) -> None:
        """Run these solvers of the batch's run `row`, until they are accurate on all its resources."""
        with np.errstate(all="ignore"):
            for cell in cells:
                self._solve_on_sample(cell.solver, self._select(cell, self._sample[:, row]))
            if len(self._sample) < self._downlink.frames:
                self._solve_on_whole_run(cells, self._runs[row])

    def _select(self, cell: CellSolver, levels: Levels) -> Levels:
        """From a run's (frames, UEs, subbands) to one solver's (frames, subbands, users)."""
        return np.ascontiguousarray(levels[:, self._ue[cell.users]].transpose(0, 2, 1))

    def _sizes(self, frames: Integers) -> Floats:
        """The resource units (REs) of each resource, by (frames, subbands)."""
        return np.outer(self._scenario.frame.downlink_share(frames), self._subband_size)

    def _solve_on_sample(self, solver: DualSolver, sample: Levels) -> None:
        """Solve on every 64th frame of the sample, then on every 8th, then on all.

        Each stage stops at about its own sampling noise, which is of the order of users / resources.
        """
        users = sample.shape[2]
        for stride in (64, 8, 1):
            levels = np.ascontiguousarray(sample[::stride])
            count, is_whole_run = len(levels) * len(self._subband_size), len(levels) == self._downlink.frames
            if stride > 1 and count < 4 * users:
                continue
            size = self._sizes(self._sampled[::stride])
            size *= self.total / size.sum()
            accuracy = ACCURACY if is_whole_run else max(ACCURACY / 2, 0.3 * users / count)
            solver.restart()
            for _ in range(MOST_PASSES if stride == 1 else MOST_PASSES_ON_THIN_SAMPLE):
                solver.add_resources(levels, self._envelope.efficiency, size)
                solver.update()
                if solver.gap < accuracy:
                    break

    def _solve_on_whole_run(self, cells: list[CellSolver], run: int) -> None:
        """Each pass draws the run's channel again, once for all cells."""
        for cell in cells:
            cell.solver.restart()
        for _ in range(MOST_PASSES):
            unsettled = [cell for cell in cells if not cell.solver.gap < ACCURACY]
            if not unsettled:
                return
            first = self._scenario.warmup_frames
            for conditions in redraw(self._scenario, self._inputs, run):
                size = self._sizes(first + np.arange(len(conditions)))
                first, carries = first + len(conditions), size.any(axis=1)
                levels, size = self._envelope.levels(conditions[carries]), size[carries]
                for cell in unsettled:
                    cell.solver.add_resources(self._select(cell, levels), self._envelope.efficiency, size)
            for cell in unsettled:
                cell.solver.update()
