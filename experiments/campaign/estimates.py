"""What tasks will cost, from a few frames of each kind of work, measured on this machine.

Measuring also compiles the kernels that the work needs, so workers do not race to write the cache.
"""

import math
from collections.abc import Hashable, Sequence
from functools import partial

from numpy.typing import ArrayLike

from allocators import Allocator, Problem, create, serve_by_priority, serve_by_subband
from allocators.backend import Factory
from experiments.config.campaign import Case
from experiments.config.entries import Entry
from simulator import Scenario
from simulator.backend import Cost, measure_costs


class _StandIn(Allocator):
    """A typical plug-in. The user's own is not run for a mere estimate."""

    def solve(self, problem: Problem) -> ArrayLike:
        if problem.subbands == 1 and not self.whole_subbands:
            return serve_by_priority(problem, problem.quality / problem.average_rate)
        priority = problem.subband_quality / problem.average_rate[..., None]
        return serve_by_subband(problem, priority, whole_subbands=self.whole_subbands)


class _BatchedStandIn(_StandIn):
    batched = True


def _factory(entry: Entry) -> Factory:
    if isinstance(entry.source, str):
        return entry.make
    stand_in = _BatchedStandIn if entry.cls.batched else _StandIn
    return partial(create, stand_in, whole_subbands=bool(entry.parameters.get("whole_subbands")))


def _kind_of_allocator(entry: Entry) -> str:
    """Parameters that are numbers, other than the block size, hardly change the time."""
    switches = {key: value for key, value in entry.parameters.items() if isinstance(value, bool | str)}
    return repr((entry.source if isinstance(entry.source, str) else entry.cls.batched, entry.block_size, switches))


def _pairs(scenario: Scenario) -> int:
    return scenario.cells * scenario.users * scenario.frame.subbands


def _kind_of_work(case: Case) -> Hashable:
    """Points of one kind run the same code, and their sizes are within a factor of two."""
    scenario = case.point.scenario
    channel, network = scenario.channel, scenario.network
    return (
        round(math.log2(_pairs(scenario))),
        scenario.frame.subbands > 1,
        (scenario.link.model, network.is_on, network.is_coupled, scenario.utility.name, *case.settings["metrics"]),
        (channel.fading, channel.delay_profile, channel.largest_doppler_hz is None, channel.sinr_trace is None),
        frozenset((traffic.model, traffic.deadline_s is None) for traffic in scenario.queued_traffic()),
    )


def _for_one_pair(cost: Cost, pairs: int) -> Cost:
    return cost._replace(per_frame_and_run=cost.per_frame_and_run / pairs)


class Estimates:
    def __init__(self) -> None:
        self._draws: dict[Hashable, Cost] = {}
        self._allocators: dict[tuple[Hashable, str], Cost] = {}

    def of(self, cases: Sequence[Case]) -> Cost:
        """For these cases of one point, played together."""
        first, kinds = cases[0], [_kind_of_allocator(case.entry) for case in cases]
        work, pairs = _kind_of_work(first), _pairs(first.point.scenario)
        new = {kind: case for kind, case in zip(kinds, cases, strict=True) if (work, kind) not in self._allocators}
        if new:
            factories = {case.name: _factory(case.entry) for case in new.values()}
            draws, own = measure_costs(first.point.scenario, factories, first.settings["metrics"], first.point.inputs())
            self._draws[work] = _for_one_pair(draws, pairs)
            self._allocators |= {(work, kind): _for_one_pair(own[case.name], pairs) for kind, case in new.items()}
        parts = [self._draws[work], *(self._allocators[work, kind] for kind in kinds)]
        per_frame, per_pair, per_run = map(sum, zip(*parts, strict=True))
        return Cost(per_frame, per_pair * pairs, per_run)
