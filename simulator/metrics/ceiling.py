"""How close a scheduler comes to what any scheduler could reach on the same run, even one that knows the future.

The share is the scheduler's fair throughput over an upper bound on the best possible one.
The bound is computed on the link's envelope.

The prices behind the bound are found on a sample of the frames, whose size is bounded. If it is
not the whole run, the channel is drawn again to prove the bound on all frames.
"""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats, PriceSearch, log_power_mean, no_sales, sell
from simulator.draws import Draws, Stretch, redraw
from simulator.link.envelope import Levels
from simulator.metrics.alone import Alone
from simulator.metrics.fair import Claims, alpha_of
from simulator.metrics.recorder import BY_PRODUCT, ON_REQUEST_ONLY, Members, Metric, Recorder
from simulator.settings.scenario import Scenario
from simulator.world import World

ACCURACY = 9e-4
MOST_USERS = 1000  # Newton's method takes users^3 operations
MOST_PASSES = 300
ROUNDING = 1e-9


def sample_frames(scenario: Scenario) -> int:
    """Prices from about 1000 goods for each user are nearly accurate enough for the whole run."""
    cell_bytes = min(max(2**18, 1024 * scenario.users**2), 2**25)
    most = max(1, cell_bytes // (scenario.users * scenario.frame.subbands))
    return min(most, scenario.frames - scenario.warmup_frames)


class _Cell:
    """The search of one cell, over the users who can be served."""

    def __init__(self, lanes: np.typing.NDArray[np.intp], search: PriceSearch) -> None:
        self.lanes, self.search = lanes, search

    def goods(self, levels: Levels) -> Levels:
        """From a run's (frames, users, subbands) to this cell's (frames, subbands, users)."""
        return np.ascontiguousarray(levels[:, self.lanes].transpose(0, 2, 1))


class Ceiling:
    """Shared by all allocators."""

    def __init__(self, draws: Draws) -> None:
        self._scenario, self._inputs, self._runs = draws.scenario, draws.inputs, draws.runs
        self._envelope, self._efficiency = draws.encoder.envelope, draws.encoder.envelope.efficiency
        scenario, self._subband_size = draws.scenario, draws.scenario.frame.subband_size
        self.alpha = alpha_of(scenario)
        self._measured_frames, sampled = scenario.frames - scenario.warmup_frames, sample_frames(scenario)
        self._sampled = scenario.warmup_frames + np.arange(sampled) * self._measured_frames // sampled
        self._alone, self.claims = draws.shared(Alone), Claims(draws)
        self._sample: Levels = np.empty(
            (sampled, len(self._alone.reach_bits), scenario.frame.subbands), self._envelope.dtype
        )
        self._found: tuple[Floats, Floats] | None = None

    def see(self, stretch: Stretch) -> None:
        start, stop = np.searchsorted(self._sampled, [stretch.first, stretch.end])
        self._sample[start:stop] = self._envelope.levels(stretch.conditions[self._sampled[start:stop] - stretch.first])

    def solve(self, weight: Floats) -> tuple[Floats, Floats]:
        """For each run: ln of the bound on the power mean of bits, and the fraction by which it may be too high."""
        if self._found is None:
            runs = len(self._runs)
            cap_bits, reach_bits = self.claims.cap_bits().reshape(runs, -1), self._alone.reach_bits.reshape(runs, -1)
            by_run = zip(range(runs), cap_bits, reach_bits, strict=True)
            with np.errstate(all="ignore"):
                log_ceiling, gap = np.array([self._solve_run(*run, weight) for run in by_run]).T
            self._found = log_ceiling, gap
        return self._found

    def _solve_run(self, row: int, cap_bits: Floats, reach_bits: Floats, weight: Floats) -> tuple[float, float]:
        users, cells = self._scenario.users, []
        for first in range(0, len(cap_bits), users):
            lanes = first + np.flatnonzero(cap_bits[first : first + users] > 0)
            if len(lanes):
                search = PriceSearch(reach_bits[lanes], cap_bits[lanes], weight[lanes - first], self.alpha)
                cells.append(_Cell(lanes, search))
        if not cells:
            return np.nan, 0.0
        sample = self._sample[:, row * len(cap_bits) : (row + 1) * len(cap_bits)]
        for cell in cells:
            self._search_sample(cell, cell.goods(sample))
        if len(sample) < self._measured_frames:
            self._search_whole_run(cells, self._runs[row])
        weights = np.array([weight[cell.lanes % users].sum() for cell in cells])
        log_ceilings = np.array([cell.search.log_ceiling for cell in cells])
        return log_power_mean(log_ceilings, weights / weights.sum(), self.alpha), max(c.search.gap for c in cells)

    def _search_sample(self, cell: _Cell, sample: Levels) -> None:
        """From a thin selection of the frames to all. There is no point in solving one beyond its own noise."""
        search, users = cell.search, len(cell.lanes)
        efficiency = self._efficiency * np.exp(-search.log_unit)
        for stride in (64, 8, 1):
            goods = np.ascontiguousarray(sample[::stride])
            count, is_whole_run = len(goods) * len(self._subband_size), len(goods) == self._measured_frames
            if stride > 1 and count < 4 * users:
                continue
            size = self._subband_size * (self._measured_frames / len(goods))
            accuracy = ACCURACY if is_whole_run else max(ACCURACY / 2, 0.3 * users / count)
            search.change_goods()
            for _ in range(MOST_PASSES if stride == 1 else 12):
                sales = no_sales(users)
                sell(goods, efficiency, size, search.log_price, search.sharpness, sales)
                search.update(sales)
                if search.gap < accuracy:
                    break

    def _search_whole_run(self, cells: list[_Cell], run: int) -> None:
        for cell in cells:
            cell.search.change_goods()
        for _ in range(MOST_PASSES):
            unsettled = [(cell, no_sales(len(cell.lanes))) for cell in cells if not cell.search.gap < ACCURACY]
            if not unsettled:
                return
            for conditions in redraw(self._scenario, self._inputs, run):
                levels = self._envelope.levels(conditions)
                for cell, sales in unsettled:
                    search = cell.search
                    efficiency = self._efficiency * np.exp(-search.log_unit)
                    sell(cell.goods(levels), efficiency, self._subband_size, search.log_price, search.sharpness, sales)
            for cell, sales in unsettled:
                cell.search.update(sales)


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
