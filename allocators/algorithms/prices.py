"""Judging a grid by prices, in plain NumPy and without the solver.

A fluid allocation is optimal exactly if each user has a price for data such that

1. a user who could take more pays at least its marginal utility, and nobody pays more than that;
2. whoever holds some of a subband offers the most for it, in price x quality;
3. a subband with a positive offer is used up, and a user with a positive price wastes nothing.

The least prices that satisfy the first half of 1, and 2, follow from raising each holder's price to
match the best offer, again and again. If they break a rule, so do all higher ones.
"""

from typing import NamedTuple

import numpy as np

from allocators.kernels.frame import Floats, Integers
from allocators.problem import Problem


class Verdicts(NamedTuple):
    """For each problem of a batch, a move that would gain; -1 where there is no such user."""

    giver: Integers
    receiver: Integers


def judge_by_prices(batch: Problem, grids: Floats, tolerance: float) -> Verdicts:
    """Prices are kept as logarithms, so -inf is a price of 0."""
    utility, quality, size = batch.utility, batch.subband_quality, batch.subband_size
    carried, reach = (quality * grids).sum(axis=2), batch.quality * batch.total
    served, slack = np.minimum(carried, batch.backlog), tolerance * reach

    def log_marginal(at: Floats) -> Floats:
        at = np.clip(at, 0, np.minimum(batch.backlog, reach))
        return np.clip(np.log(batch.weight) + utility._log_marginal(utility.offset + at), -1e300, 1e300)

    wants = batch.active & (carried < batch.backlog * (1 - tolerance))
    price = np.where(wants, log_marginal(served + slack), -np.inf)
    highest_price = np.where(carried > batch.backlog + slack, -np.inf, log_marginal(served - slack))
    holds = grids > tolerance * np.minimum(size, (batch.backlog[..., None] + 1e-300) / quality)
    carries_nothing = (quality == 0) | (batch.backlog == 0)[..., None]
    useless = carries_nothing & (grids > tolerance * size)
    holds &= ~carries_nothing

    log_quality, rows = np.log(quality), np.arange(len(grids))
    origin = np.broadcast_to(np.arange(batch.users), batch.shape)  # whose marginal a price goes back to
    for _ in range(batch.users + 1):  # prices that still rise after this go round in a circle
        offers = price[..., None] + log_quality
        best_offer, best_origin = offers.max(axis=1), np.take_along_axis(origin, offers.argmax(axis=1), axis=1)
        matching = np.where(holds, best_offer[:, None] - log_quality, -np.inf)
        needed = matching.max(axis=2)
        rises = needed - tolerance - 1e-15 * np.abs(needed) > price
        if not rises.any():
            break
        price = np.where(rises, needed - tolerance / 2, price)
        origin = np.where(rises, np.take_along_axis(best_origin, matching.argmax(axis=2), axis=1), origin)

    offered = best_offer > -np.inf
    idle = offered & (size - grids.sum(axis=1) > tolerance * batch.total)
    overpays = holds.any(axis=2) & (price - tolerance - 1e-15 * np.abs(price) > highest_price)
    giver, receiver = np.full((2, len(grids)), -1)
    for at_fault, gains in (
        (rises, np.broadcast_to(np.arange(batch.users), batch.shape)),
        (overpays, origin),
        (
            (useless & offered[:, None]).any(axis=2),
            np.take_along_axis(best_origin, (useless & offered[:, None]).argmax(axis=2), axis=1),
        ),
    ):
        user, found = at_fault.argmax(axis=1), at_fault.any(axis=1)
        giver, receiver = np.where(found, user, giver), np.where(found, gains[rows, user], receiver)
    has_idle = idle.any(axis=1)
    return Verdicts(np.where(has_idle, -1, giver), np.where(has_idle, best_origin[rows, idle.argmax(axis=1)], receiver))
