"""Fairness under contracts, by prices that are learnt frame by frame (after Andrews, Qian and Stolyar, 2005)."""

from typing import ClassVar

import numpy as np

from allocators.baselines.base import TURNS, Baseline
from allocators.contracts.subproblems import group_sums, last_frame, narrowed
from allocators.contracts.tokens import Maximum, Minimum
from allocators.kernels.frame import Floats
from allocators.kernels.priority import BY_LOG
from allocators.plumbing.feasibility import spread
from allocators.priority import Fall
from allocators.problem import Problem
from allocators.rules import LEAST_RATE, logarithm

MOST_AT_ONCE = 0.02  # of the age: how far one frame may take a pushed user beyond its guarantee
LARGEST_EXPONENT = 600


def _over(amount: Floats, contract: Floats) -> Floats:
    """In frames' worth of a minimum; 0 without one."""
    return np.asarray(np.divide(amount, contract, out=np.zeros(contract.shape), where=contract > 0))


class ContractFair(Baseline):
    """The fairest rates that keep the contracts, by prices that it learns as it goes.

    A user bids weight * quality / mean rate, where the mean is over the whole run so far. A token
    raises the bid while the user is short of its guarantee, and another lowers it near its limit.
    Its group's shares add a price to the bid, or take one off. With an alpha-fair utility, the
    mean rate counts to the power of alpha.
    """

    _tuned_values: ClassVar = {"turn": TURNS}
    _frames = 0.0

    def _begin(self, batch: Problem) -> None:
        self._alpha = getattr(batch.utility, "alpha", 1.0)
        self._guarantee = Minimum(batch.shape, patience=0.1, most_margin=0.035)
        self._min_share = Minimum(batch.shape, patience=0.006)  # no margin, since the minimums may fill the cell
        self._limit, self._max_share = Maximum(batch.shape), Maximum(batch.shape)
        self._delivered, self._served, self._resource = np.zeros((3, *batch.shape))
        self._frames = 1.0

    def _learn(self, batch: Problem) -> None:
        elapsed = float(batch.elapsed_frames[0, 0])
        delivered, share = last_frame(batch, self._served, self._resource)
        self._frames += elapsed
        self._delivered += delivered
        rate, least, most = batch.guaranteed_rate, batch.min_share, batch.max_share
        if rate.any():
            self._guarantee.learn(_over(elapsed * rate - delivered, rate), elapsed, _over(batch.backlog, rate))
        if (batch.limit_rate < np.inf).any():
            self._limit.learn(delivered / batch.limit_rate - elapsed, elapsed)
        if least.any():
            # A queue in outage is waiting too.
            wanted = group_sums(batch, batch.backlog / np.maximum(batch.quality, 1e-9)) / batch.total
            short = elapsed * least - group_sums(batch, share)
            self._min_share.learn(_over(short, least), elapsed, _over(wanted, least))
        if (most < 1).any():
            self._max_share.learn(group_sums(batch, share) * (most < 1) / most - elapsed, elapsed)

    def _set_prices(self, batch: Problem) -> None:
        """A bid is quality * exp(`_log_price`) + `_group_price`."""
        log_mean = np.log(np.maximum(self._delivered / self._frames, LEAST_RATE))
        fair = np.log(batch.weight) - self._alpha * log_mean
        self._log_price = fair + self._alpha * (self._guarantee.value - self._limit.value)
        self._group_price = self._min_share.value - self._max_share.value
        if self._group_price.any():  # its unit is the mean winning bid
            paid = fair + self._alpha * (self._guarantee.base - self._limit.base) + log_mean - np.log(batch.total)
            paid = np.where(self._delivered > 0, paid, -LARGEST_EXPONENT)
            self._log_price -= np.logaddexp.reduce(paid, axis=1, keepdims=True)

    def _bids(self, quality: Floats) -> Floats:
        return np.asarray(quality * np.exp(np.minimum(self._log_price, LARGEST_EXPONENT)) + self._group_price)

    def _on_offer(self, batch: Problem) -> Problem:
        """The problem without the data that may not be sent now, and without the subbands whose bids are negative."""
        guarantee, quality = self._guarantee, batch.subband_quality
        at_once = batch.guaranteed_rate * (np.maximum(guarantee.debt, 0) + MOST_AT_ONCE * guarantee.age_frames)
        backlog = np.where(guarantee.value > 0, np.minimum(batch.backlog, at_once), batch.backlog)
        backlog = np.minimum(backlog, batch.limit_rate * np.maximum(self._limit.allowance, 1e-9))
        backlog[(self._limit.allowance <= 0) | (self._max_share.allowance <= 0)] = 0
        if (self._group_price < 0).any():
            is_wanted = (self._bids(quality.transpose(2, 0, 1)) > 0) | (self._group_price >= 0)
            quality = quality * is_wanted.transpose(1, 2, 0)
        return narrowed(batch, quality, backlog)

    def solve(self, problem: Problem) -> Floats:
        batch = problem._as_batch()
        if self._frames:
            self._learn(batch)
        else:
            self._begin(batch)
        self._set_prices(batch)
        answer = super().solve(self._on_offer(batch))
        grid = answer if answer.ndim == 3 else spread(answer, batch.subband_size)
        self._served, self._resource = batch.served_by_grid(grid), grid.sum(axis=2)
        return np.asarray(answer.reshape(*problem.shape, *answer.shape[2:]))

    def _serves_whole_queues(self, problem: Problem) -> bool:
        return False  # or the frame loop would take its short cut around `solve`

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        """The logarithm of the bid. Tokens grow without end where the guarantees cannot be kept."""
        plain = logarithm(quality) + self._log_price
        if not self._group_price.any():
            return np.asarray(plain)
        return np.where((self._group_price == 0) | (plain > 30), plain, logarithm(self._bids(quality)))

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        return priority, Fall(BY_LOG, self._alpha, np.maximum(self._delivered, LEAST_RATE))
