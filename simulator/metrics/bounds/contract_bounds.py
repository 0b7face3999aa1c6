"""The bounds under QoS contracts: guaranteed bit rates (GBRs), maximum bit rates and the groups' shares.

The *headroom* is the largest factor by which all GBRs could be raised and still be met. Below 1, no scheduler can meet
them. The ceiling takes the contracts as constraints, and a scheduler that misses one within its tolerance is penalised.
"""

from typing import ClassVar

import numpy as np

from allocators.backend import CeilingSolver, DataLimits, Floats, GroupShares, HeadroomSolver, Integers
from simulator.common.derived import FlowTable, MeasuredFrames
from simulator.metrics.bounds.resources import ACCURACY, CellSolver, RunResources, refusal_of
from simulator.metrics.bounds.single_user import SingleUserBound
from simulator.metrics.contracts import RequiredBits
from simulator.metrics.recorder import ON_REQUEST_ONLY, Metric, Recorder
from simulator.settings.groups import ROUNDING, TOLERANCE
from simulator.settings.scenario import Scenario
from simulator.state.draws import Chunk, Draws
from simulator.state.world import World

PENALTY_FACTOR = 2  # times what a tolerated miss gains: at 1, missing a contract would tie with meeting it


def shares_of(scenario: Scenario, users: Integers, top_efficiency: float) -> GroupShares:
    """The groups' limits for these users of a cell. Every scheduler that keeps the contracts stays within them.

    A minimum share is lowered to the least resource that could carry the group's maximum bit rates.
    """
    flows, resource = FlowTable(scenario), MeasuredFrames(scenario).resource
    # A group with packets has no fixed minimum: it lends its share while its queues are empty.
    is_backlogged = flows.by_group(flows.is_full_buffer[None])[0] > 0
    limit_bits = flows.limit_bits[users] * scenario.measured_frames
    enough = np.bincount(flows.group[users], limit_bits, len(is_backlogged)) / (top_efficiency * resource)
    least = np.where(is_backlogged, np.minimum(flows.min_share, enough), 0)
    return GroupShares(flows.group[users], least, flows.max_share)


class Headroom:
    """The headroom of the GBRs in each run of a batch. It is computed once, for all allocators."""

    def __init__(self, draws: Draws) -> None:
        self._runs, self._users = len(draws.runs), len(draws.flows)
        self._shares = shares_of(draws.scenario, np.arange(self._users), draws.encoder.efficiency.max())
        self._single_user, self._resources = draws.shared(SingleUserBound), draws.shared(RunResources)
        self._required = draws.shared(RequiredBits)
        self._found: Floats | None = None

    def observe(self, chunk: Chunk) -> None:
        """Nothing to do: the single-user bound and the resources see the chunks themselves."""

    def solve(self) -> Floats:
        """By (2, runs): the headroom of the worst cell, and the fraction by which it may be too high."""
        if self._found is None:
            self._found = np.array([self._solve_run(row) for row in range(self._runs)]).T
        return self._found

    def _solve_run(self, row: int) -> tuple[float, float]:
        required_bits = self._required.required_bits.reshape(self._runs, -1)[row]
        reach_bits = self._single_user.reach_bits.reshape(self._runs, -1)[row]
        if not required_bits.any():
            return np.nan, 0.0
        if required_bits[reach_bits == 0].any():
            return 0.0, 0.0
        by_cell = [its for its in np.arange(len(required_bits)).reshape(-1, self._users) if required_bits[its].any()]
        total = self._resources.total
        solvers = [HeadroomSolver(reach_bits[its], required_bits[its], total, self._shares) for its in by_cell]
        self._resources.solve(row, list(map(CellSolver, by_cell, solvers)))
        return min(solver.headroom for solver in solvers), max(solver.gap for solver in solvers)


class HeadroomRecorder(Recorder):
    """Reports the headroom of the GBRs, which is the same for every scheduler."""

    metrics: ClassVar = {"guarantee_headroom": Metric("Headroom of the guarantees", 0, ON_REQUEST_ONLY)}

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._headroom = world.draws.shared(Headroom)

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return any(kind.flow.guaranteed_mbps for kind in scenario.flow_kinds() if kind.size)

    @classmethod
    def refusal(cls, scenario: Scenario) -> str | None:
        return refusal_of("guarantee_headroom", scenario, {}) if cls.applies(scenario) else None

    def metrics_of_cell(self) -> dict[str, Floats]:
        return {"guarantee_headroom": self._headroom.solve()[0]}

    def checks(self) -> dict[str, Floats]:
        return {"headroom_error": self._headroom.solve()[1]}


def _tolerated(shortfall: Floats, promised: Floats) -> Floats:
    """The shortfall where it is within the tolerance, and 0 elsewhere. A broken contract is flagged instead."""
    return np.where((shortfall > 0) & (shortfall <= (TOLERANCE + ROUNDING) * promised), shortfall, 0)


class ContractConstraints:
    """The contracts as constraints of the ceiling's problem, and the penalty for missing one within its tolerance."""

    def __init__(self, draws: Draws) -> None:
        self._scenario, self._flows = draws.scenario, draws.flows
        self._headroom, self._required = draws.shared(Headroom), draws.shared(RequiredBits)
        self._top_efficiency, self._is_exact = draws.encoder.efficiency.max(), draws.encoder.envelope.is_exact
        self._resource = MeasuredFrames(draws.scenario).resource
        by_cell = (len(draws.runs), draws.scenario.cells)
        # The derivatives of ln of the run's ceiling by the missed fraction of a GBR, and by a group's missed share.
        self._gain_of_user = np.zeros((*by_cell, len(draws.flows)))
        self._gain_of_group = np.zeros((*by_cell, len(self._flows.min_share)))

    def can_be_kept(self, row: int) -> bool:
        return not self._headroom.solve()[0, row] < 1

    def limits(self, row: int, reach_bits: Floats, cap_bits: Floats) -> DataLimits:
        """The limits on the data of all users of the batch's run `row`."""
        required_bits = self._required.required_bits.reshape(-1, len(cap_bits))[row]
        # A headroom just above 1 may be just below. Asking a little less keeps the bound true, and its dual finite.
        eased = np.fmin(1, self._headroom.solve()[0, row] * (1 - 2 * ACCURACY))
        return DataLimits(reach_bits, np.minimum(eased * required_bits, cap_bits), cap_bits)

    def solver(self, users: Integers, limits: DataLimits, weight: Floats, alpha: float) -> CeilingSolver:
        """The ceiling's solver for these users of a run, who share a cell."""
        shares = shares_of(self._scenario, users % len(self._flows), self._top_efficiency)
        return CeilingSolver(limits.of(users), weight, alpha, self._resource, shares)

    def note_sensitivities(self, row: int, users: Integers, solver: CeilingSolver, importance: float) -> None:
        """Keep a solved cell's sensitivities. `importance` is d ln(the run's ceiling) / d ln(this cell's)."""
        cell, (of_users, of_groups) = users[0] // len(self._flows), solver.sensitivities()
        self._gain_of_user[row, cell, users % len(self._flows)] = importance * of_users
        self._gain_of_group[row, cell] = importance * of_groups

    def penalty(self, world: World, cap_bits: Floats) -> Floats:
        """For each run, what to take off ln of a scheduler's fair throughput:

        PENALTY_FACTOR x the sum over the contracts of sensitivity x tolerated shortfall.
        """
        totals, flows, (runs, cells, users) = world.queues.totals, self._flows, self._gain_of_user.shape
        promised = shares_of(self._scenario, np.arange(users), self._top_efficiency)
        required_bits = np.minimum(self._required.required_bits, cap_bits)
        missed_bits = _tolerated(required_bits - totals.delivered_bits, required_bits)
        fraction = missed_bits / np.where(required_bits > 0, required_bits, 1)
        user_share = totals.resource / self._resource
        share = flows.by_group(user_share.reshape(-1, users)).reshape(self._gain_of_group.shape)
        under = _tolerated(promised.least - share, promised.least)
        over = _tolerated(share - promised.most, promised.most)
        # A contract may bind on the real link and not on its envelope. Missing it still frees resource.
        least_gain = 0.0 if self._is_exact else 1 / cells
        of_users = np.maximum(self._gain_of_user.ravel(), least_gain * user_share) * fraction
        of_groups = np.maximum(self._gain_of_group, least_gain) * under + np.maximum(-self._gain_of_group, 0) * over
        return np.asarray(PENALTY_FACTOR * (of_users.reshape(runs, -1).sum(axis=1) + of_groups.sum(axis=(1, 2))))
