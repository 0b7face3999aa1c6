"""By what factor all guarantees could be raised and still be kept. Below 1, no scheduler can keep them."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats, HeadroomSearch, Integers, Shares
from simulator.draws import Draws, Stretch
from simulator.metrics.alone import Alone
from simulator.metrics.downlink import Downlink
from simulator.metrics.market import Cell, Market, refusal_of
from simulator.metrics.owed import Owed
from simulator.metrics.recorder import ON_REQUEST_ONLY, Metric, Recorder
from simulator.settings.scenario import Scenario
from simulator.terms import Terms
from simulator.world import World


def shares_of(scenario: Scenario, users: Integers, top_efficiency: float) -> Shares:
    """For these users of a cell. Every scheduler that keeps the contracts stays within these shares."""
    terms, resource = Terms(scenario), Downlink(scenario).resource
    # What a group with packets is owed depends on when its queues are empty, which the scheduler decides.
    is_backlogged = [group.traffic.model == "full-buffer" for _, group in scenario.members()]
    limit_bits = terms.limit_bits[users] * (scenario.frames - scenario.warmup_frames)
    enough = np.bincount(terms.group[users], limit_bits, len(is_backlogged)) / (top_efficiency * resource)
    least = np.where(is_backlogged, np.minimum(terms.min_share, enough), 0)
    return Shares(terms.group[users], least, terms.max_share, resource)


class Headroom:
    """Shared by all allocators."""

    def __init__(self, draws: Draws) -> None:
        self._runs, self._users = len(draws.runs), draws.scenario.users
        self._shares = shares_of(draws.scenario, np.arange(self._users), draws.encoder.efficiency.max())
        self._alone, self._market, self._owed = draws.shared(Alone), draws.shared(Market), draws.shared(Owed)
        self._found: Floats | None = None

    def see(self, stretch: Stretch) -> None:
        """Its parts watch for themselves."""

    def solve(self) -> Floats:
        """By (2, runs): the headroom of the worst cell, and the fraction by which it may be too high."""
        if self._found is None:
            self._found = np.array([self._solve_run(row) for row in range(self._runs)]).T
        return self._found

    def _solve_run(self, row: int) -> tuple[float, float]:
        owed_bits, reach_bits = (x.reshape(self._runs, -1)[row] for x in (self._owed.owed_bits, self._alone.reach_bits))
        if not owed_bits.any():
            return np.nan, 0.0
        if owed_bits[reach_bits == 0].any():
            return 0.0, 0.0
        by_cell = [its for its in np.arange(len(owed_bits)).reshape(-1, self._users) if owed_bits[its].any()]
        searches = [HeadroomSearch(reach_bits[its], owed_bits[its], self._shares) for its in by_cell]
        self._market.settle(row, list(map(Cell, by_cell, searches)))
        return min(search.headroom for search in searches), max(search.gap for search in searches)


class HeadroomRecorder(Recorder):
    metrics: ClassVar = {"guarantee_headroom": Metric("Headroom of the guarantees", 0, ON_REQUEST_ONLY)}

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._headroom = world.draws.shared(Headroom)

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return any(group.guaranteed_mbps for users, group in scenario.members() if users.stop > users.start)

    @classmethod
    def refusal(cls, scenario: Scenario) -> str | None:
        return refusal_of("guarantee_headroom", scenario, {}) if cls.applies(scenario) else None

    def metrics_of_cell(self) -> dict[str, Floats]:
        return {"guarantee_headroom": self._headroom.solve()[0]}

    def checks(self) -> dict[str, Floats]:
        return {"headroom_error": self._headroom.solve()[1]}
