"""The ceiling: an upper bound on the fair throughput of any scheduler on a run, even one that knows the future.

    ceiling_share = the scheduler's fair throughput / the ceiling

The ceiling is the optimum of a dual problem (`CeilingSolver`), on the link's envelope. Each cell has its own problem,
and the run's ceiling is the weighted power mean of the cells'. docs/background/bounds.md has the proof.
"""

from typing import ClassVar

import numpy as np

from allocators.backend import CeilingSolver, DataLimits, Floats, log_power_mean
from simulator.metrics.bounds.contract_bounds import ContractConstraints
from simulator.metrics.bounds.resources import CellSolver, RunResources, refusal_of
from simulator.metrics.bounds.single_user import SingleUserBound
from simulator.metrics.fair import FairCredit, alpha_of
from simulator.metrics.recorder import BY_PRODUCT, ON_REQUEST_ONLY, Members, Metric, Recorder
from simulator.settings.scenario import Scenario
from simulator.state.draws import Chunk, Draws
from simulator.state.world import World

ROUNDING = 1e-9  # keeps the share of an optimal scheduler from being rounded to just above 1


class Ceiling:
    """The ceiling of each run of a batch. It is computed once, for all allocators."""

    def __init__(self, draws: Draws) -> None:
        self._users, self._runs, self._alpha = len(draws.flows), len(draws.runs), alpha_of(draws.scenario)
        self._single_user, self._resources = draws.shared(SingleUserBound), draws.shared(RunResources)
        self.credit = FairCredit(draws)
        self.contracts = ContractConstraints(draws) if draws.scenario.has_contracts else None
        self._found: Floats | None = None

    def observe(self, chunk: Chunk) -> None:
        """Nothing to do: the single-user bound and the resources see the chunks themselves."""

    def solve(self, weight: Floats) -> Floats:
        """By (3, runs): ln of the ceiling in bits per user, the same without contracts, and the relative duality gap.

        `weight` is that of each user of a cell. A run's ceiling is NaN if nobody counts, or its GBRs cannot be met.
        """
        if self._found is None:
            self._weight = np.tile(weight, len(self._single_user.reach_bits) // (self._runs * self._users))
            of_lanes = (self._single_user.reach_bits, self.credit.cap_bits(with_limits=False), self.credit.cap_bits())
            by_run = np.reshape(of_lanes, (3, self._runs, -1))
            self._found = np.array([self._solve_run(row, *by_run[:, row]) for row in range(self._runs)]).T
        return self._found

    def _solve_run(self, row: int, reach_bits: Floats, free_bits: Floats, cap_bits: Floats) -> tuple[float, ...]:
        """The arrays are by users of all cells. `free_bits` is `cap_bits` without the maximum bit rates."""
        counted, weight, alpha = np.flatnonzero(cap_bits > 0), self._weight, self._alpha
        if not len(counted) or (self.contracts and not self.contracts.can_be_kept(row)):
            return np.nan, np.nan, 0.0
        by_cell = [counted[counted // self._users == cell] for cell in np.unique(counted // self._users)]
        cell_weight = np.array([weight[users].sum() for users in by_cell]) / weight[counted].sum()
        free_limits = DataLimits(reach_bits, np.zeros(len(reach_bits)), free_bits)
        free = [CeilingSolver(free_limits.of(users), weight[users], alpha, self._resources.total) for users in by_cell]
        constrained = []
        if self.contracts:
            limits = self.contracts.limits(row, reach_bits, cap_bits)
            constrained = [self.contracts.solver(users, limits, weight[users], alpha) for users in by_cell]
        cells = [*map(CellSolver, by_cell, free), *map(CellSolver, by_cell, constrained)]
        self._resources.solve(row, cells)
        of_cells = np.array([solver.log_ceiling for solver in free])
        log_free = log_ceiling = log_power_mean(of_cells, cell_weight, alpha)
        if self.contracts:
            of_cells = np.minimum(of_cells, [solver.log_ceiling for solver in constrained])
            log_ceiling = log_power_mean(of_cells, cell_weight, alpha)
            importance = cell_weight * np.exp((1 - alpha) * (of_cells - log_ceiling))
            for users, solver, its_importance in zip(by_cell, constrained, importance, strict=True):
                self.contracts.note_sensitivities(row, users, solver, its_importance)
        return log_ceiling, log_free, max(cell.solver.gap for cell in cells)


def losses_of(share: Floats, share_on_envelope: Floats) -> dict[str, Floats]:
    """Divide 1 - share in two parts. What a scheduler misses even on the link's envelope is its own loss."""
    return {"scheduler_loss": 1 - share_on_envelope, "link_loss": share_on_envelope - share}


class CeilingRecorder(Recorder):
    """Measures a scheduler's share of the ceiling, and what the contracts cost."""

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
            log_fair -= self._ceiling.contracts.penalty(world, credit.cap_bits())
            found["contract_cost"] = 1 - np.exp(log_ceiling - log_free)
        return found | {"ceiling_share": np.exp(log_fair - log_ceiling - ROUNDING)}

    def checks(self) -> dict[str, Floats]:
        return {"ceiling_error": self._ceiling.solve(self._world.objective.weight)[2]}
