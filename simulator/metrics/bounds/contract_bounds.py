"""By what factor all guarantees could be raised and still be kept. Below 1, no scheduler can keep them."""

from typing import ClassVar

import numpy as np

from allocators.backend import ContractCeilingSearch, DataLimits, Floats, HeadroomSearch, Integers, Shares
from simulator.common.derived import FlowTable, MeasuredFrames
from simulator.metrics.bounds.resources import ACCURACY, Cell, RunResources, refusal_of
from simulator.metrics.bounds.single_user import SingleUserBound
from simulator.metrics.contracts import RequiredBits
from simulator.metrics.recorder import ON_REQUEST_ONLY, Metric, Recorder
from simulator.settings.groups import ROUNDING, TOLERANCE
from simulator.settings.scenario import Scenario
from simulator.state.draws import Chunk, Draws
from simulator.state.world import World

FINE = 2  # times what shading gains, so that it loses rather than ties


def shares_of(scenario: Scenario, users: Integers, top_efficiency: float) -> Shares:
    """For these users of a cell. Every scheduler that keeps the contracts stays within these shares."""
    flows, resource = FlowTable(scenario), MeasuredFrames(scenario).resource
    # What a group with packets is owed depends on when its queues are empty, which the scheduler decides.
    is_backlogged = flows.by_group(flows.is_full_buffer[None])[0] > 0
    limit_bits = flows.limit_bits[users] * scenario.measured_frames
    enough = np.bincount(flows.group[users], limit_bits, len(is_backlogged)) / (top_efficiency * resource)
    least = np.where(is_backlogged, np.minimum(flows.min_share, enough), 0)
    return Shares(flows.group[users], least, flows.max_share, resource)


class Headroom:
    """Shared by all allocators."""

    def __init__(self, draws: Draws) -> None:
        self._runs, self._users = len(draws.runs), draws.scenario.users
        self._shares = shares_of(draws.scenario, np.arange(self._users), draws.encoder.efficiency.max())
        self._alone, self._market, self._required = (
            draws.shared(SingleUserBound),
            draws.shared(RunResources),
            draws.shared(RequiredBits),
        )
        self._found: Floats | None = None

    def observe(self, chunk: Chunk) -> None:
        """Its parts watch for themselves."""

    def solve(self) -> Floats:
        """By (2, runs): the headroom of the worst cell, and the fraction by which it may be too high."""
        if self._found is None:
            self._found = np.array([self._solve_run(row) for row in range(self._runs)]).T
        return self._found

    def _solve_run(self, row: int) -> tuple[float, float]:
        required_bits, reach_bits = (
            x.reshape(self._runs, -1)[row] for x in (self._required.required_bits, self._alone.reach_bits)
        )
        if not required_bits.any():
            return np.nan, 0.0
        if required_bits[reach_bits == 0].any():
            return 0.0, 0.0
        by_cell = [its for its in np.arange(len(required_bits)).reshape(-1, self._users) if required_bits[its].any()]
        searches = [HeadroomSearch(reach_bits[its], required_bits[its], self._shares) for its in by_cell]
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


def _shaded(shortfall: Floats, promised: Floats) -> Floats:
    """The shortfall, where it still counts as kept. A broken contract is marked, and is not charged."""
    return np.where((shortfall > 0) & (shortfall <= (TOLERANCE + ROUNDING) * promised), shortfall, 0)


class UnderContracts:
    def __init__(self, draws: Draws) -> None:
        self._scenario, self._flows = draws.scenario, draws.flows
        self._headroom, self._required = draws.shared(Headroom), draws.shared(RequiredBits)
        self._top_efficiency, self._is_exact = draws.encoder.efficiency.max(), draws.encoder.envelope.is_exact
        by_cell = (len(draws.runs), draws.scenario.cells)
        # How fast ln of the run's ceiling rises with the fraction of a guarantee, and with a share, that is not given.
        self._gain_of_user = np.zeros((*by_cell, draws.scenario.users))
        self._gain_of_group = np.zeros((*by_cell, len(self._flows.min_share)))

    def can_be_kept(self, row: int) -> bool:
        return not self._headroom.solve()[0, row] < 1

    def limits(self, row: int, reach_bits: Floats, cap_bits: Floats) -> DataLimits:
        """For the users of a run."""
        required_bits = self._required.required_bits.reshape(-1, len(cap_bits))[row]
        # A headroom just above 1 may be just below. Asking a little less keeps the bound true, and its search finite.
        eased = np.fmin(1, self._headroom.solve()[0, row] * (1 - 2 * ACCURACY))
        return DataLimits(reach_bits, np.minimum(eased * required_bits, cap_bits), cap_bits)

    def search(self, users: Integers, limits: DataLimits, weight: Floats, alpha: float) -> ContractCeilingSearch:
        """For these users of a run, who share a cell."""
        shares = shares_of(self._scenario, users % self._scenario.users, self._top_efficiency)
        return ContractCeilingSearch(DataLimits(*(bits[users] for bits in limits)), shares, weight, alpha)

    def note_gains(self, row: int, users: Integers, search: ContractCeilingSearch, importance: float) -> None:
        """`importance` is how fast ln of the run's ceiling rises with that of this cell."""
        cell, (of_users, of_groups) = users[0] // self._scenario.users, search.gains()
        self._gain_of_user[row, cell, users % self._scenario.users] = importance * of_users
        self._gain_of_group[row, cell] = importance * of_groups

    def charge(self, world: World, cap_bits: Floats) -> Floats:
        """For each run, what to take off ln of a scheduler's fair throughput."""
        totals, flows, (runs, cells, users) = world.queues.totals, self._flows, self._gain_of_user.shape
        promised = shares_of(self._scenario, np.arange(users), self._top_efficiency)
        required_bits, user_share = (
            np.minimum(self._required.required_bits, cap_bits),
            totals.resource / promised.resource,
        )
        fraction = _shaded(required_bits - totals.delivered_bits, required_bits) / np.where(
            required_bits > 0, required_bits, 1
        )
        share = flows.by_group(user_share.reshape(-1, users)).reshape(self._gain_of_group.shape)
        under, over = _shaded(promised.least - share, promised.least), _shaded(share - promised.most, promised.most)
        # A contract may bind on the real link and not on its envelope. Shading it still frees the resource.
        least_gain = 0.0 if self._is_exact else 1 / cells
        of_users = np.maximum(self._gain_of_user.ravel(), least_gain * user_share) * fraction
        of_groups = np.maximum(self._gain_of_group, least_gain) * under + np.maximum(-self._gain_of_group, 0) * over
        return np.asarray(FINE * (of_users.reshape(runs, -1).sum(axis=1) + of_groups.sum(axis=(1, 2))))
