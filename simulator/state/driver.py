"""Calls any allocator for one checked allocation a row, and names the run, cell and frame if that fails."""

from bdb import BdbQuit
from collections.abc import Callable
from functools import cache

import numpy as np

from allocators import Allocator, Problem
from allocators.backend import Binding, Factory, Floats, InvalidAllocation, check_fit, own_traceback
from simulator.common.streams import Purpose, generator
from simulator.settings.scenario import Scenario


class AllocatorError(RuntimeError):
    """An allocator raised or broke a rule. The message names it, the run, the frame and the user."""


def check_allocator_fits(allocator: Allocator, scenario: Scenario) -> None:
    """Raise ValueError if it cannot run in this scenario."""
    check_fit(allocator, scenario.frame.subband_size, not scenario.has_queues, ":" in scenario.utility.name)
    if check_scenario := getattr(allocator, "check_scenario", None):  # a learned policy knows what it was made for
        check_scenario(scenario)


def place_of(row: int | None, runs: range, cells: int) -> str:
    """A row's run and cell in words, for messages; all the runs if `row` is None."""
    if row is None:
        return f"run {runs[0]}" if len(runs) == 1 else f"runs {runs[0]} to {runs[-1]}"
    return f"run {runs[row // cells]}" + (f", cell {row % cells}" if cells > 1 else "")


class Driver:
    """Calls one allocator in every frame of a batch of runs, and turns its failures into `AllocatorError`."""

    def __init__(self, name: str, factory: Factory, scenario: Scenario, runs: range, cells: int) -> None:
        self._name, self._runs, self._cells = name, runs, cells
        self._warmup_frames = scenario.warmup_frames

        @cache
        def rngs() -> list[np.random.Generator]:
            return [generator(scenario.seed, run, Purpose.ALLOCATOR, cell) for run in runs for cell in range(cells)]

        self.binding = Binding(factory, rngs)
        check_allocator_fits(self.binding.first, scenario)
        self.infeasible_frames = np.zeros(len(runs) * cells) if self.binding.may_overspend else None

    def attach(self, problem: Problem, snapshot: Callable[[], Problem]) -> None:
        """`problem` is a view that always shows the current frame, and `snapshot` makes a copy that may be kept."""
        self._problem, self._decide = problem, self.binding.bind(problem, snapshot)

    def decide(self, frame: int) -> Floats:
        """The allocator's feasible allocation for this frame, in REs by (rows, users, subbands)."""
        try:
            grids = self._decide()
        except InvalidAllocation as error:
            raise self._failure(frame, error.row, error.fault) from None
        except BdbQuit:
            advice = "the debugger was quit, or is in a worker without a terminal; debug with --workers 1"
            raise self._failure(frame, self.binding.row, advice) from None
        except (Exception, SystemExit) as error:
            who = "the utility" if self.binding.is_compiled else "it"
            raise self._failure(frame, self.binding.row, f"{who} raised\n{own_traceback(error)}") from None
        if self.infeasible_frames is not None:  # EA: such a frame is counted, and nobody is served
            infeasible = self.binding.overspent(self._problem, grids)
            grids[infeasible] = 0
            self.infeasible_frames += infeasible * (frame >= self._warmup_frames)
        return grids

    def _failure(self, frame: int, row: int | None, fault: str) -> AllocatorError:
        return AllocatorError(
            f"allocator {self._name}, {place_of(row, self._runs, self._cells)}, frame {frame}: {fault}"
        )
