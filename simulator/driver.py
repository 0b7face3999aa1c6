"""Getting one checked allocation a run out of any allocator."""

from collections.abc import Callable
from functools import cache

import numpy as np

from allocators import Allocation, Allocator, Problem
from allocators.algorithms.compiled import CompiledAllocator
from allocators.allocator import RNGS_OF_NEW_INSTANCE, Generators
from allocators.kernels.frame import Floats, new_scratch
from allocators.plumbing.arrays import block_unit
from allocators.plumbing.feasibility import InvalidAllocation, as_allocation, require_feasible
from allocators.plumbing.tracebacks import own_traceback
from simulator.settings import Scenario
from simulator.streams import Purpose, generators

Factory = Callable[[], Allocator]


class AllocatorError(RuntimeError):
    """An allocator raised or broke a rule. The message names it, the run, the frame and the user."""


def check_fit(allocator: Allocator, scenario: Scenario) -> float:
    """The allocator's block size (0 for a fluid); ValueError if it cannot run in this cell."""
    if isinstance(allocator, CompiledAllocator) and allocator._unchanged:
        allocator._check_applies(not scenario.has_queues, custom_utility=":" in scenario.utility.name)
    return block_unit(scenario.frame.total, allocator.block_size)


def _make(factory: Factory, rngs: Callable[[], Generators]) -> Allocator:
    token = RNGS_OF_NEW_INSTANCE.set(rngs)
    try:
        return factory()
    finally:
        RNGS_OF_NEW_INSTANCE.reset(token)


class Driver:
    def __init__(self, name: str, factory: Factory, scenario: Scenario, runs: range) -> None:
        self._name, self._runs = name, runs
        rngs = cache(lambda: generators(scenario.seed, runs, Purpose.ALLOCATOR))  # compiled ones never ask
        first = _make(factory, rngs)
        self._unit, self.block_size = check_fit(first, scenario), first.block_size
        self.compiled = first if isinstance(first, CompiledAllocator) and first._unchanged else None
        self.resource = np.zeros((len(runs), scenario.users))
        self.infeasible_frames = np.zeros(len(runs)) if self.compiled and self.compiled._may_overspend else None
        self._scratch = new_scratch(scenario.users)
        if self.compiled is None:
            own = [rngs()] if first.batched else [[rng] for rng in rngs()]
            self._instances = [first, *(_make(factory, mine.copy) for mine in own[1:])]
            for instance, mine in zip(self._instances, own, strict=True):
                instance._rngs = mine

    def decide(self, problem: Problem, frame: int) -> None:
        """Fill `resource` with a feasible allocation."""
        if self.compiled is None:
            try:
                self.resource[:] = require_feasible(self._ask(problem, frame), problem.total, self._unit)
            except InvalidAllocation as error:
                raise self._failure(frame, error.row, error.fault) from None
            return
        try:
            self.compiled._solve_into(problem, self._unit, self._scratch, self.resource)
        except Exception as error:
            raise self._failure(frame, None, "the utility raised\n" + own_traceback(error)) from None
        if self.infeasible_frames is not None:  # EA: such a frame is counted, and nobody is served
            infeasible = ~Allocation(problem, self.resource).feasible
            self.resource[infeasible] = 0
            self.infeasible_frames += infeasible

    def _ask(self, problem: Problem, frame: int) -> Floats:
        snapshot, batched = problem._snapshot(), self._instances[0].batched
        answers = []
        for row, instance in enumerate(self._instances):
            posed = snapshot if batched else snapshot._row(row)
            try:
                answer = instance.solve(posed)
            except (Exception, SystemExit) as error:
                raise self._failure(frame, None if batched else row, f"it raised\n{own_traceback(error)}") from None
            try:
                answers.append(as_allocation(answer, posed.shape))
            except InvalidAllocation as error:
                raise InvalidAllocation(error.fault, None if batched else row) from None
        return answers[0] if batched else np.array(answers)

    def _failure(self, frame: int, row: int | None, fault: str) -> AllocatorError:
        runs = self._runs if row is None else self._runs[row : row + 1]
        where = f"run {runs[0]}" if len(runs) == 1 else f"runs {runs[0]} to {runs[-1]}"
        return AllocatorError(f"allocator {self._name}, {where}, frame {frame}: {fault}")
