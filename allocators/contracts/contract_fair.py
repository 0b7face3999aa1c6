"""`contract-fair`: proportional fairness under guaranteed and maximum rates and shares."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from allocators.baselines.base import TURNS, Baseline
from allocators.contracts.subproblems import group_sums, last_frame, narrowed
from allocators.contracts.tokens import Maximum, Minimum
from allocators.kernels.frame import Floats
from allocators.kernels.priority import BY_LOG
from allocators.plumbing.feasibility import spread
from allocators.priority import Fall
from allocators.problem import Problem
from allocators.rules import LEAST_RATE, logarithm

# These four were fitted with the constants of `tokens.py`, and are fractions of the age that it defines.
GBR_DEFICIT_SCALE = 0.1
"""It is large, so that a GBR user can wait for a good channel. The margin makes up for the slow response."""
GBR_MAX_MARGIN = 0.035
"""More overserves a GBR. With 0.02, runs of a few seconds in slow fading missed one by a little more than 1%."""
SHARE_DEFICIT_SCALE = 0.006
"""It is small, because shares have no margin: the minimum shares may add up to the whole cell."""
MAX_OVERSHOOT = 0.02
"""How far one frame may take a user with a token beyond its GBR. Less splits its grants, and more wastes resource."""
LARGEST_EXPONENT = 600  # exp() of it is still finite


def in_frames(amount: Floats, contract: Floats) -> Floats:
    """An amount in frames' worth of a minimum rate or share; 0 where there is no minimum."""
    return np.asarray(np.divide(amount, contract, out=np.zeros(contract.shape), where=contract > 0))


class ContractFair(Baseline):
    """The fairest rates that keep the contracts, by Lagrange multipliers that it learns as it goes.

    On a subband (RBG) of quality r, a user with the weight w has the priority

        w r (exp(t_gbr - t_limit) / M)^alpha + c (t_min - t_max)

    M is its mean delivered data per frame (slot) over the whole run so far, in REs at the top rate. alpha is that of
    an alpha-fair utility, or else 1. The tokens t of `tokens.py` belong to its GBR and its maximum rate, and to its
    group's minimum and maximum shares. c is the mean priority of the users who are served, so that a share's token
    has no unit. A user is not served where its priority is negative, nor while the bucket of a maximum is empty.

    The rate tokens follow Andrews, Qian and Stolyar (INFOCOM 2005). The term for shares comes from the same dual
    problem, in which a bound on a group's resource adds one multiplier to the priority of each of its users.
    """

    _tuned_values: ClassVar[Mapping[str, Sequence[Any]]] = {"turn": TURNS}
    _frames = 0.0

    def _begin(self, batch: Problem) -> None:
        self._alpha = getattr(batch.utility, "alpha", 1.0)
        self._guarantee = Minimum(batch.shape, GBR_DEFICIT_SCALE, GBR_MAX_MARGIN)
        self._min_share = Minimum(batch.shape, SHARE_DEFICIT_SCALE)
        self._limit, self._max_share = Maximum(batch.shape), Maximum(batch.shape)
        self._delivered, self._served, self._resource = np.zeros((3, *batch.shape))
        self._frames = 1.0

    def _update_tokens(self, batch: Problem) -> None:
        elapsed = float(batch.elapsed_frames[0, 0])
        delivered, share = last_frame(batch, self._served, self._resource)
        self._frames += elapsed
        self._delivered += delivered
        rate, least, most = batch.guaranteed_rate, batch.min_share, batch.max_share
        if rate.any():
            self._guarantee.update(in_frames(elapsed * rate - delivered, rate), elapsed, in_frames(batch.backlog, rate))
        if (batch.limit_rate < np.inf).any():
            self._limit.update(delivered / batch.limit_rate - elapsed, elapsed)
        if least.any():
            # A queue in outage is waiting too.
            wanted = group_sums(batch, batch.backlog / np.maximum(batch.quality, 1e-9)) / batch.total
            deficit = elapsed * least - group_sums(batch, share)
            self._min_share.update(in_frames(deficit, least), elapsed, in_frames(wanted, least))
        if (most < 1).any():
            self._max_share.update(group_sums(batch, share) * (most < 1) / most - elapsed, elapsed)

    def _set_multipliers(self, batch: Problem) -> None:
        """The priority is quality x exp(`_log_factor`) + `_group_multiplier`."""
        log_mean = np.log(np.maximum(self._delivered / self._frames, LEAST_RATE))
        fair = np.log(batch.weight) - self._alpha * log_mean
        self._log_factor = fair + self._alpha * (self._guarantee.value - self._limit.value)
        self._group_multiplier = self._min_share.value - self._max_share.value
        if self._group_multiplier.any():  # its unit is the mean priority of the users who are served
            log_part = (
                fair + self._alpha * (self._guarantee.integral - self._limit.integral) + log_mean - np.log(batch.total)
            )
            log_part = np.where(self._delivered > 0, log_part, -LARGEST_EXPONENT)
            self._log_factor -= np.logaddexp.reduce(log_part, axis=1, keepdims=True)

    def _linear_priority(self, quality: Floats) -> Floats:
        return np.asarray(quality * np.exp(np.minimum(self._log_factor, LARGEST_EXPONENT)) + self._group_multiplier)

    def _is_paced(self, batch: Problem) -> NDArray[np.bool_]:
        """Whose grant in one frame is capped, because a token lifts them above the others."""
        return np.asarray(self._guarantee.value > 0)

    def _eligible(self, batch: Problem) -> Problem:
        """The problem without the data that may not be sent now, and without the subbands of negative priority."""
        guarantee, quality = self._guarantee, batch.subband_quality
        at_once = batch.guaranteed_rate * (np.maximum(guarantee.deficit, 0) + MAX_OVERSHOOT * guarantee.age_frames)
        backlog = np.where(self._is_paced(batch), np.minimum(batch.backlog, at_once), batch.backlog)
        backlog = np.minimum(backlog, batch.limit_rate * np.maximum(self._limit.allowance, 1e-9))
        backlog[(self._limit.allowance <= 0) | (self._max_share.allowance <= 0)] = 0
        if (self._group_multiplier < 0).any():
            is_wanted = (self._linear_priority(quality.transpose(2, 0, 1)) > 0) | (self._group_multiplier >= 0)
            quality = quality * is_wanted.transpose(1, 2, 0)
        return narrowed(batch, quality, backlog)

    def solve(self, problem: Problem) -> Floats:
        batch = problem._as_batch()
        if self._frames:
            self._update_tokens(batch)
        else:
            self._begin(batch)
        self._set_multipliers(batch)
        answer = super().solve(self._eligible(batch))
        grid = answer if answer.ndim == 3 else spread(answer, batch.subband_size)
        self._served, self._resource = batch.served_by_grid(grid), grid.sum(axis=2)
        return np.asarray(answer.reshape(*problem.shape, *answer.shape[2:]))

    def _serves_whole_queues(self, problem: Problem) -> bool:
        return False  # or the frame loop would take its deficit cut around `solve`

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        """The logarithm of the priority. Tokens grow without end where the guarantees cannot be kept."""
        plain = logarithm(quality) + self._log_factor
        if not self._group_multiplier.any():
            return np.asarray(plain)
        return np.where((self._group_multiplier == 0) | (plain > 30), plain, logarithm(self._linear_priority(quality)))

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        return priority, Fall(BY_LOG, self._alpha, np.maximum(self._delivered, LEAST_RATE))
