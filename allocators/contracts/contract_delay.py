"""`contract-delay`: short delays and few late packets, within guaranteed and maximum rates and shares."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from allocators.baselines.admission import Admission
from allocators.baselines.queue_aware import RANK_STEP
from allocators.baselines.size_aware import MeanQuality, SizeAware
from allocators.baselines.triage import Triage
from allocators.contracts.contract_fair import ContractFair, in_frames
from allocators.contracts.subproblems import group_sums
from allocators.kernels.frame import Floats
from allocators.kernels.triage import BEST_EFFORT
from allocators.priority import Fall
from allocators.problem import Problem
from allocators.rules import logarithm, rate_history

# The first three are fractions of the age that `tokens.py` defines. The trials named here sought the fewest late
# packets with every contract kept, in an NR cell with GBR video, cloud gaming and downloads.
RESERVE = 0.018
"""The surplus up to which a minimum goes before best-effort full buffers. More rides out longer fades without
delaying a packet, but costs those users throughput. It lies just below the surplus that the tokens remember, and
left a fifth fewer packets late than 0."""
LOW_RESERVE = 0.008
"""The surplus below which a minimum starts to go before the packets. More lets it pick better subbands for that,
but delays packets when there was no need. 0.005 and 0.018 did about as well as each other in overload."""
MAX_UNSENT = 0.003
"""The overdue data at which the minimum of a queue is fully at risk. It is about a third of the 1% by which
a contract may be missed, and was not fitted."""
GOOD_SUBBAND = 2.0
"""At the least risk, a subband must be this many times better than the user's mean to go before the packets.
1.5 did nearly as well. Without this threshold, an overloaded cell had 1.6 times the late packets."""
OVERDUE_S = 0.05  # queued data that is younger does not count against a contract
RESERVING, QUEUES, DEADLINES, AT_RISK = 1, 2, 4, 10
"""The classes of priority, in steps of RANK_STEP. The gaps leave room for the classes of `triage` and `admission`."""


class ContractDelay(ContractFair):
    """Keeps the contracts as `contract-fair` does, and serves deadlines and short queues first within them.

    The design is our own. Users are served in these classes, the first before the second and so on:

    1. Users with a packet that can still meet its deadline, by the priority of `triage`.
    2. Other users with a queue of packets, by the priority of `size-aware`.
    3. Full buffers whose GBR, or whose group's minimum share, has a surplus below 1.8% of what it has promised so
       far, by the priority of `contract-fair`.
    4. Other full buffers, by the same priority.

    So while the packets leave enough, the minimums are kept at the cost of best-effort users alone. Otherwise a
    surplus shrinks, and the minimum's risk u rises from 0, at a surplus of 0.8%, to 1, at none. Its users then go
    before all these classes on each subband (RBG) where quality > 2 (1 - u) x their long-term mean quality.
    A queue is at risk only as far as its data was dropped or is overdue. Maximum rates and shares always hold.

    Args:
        block_size: every share is a multiple of this many resource units (REs).
        deadlines_first: if False, there is no first class, which suits the mean delay.
        urgency: as in `triage`.
        memory_frames: as in `triage`.
        admitted_load: if given, `admission` with this load takes the place of `triage`.
        opportunism: as in `size-aware`.
        age_exponent: as in `size-aware`.
        **options: those of every baseline, such as `turn`.
    """

    _reads_packets = True
    packets_shown = Triage.packets_shown
    _tuned_values: ClassVar = {"deadlines_first": (True, False), "urgency": (0.03, 0.1, 0.3), "memory_frames": (3, 30)}

    def __init__(
        self,
        block_size: float | None = None,
        *,
        deadlines_first: bool = True,
        urgency: float = 0.1,
        memory_frames: float = 3,
        admitted_load: float | None = None,
        opportunism: float = 1.0,
        age_exponent: float = 0.0,
        **options: Any,
    ) -> None:
        super().__init__(block_size, **options)
        self.deadlines_first = deadlines_first
        self._mean_quality = MeanQuality()
        self._by_size = SizeAware(opportunism=opportunism, age_exponent=age_exponent)
        shared: dict[str, Any] = {"urgency": urgency, "memory_frames": memory_frames}
        shared |= {"whole_subbands": self.whole_subbands, "wideband": self.wideband}
        self._by_deadline = (
            Triage(**shared) if admitted_load is None else Admission(admitted_load=admitted_load, **shared)
        )

    def _surplus_and_risk(self, batch: Problem) -> tuple[Floats, Floats]:
        """Of each user's GBR and its group's minimum share: the lesser surplus, and the greater risk u."""
        dropped = np.maximum(batch.total_arrived - self._delivered - batch.backlog, 0)
        is_overdue = (batch.head_delay_s > OVERDUE_S) | (batch.backlog == np.inf)
        unsent = dropped + np.where(is_overdue, batch.backlog, 0)
        minimums = [(self._guarantee, batch.guaranteed_rate, unsent)] if batch.guaranteed_rate.any() else []
        if batch.min_share.any():
            unsent_share = group_sums(batch, unsent / np.maximum(batch.quality, 1e-9)) / batch.total
            minimums.append((self._min_share, batch.min_share, unsent_share))
        least_surplus, risk = np.full(batch.shape, np.inf), np.zeros(batch.shape)
        for tokens, minimum, its_unsent in minimums:
            surplus = np.where(minimum > 0, -tokens.deficit / tokens.age_frames, np.inf)
            by_unsent = in_frames(its_unsent, minimum) / (MAX_UNSENT * tokens.age_frames)
            risk = np.maximum(risk, np.minimum(1 - surplus / LOW_RESERVE, by_unsent))
            least_surplus = np.minimum(least_surplus, surplus)
        return least_surplus, np.minimum(risk, 1)

    def _eligible(self, batch: Problem) -> Problem:
        self._whole_batch = batch  # the eligible problem hides who has a full buffer
        return super()._eligible(batch)

    def _is_paced(self, batch: Problem) -> NDArray[np.bool_]:
        """A packet is sent as fast as it can be, whatever its user's GBR."""
        return np.asarray(super()._is_paced(batch) & (batch.backlog == np.inf))

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        batch, fair = self._whole_batch, super()._priority(problem, quality)
        mean_quality, (surplus, risk) = self._mean_quality.updated(batch.quality), self._surplus_and_risk(batch)
        by_size = self._by_size._queue_priority(batch, quality, mean_quality) + QUEUES * RANK_STEP
        priority = np.where(batch.backlog < np.inf, by_size, fair + (surplus < RESERVE) * RESERVING * RANK_STEP)
        self._has_live_packet = np.zeros(batch.shape, bool)
        if self.deadlines_first and (batch.deadline_s < np.inf).any():
            classes, log_factor = self._by_deadline._classes_and_factors(batch)
            self._has_live_packet = classes > BEST_EFFORT
            by_deadline = logarithm(quality) + (log_factor + (DEADLINES + classes) * RANK_STEP)
            priority = np.where(self._has_live_packet, by_deadline, priority)
        goes_first = (risk > 0) & (quality > GOOD_SUBBAND * (1 - risk) * mean_quality)
        return np.asarray(priority + goes_first * AT_RISK * RANK_STEP)

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        """Each class falls as it does in the scheduler that it comes from."""
        priority, fair = super()._falling(problem, priority)
        is_full_buffer = self._whole_batch.backlog == np.inf
        exponent = np.where(is_full_buffer, fair.strength, self._has_live_packet)
        history = np.where(is_full_buffer, fair.history, rate_history(problem, self._window_frames))
        return priority, Fall(fair.rule, exponent, history)
