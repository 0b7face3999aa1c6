"""Fair throughput: the rate that, given to every user, would be worth as much as what the users got."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats, log_power_mean
from simulator.metrics.bounds.single_user import SingleUserBound
from simulator.metrics.coverage import CoverageCounts
from simulator.metrics.recorder import Members, Metric, Recorder
from simulator.settings.scenario import Scenario
from simulator.state.draws import Draws
from simulator.state.world import World

# On a link with errors or one MCS for a transport block, a user whose channel is usable for less than this share
# of the run may get nothing from any scheduler, and would make the geometric mean 0. A higher value leaves out
# more users that a good scheduler could serve. It is a round number.
LEAST_USABLE_SHARE = 0.05


def alpha_of(scenario: Scenario) -> float:
    """The alpha of the power mean: 1, the geometric mean, unless the utility is alpha-fair."""
    return scenario.utility.alpha if scenario.utility.name == "alpha-fair" else 1.0


class FairCredit:
    """Which users count in the fair throughput, and up to how many bits. That depends on the run alone."""

    def __init__(self, draws: Draws) -> None:
        scenario = draws.scenario
        self._coverage, self._single_user = (
            draws.shared(CoverageCounts),
            draws.shared(SingleUserBound) if scenario.has_queues else None,
        )
        self._is_exact = draws.encoder.envelope.is_exact and not scenario.network.is_coupled
        self._limit_bits = draws.of_lanes(draws.flows.limit_bits * scenario.measured_frames)

    def cap_bits(self, with_limits: bool = True) -> Floats:
        """The most that each lane is credited with: 0 if it is left out, and inf for a full buffer without a limit."""
        single_user, least_share = self._single_user, 0.0 if self._is_exact else LEAST_USABLE_SHARE
        counts = self._coverage.usable_frames > least_share * self._coverage.frames
        cap_bits = self._limit_bits if with_limits else np.inf
        if single_user:
            counts &= single_user.reach_since_data_bits > least_share * single_user.reach_bits
            cap_bits = np.minimum(cap_bits, single_user.cap_bits)
        return np.where(counts, cap_bits, 0.0)

    def credited_bits(self, world: World) -> Floats:
        """What each lane was delivered, up to its cap. With a deadline, only whole packets in time count."""
        useful_bits = world.queues.totals.delivered_bits
        if self._single_user and world.packets:
            useful_bits = np.where(self._single_user.has_deadline, world.packets.tally["goodput_bits"], useful_bits)
        return np.minimum(useful_bits, self.cap_bits())

    def log_fair_bits(self, world: World, members: Members) -> Floats:
        """For each run: ln of the power mean of the credited bits, or NaN if nobody counts."""
        counted, alpha = members.by_run(self.cap_bits()) > 0, alpha_of(world.draws.scenario)
        weight = np.tile(world.objective.weight[members.users], members.shape[1])
        with np.errstate(divide="ignore"):
            log_bits = np.log(members.by_run(self.credited_bits(world)))
        found = np.full(len(counted), np.nan)
        for run in np.flatnonzero(counted.any(axis=1)):
            weights = weight[counted[run]]
            found[run] = log_power_mean(log_bits[run, counted[run]], weights / weights.sum(), alpha)
        return found


class FairRecorder(Recorder):
    """The fair throughput: the weighted power mean of the users' credited throughputs x_i.

        (sum_i w_i x_i^(1 - alpha) / sum_i w_i)^(1 / (1 - alpha))

    For alpha = 1 that is the geometric mean, whose maximum is proportional fairness. It is the alpha-fair utility of
    Mo and Walrand (IEEE/ACM Trans. Networking, 2000), expressed as a rate. The caps of `FairCredit` are our own.
    With `flows`, the mean is over the flows, as the utility is.
    """

    metrics: ClassVar = {"fair_throughput_mbps": Metric("Fair throughput per UE (Mb/s)", 1, companion="late_rate")}

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._credit = FairCredit(world.draws)

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        return {"fair_throughput_mbps": self.mbps(np.exp(self._credit.log_fair_bits(self._world, members)))}
