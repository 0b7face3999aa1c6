"""What contracts change in the ceiling: its searches, and a charge for shading a contract within its tolerance."""

import numpy as np

from allocators.backend import ContractCeilingSearch, Floats, Integers, Limits
from simulator.draws import Draws
from simulator.metrics.headroom import Headroom, shares_of
from simulator.metrics.market import ACCURACY
from simulator.metrics.owed import Owed
from simulator.settings.contracts import ROUNDING, TOLERANCE
from simulator.terms import Terms
from simulator.world import World

FINE = 2  # times what shading gains, so that it loses rather than ties


def _shaded(shortfall: Floats, promised: Floats) -> Floats:
    """The shortfall, where it still counts as kept. A broken contract is marked, and is not charged."""
    return np.where((shortfall > 0) & (shortfall <= (TOLERANCE + ROUNDING) * promised), shortfall, 0)


class UnderContracts:
    def __init__(self, draws: Draws) -> None:
        self._scenario, self._terms = draws.scenario, Terms(draws.scenario)
        self._headroom, self._owed = draws.shared(Headroom), draws.shared(Owed)
        self._top_efficiency, self._is_exact = draws.encoder.efficiency.max(), draws.encoder.envelope.is_exact
        by_cell = (len(draws.runs), draws.scenario.cells)
        # How fast ln of the run's ceiling rises with the fraction of a guarantee, and with a share, that is not given.
        self._gain_of_user = np.zeros((*by_cell, draws.scenario.users))
        self._gain_of_group = np.zeros((*by_cell, len(self._terms.min_share)))

    def can_be_kept(self, row: int) -> bool:
        return not self._headroom.solve()[0, row] < 1

    def limits(self, row: int, reach_bits: Floats, cap_bits: Floats) -> Limits:
        """For the users of a run."""
        owed_bits = self._owed.owed_bits.reshape(-1, len(cap_bits))[row]
        # A headroom just above 1 may be just below. Asking a little less keeps the bound true, and its search finite.
        eased = np.fmin(1, self._headroom.solve()[0, row] * (1 - 2 * ACCURACY))
        return Limits(reach_bits, np.minimum(eased * owed_bits, cap_bits), cap_bits)

    def search(self, users: Integers, limits: Limits, weight: Floats, alpha: float) -> ContractCeilingSearch:
        """For these users of a run, who share a cell."""
        shares = shares_of(self._scenario, users % self._scenario.users, self._top_efficiency)
        return ContractCeilingSearch(Limits(*(bits[users] for bits in limits)), shares, weight, alpha)

    def note_gains(self, row: int, users: Integers, search: ContractCeilingSearch, importance: float) -> None:
        """`importance` is how fast ln of the run's ceiling rises with that of this cell."""
        cell, (of_users, of_groups) = users[0] // self._scenario.users, search.gains()
        self._gain_of_user[row, cell, users % self._scenario.users] = importance * of_users
        self._gain_of_group[row, cell] = importance * of_groups

    def charge(self, world: World, cap_bits: Floats) -> Floats:
        """For each run, what to take off ln of a scheduler's fair throughput."""
        totals, terms, (runs, cells, users) = world.queues.totals, self._terms, self._gain_of_user.shape
        promised = shares_of(self._scenario, np.arange(users), self._top_efficiency)
        owed_bits, user_share = np.minimum(self._owed.owed_bits, cap_bits), totals.resource / promised.resource
        fraction = _shaded(owed_bits - totals.delivered_bits, owed_bits) / np.where(owed_bits > 0, owed_bits, 1)
        share = terms.by_group(user_share.reshape(-1, users)).reshape(self._gain_of_group.shape)
        under, over = _shaded(promised.least - share, promised.least), _shaded(share - promised.most, promised.most)
        # A contract may bind on the real link and not on its envelope. Shading it still frees the resource.
        least_gain = 0.0 if self._is_exact else 1 / cells
        of_users = np.maximum(self._gain_of_user.ravel(), least_gain * user_share) * fraction
        of_groups = np.maximum(self._gain_of_group, least_gain) * under + np.maximum(-self._gain_of_group, 0) * over
        return np.asarray(FINE * (of_users.reshape(runs, -1).sum(axis=1) + of_groups.sum(axis=(1, 2))))
