"""How close a scheduler comes to what any scheduler could reach on the same run, even one that knows the future.

The share is the scheduler's fair throughput over an upper bound on the best possible one.
The bound is computed on the link's envelope.
"""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats, PriceSearch, log_power_mean
from simulator.metrics.bounds.contract_bounds import UnderContracts
from simulator.metrics.bounds.resources import Cell, RunResources, refusal_of
from simulator.metrics.bounds.single_user import SingleUserBound
from simulator.metrics.fair import FairCredit, alpha_of
from simulator.metrics.recorder import BY_PRODUCT, ON_REQUEST_ONLY, Members, Metric, Recorder
from simulator.settings.scenario import Scenario
from simulator.state.draws import Chunk, Draws
from simulator.state.world import World

ROUNDING = 1e-9


class Ceiling:
    """Shared by all allocators."""

    def __init__(self, draws: Draws) -> None:
        self._users, self._runs, self._alpha = draws.scenario.users, len(draws.runs), alpha_of(draws.scenario)
        self._alone, self._market, self.credit = (
            draws.shared(SingleUserBound),
            draws.shared(RunResources),
            FairCredit(draws),
        )
        self.contracts = UnderContracts(draws) if draws.scenario.has_contracts else None
        self._found: Floats | None = None

    def observe(self, chunk: Chunk) -> None:
        """Its parts watch for themselves."""

    def solve(self, weight: Floats) -> Floats:
        """By (3, runs): ln of the bound on the power mean of bits, the same without contracts, and its error."""
        if self._found is None:
            self._weight = np.tile(weight, len(self._alone.reach_bits) // (self._runs * self._users))
            of_lanes = (self._alone.reach_bits, self.credit.cap_bits(with_limits=False), self.credit.cap_bits())
            by_run = np.reshape(of_lanes, (3, self._runs, -1))
            self._found = np.array([self._solve_run(row, *by_run[:, row]) for row in range(self._runs)]).T
        return self._found

    def _solve_run(self, row: int, reach_bits: Floats, free_bits: Floats, cap_bits: Floats) -> tuple[float, ...]:
        counted, weight, alpha = np.flatnonzero(cap_bits > 0), self._weight, self._alpha
        if not len(counted) or (self.contracts and not self.contracts.can_be_kept(row)):
            return np.nan, np.nan, 0.0
        by_cell = [counted[counted // self._users == cell] for cell in np.unique(counted // self._users)]
        cell_weight = np.array([weight[users].sum() for users in by_cell]) / weight[counted].sum()
        free = [PriceSearch(reach_bits[users], free_bits[users], weight[users], alpha) for users in by_cell]
        bound = []
        if self.contracts:
            limits = self.contracts.limits(row, reach_bits, cap_bits)
            bound = [self.contracts.search(users, limits, weight[users], alpha) for users in by_cell]
        cells = [*map(Cell, by_cell, free), *map(Cell, by_cell, bound)]
        self._market.settle(row, cells)
        of_cells = np.array([search.log_ceiling for search in free])
        log_free = log_ceiling = log_power_mean(of_cells, cell_weight, alpha)
        if self.contracts:
            of_cells = np.minimum(of_cells, [search.log_ceiling for search in bound])
            log_ceiling = log_power_mean(of_cells, cell_weight, alpha)
            importance = cell_weight * np.exp((1 - alpha) * (of_cells - log_ceiling))
            for users, search, its_importance in zip(by_cell, bound, importance, strict=True):
                self.contracts.note_gains(row, users, search, its_importance)
        return log_ceiling, log_free, max(cell.search.gap for cell in cells)


def losses_of(share: Floats, share_on_envelope: Floats) -> dict[str, Floats]:
    """The distance to the ceiling in two parts. What a scheduler misses even on the envelope is its own."""
    return {"scheduler_loss": 1 - share_on_envelope, "link_loss": share_on_envelope - share}


class CeilingRecorder(Recorder):
    metrics: ClassVar = {
        "ceiling_share": Metric(
            "Share of the ceiling", 1, ON_REQUEST_ONLY, companion=("late_rate", "guarantee_headroom")
        ),
        "scheduler_loss": Metric("Share of the ceiling lost by the scheduler", -1, BY_PRODUCT),
        "link_loss": Metric("Share of the ceiling lost by the link", 0, BY_PRODUCT),
        "contract_cost": Metric("Share of the ceiling that the contracts cost", 0, BY_PRODUCT),
    }

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._ceiling = world.draws.shared(Ceiling)

    @classmethod
    def refusal(cls, scenario: Scenario) -> str | None:
        reasons = {}
        if scenario.utility.name not in ("logarithmic", "alpha-fair"):
            reason = "only the logarithmic and alpha-fair utilities value long-run throughput as a ratio"
            reasons[reason] = "utility=logarithmic"
        return refusal_of("ceiling_share", scenario, reasons)

    def metrics_of_cell(self) -> dict[str, Floats]:
        world, credit, found = self._world, self._ceiling.credit, {}
        log_ceiling, log_free, _ = self._ceiling.solve(world.objective.weight)
        log_fair = credit.log_fair_bits(world, Members(self.shape, slice(None), None))
        if self._ceiling.contracts:
            log_fair -= self._ceiling.contracts.charge(world, credit.cap_bits())
            found["contract_cost"] = 1 - np.exp(log_ceiling - log_free)
        return found | {"ceiling_share": np.exp(log_fair - log_ceiling - ROUNDING)}

    def checks(self) -> dict[str, Floats]:
        return {"ceiling_error": self._ceiling.solve(self._world.objective.weight)[2]}
