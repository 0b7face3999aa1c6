"""How close a scheduler comes to what any scheduler could reach on the same run, even one that knows the future.

The share is the scheduler's fair throughput over an upper bound on the best possible one.
The bound is computed on the link's envelope.
"""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats, PriceSearch, log_power_mean
from simulator.draws import Draws, Stretch
from simulator.metrics.alone import Alone
from simulator.metrics.fair import Claims, alpha_of
from simulator.metrics.market import MOST_USERS, Cell, Market
from simulator.metrics.recorder import BY_PRODUCT, ON_REQUEST_ONLY, Members, Metric, Recorder
from simulator.settings.scenario import Scenario
from simulator.world import World

ROUNDING = 1e-9


class Ceiling:
    """Shared by all allocators."""

    def __init__(self, draws: Draws) -> None:
        self._users, self._runs, self._alpha = draws.scenario.users, len(draws.runs), alpha_of(draws.scenario)
        self._alone, self._market, self.claims = draws.shared(Alone), draws.shared(Market), Claims(draws)
        self._found: tuple[Floats, Floats] | None = None

    def see(self, stretch: Stretch) -> None:
        """Its parts watch for themselves."""

    def solve(self, weight: Floats) -> tuple[Floats, Floats]:
        """For each run: ln of the bound on the power mean of bits, and the fraction by which it may be too high."""
        if self._found is None:
            cap_bits = self.claims.cap_bits().reshape(self._runs, -1)
            by_run = zip(range(self._runs), cap_bits, self._alone.reach_bits.reshape(self._runs, -1), strict=True)
            log_ceiling, gap = np.array([self._solve_run(*run, weight) for run in by_run]).T
            self._found = log_ceiling, gap
        return self._found

    def _solve_run(self, row: int, cap_bits: Floats, reach_bits: Floats, weight: Floats) -> tuple[float, float]:
        counted = np.flatnonzero(cap_bits > 0)
        if not len(counted):
            return np.nan, 0.0
        by_cell = [counted[counted // self._users == cell] for cell in np.unique(counted // self._users)]
        searches = [
            PriceSearch(reach_bits[its], cap_bits[its], weight[its % self._users], self._alpha) for its in by_cell
        ]
        self._market.settle(row, list(map(Cell, by_cell, searches)))
        weights = np.array([weight[its % self._users].sum() for its in by_cell])
        log_ceilings = np.array([search.log_ceiling for search in searches])
        return log_power_mean(log_ceilings, weights / weights.sum(), self._alpha), max(s.gap for s in searches)


def losses_of(share: Floats, share_on_envelope: Floats) -> dict[str, Floats]:
    """The distance to the ceiling in two parts. What a scheduler misses even on the envelope is its own."""
    return {"scheduler_loss": 1 - share_on_envelope, "link_loss": share_on_envelope - share}


class CeilingRecorder(Recorder):
    metrics: ClassVar = {
        "ceiling_share": Metric("Share of the ceiling", 1, ON_REQUEST_ONLY, companion="late_rate"),
        "scheduler_loss": Metric("Share of the ceiling lost by the scheduler", -1, BY_PRODUCT),
        "link_loss": Metric("Share of the ceiling lost by the link", 0, BY_PRODUCT),
    }

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._ceiling = world.draws.shared(Ceiling)

    @classmethod
    def refusal(cls, scenario: Scenario) -> str | None:
        reasons, overrides = [], []
        if scenario.utility.name not in ("logarithmic", "alpha-fair"):
            reasons.append("only the logarithmic and alpha-fair utilities value long-run throughput as a ratio")
            overrides.append("utility=logarithmic")
        if scenario.network.is_coupled:
            reasons.append("the channel depends on what the neighbours schedule")
            overrides.append("network.interference=full-load")
        if scenario.users > MOST_USERS:
            return f"ceiling_share is computed for at most {MOST_USERS} users in a cell; leave it out of `metrics`"
        if not reasons:
            return None
        advice = " ".join(f"--set {override}" for override in overrides)
        return (
            f"ceiling_share is no true bound here: {', and '.join(reasons)}. Leave it out of `metrics`, or use {advice}"
        )

    def metrics_of_cell(self) -> dict[str, Floats]:
        log_ceiling, _ = self._ceiling.solve(self._world.objective.weight)
        log_fair = self._ceiling.claims.log_fair_bits(self._world, Members(self.shape, slice(None), None))
        return {"ceiling_share": np.exp(log_fair - log_ceiling - ROUNDING)}

    def checks(self) -> dict[str, Floats]:
        _, gap = self._ceiling.solve(self._world.objective.weight)
        return {"ceiling_error": gap}
