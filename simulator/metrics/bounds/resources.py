"""A run's goods, which are the subbands of its measured downlink frames, for the searches that price them.

Prices are found on a sample of the frames, whose size is bounded. If it is not the whole run, the
channel is drawn again to prove the bound on all frames.
"""

from typing import NamedTuple, Protocol

import numpy as np

from allocators.backend import Floats, Integers
from simulator.common.derived import MeasuredFrames
from simulator.link.envelope import Levels
from simulator.settings.scenario import Scenario
from simulator.state.draws import Chunk, Draws, redraw

ACCURACY = 9e-4
MOST_USERS = 1000  # Newton's method takes users^3 operations
MOST_PASSES = 300


def sample_frames(scenario: Scenario) -> int:
    """Prices from about 1000 goods for each user are nearly accurate enough for the whole run."""
    cell_entries = min(max(2**18, 1024 * scenario.users**2), 2**25)
    most = max(1, cell_entries // (scenario.users * scenario.frame.subbands))
    return min(most, MeasuredFrames(scenario).frames)


def refusal_of(metric: str, scenario: Scenario, own_reasons: dict[str, str]) -> str | None:
    """Why a bound on the goods cannot be had, if it cannot. Each reason comes with the override that removes it."""
    reasons = dict(own_reasons)
    if scenario.network.is_coupled:
        reasons["the channel depends on what the neighbours schedule"] = "network.interference=full-load"
    if scenario.users > MOST_USERS:
        return f"{metric} is computed for at most {MOST_USERS} users in a cell; leave it out of `metrics`"
    if not reasons:
        return None
    advice = " ".join(f"--set {override}" for override in reasons.values())
    return f"{metric} is no true bound here: {', and '.join(reasons)}. Leave it out of `metrics`, or use {advice}"


class Search(Protocol):
    """In each pass, it is sold all goods and then updates its prices."""

    @property
    def gap(self) -> float:
        """The fraction by which its bound may be too high."""

    def change_goods(self) -> None: ...

    def sell(self, levels: Levels, efficiency: Floats, size: Floats) -> None: ...

    def update(self) -> None: ...


class Cell(NamedTuple):
    """A search over some users of one cell."""

    users: Integers
    """Their numbers among the users of all cells."""
    search: Search

    def goods(self, levels: Levels) -> Levels:
        """From a run's (frames, users, subbands) to this cell's (frames, subbands, users)."""
        return np.ascontiguousarray(levels[:, self.users].transpose(0, 2, 1))


class RunResources:
    """Shared by all allocators."""

    def __init__(self, draws: Draws) -> None:
        scenario = draws.scenario
        self._scenario, self._inputs, self._runs = scenario, draws.inputs, draws.runs
        self._envelope, self._subband_size = draws.encoder.envelope, scenario.frame.subband_size
        self._downlink, sampled = MeasuredFrames(scenario), sample_frames(scenario)
        self._sampled = self._downlink.numbers(np.arange(sampled) * self._downlink.frames // sampled)
        shape = (sampled, len(draws.runs), scenario.cells * scenario.users, scenario.frame.subbands)
        self._sample: Levels = np.empty(shape, self._envelope.dtype)

    def observe(self, chunk: Chunk) -> None:
        start, stop = np.searchsorted(self._sampled, [chunk.first, chunk.end])
        levels = self._envelope.levels(chunk.conditions[self._sampled[start:stop] - chunk.first])
        self._sample[start:stop] = levels.reshape(-1, *self._sample.shape[1:])

    def settle(self, row: int, cells: list[Cell]) -> None:
        """Run the searches of the batch's run `row`, until they are accurate on all its goods."""
        with np.errstate(all="ignore"):
            for cell in cells:
                self._search_sample(cell.search, cell.goods(self._sample[:, row]))
            if len(self._sample) < self._downlink.frames:
                self._search_whole_run(cells, self._runs[row])

    def _sizes(self, frames: Integers) -> Floats:
        """The resource of each good, by (frames, subbands)."""
        return np.outer(self._scenario.frame.downlink_share(frames), self._subband_size)

    def _search_sample(self, search: Search, sample: Levels) -> None:
        """From a thin selection of the frames to all. There is no point in solving one beyond its own noise."""
        users = sample.shape[2]
        for stride in (64, 8, 1):
            goods = np.ascontiguousarray(sample[::stride])
            count, is_whole_run = len(goods) * len(self._subband_size), len(goods) == self._downlink.frames
            if stride > 1 and count < 4 * users:
                continue
            size = self._sizes(self._sampled[::stride])
            size *= self._downlink.resource / size.sum()
            accuracy = ACCURACY if is_whole_run else max(ACCURACY / 2, 0.3 * users / count)
            search.change_goods()
            for _ in range(MOST_PASSES if stride == 1 else 12):
                search.sell(goods, self._envelope.efficiency, size)
                search.update()
                if search.gap < accuracy:
                    break

    def _search_whole_run(self, cells: list[Cell], run: int) -> None:
        for cell in cells:
            cell.search.change_goods()
        for _ in range(MOST_PASSES):
            unsettled = [cell for cell in cells if not cell.search.gap < ACCURACY]
            if not unsettled:
                return
            first = self._scenario.warmup_frames
            for conditions in redraw(self._scenario, self._inputs, run):
                size = self._sizes(first + np.arange(len(conditions)))
                first, carries = first + len(conditions), size.any(axis=1)
                levels, size = self._envelope.levels(conditions[carries]), size[carries]
                for cell in unsettled:
                    cell.search.sell(cell.goods(levels), self._envelope.efficiency, size)
            for cell in unsettled:
                cell.search.update()
