"""The loops behind the long-run ceiling: selling goods at given prices, and moving the prices."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats
from allocators.plumbing.jit import allocating_kernel, kernel

LARGEST_FALL = 3.0  # of all ln prices in one step
NEGLIGIBLE = 8.0  # an offer whose share would be below exp(-NEGLIGIBLE) of the best one's gets nothing


class Sales(NamedTuple):
    """Sums over the goods sold so far. Each is shared in proportion to offer ^ sharpness."""

    revenue: Floats  # one value: the best offers added up
    received: Floats  # data, for each user
    contested: Floats  # (users, users): what the first receives, weighted by the second's share of each good
    sensitivity: Floats  # the derivative of `received` by the sharpness
    closest: Floats  # ln of the user's best offer relative to the winner's


def no_sales(users: int) -> Sales:
    return Sales(np.zeros(1), np.zeros(users), np.zeros((users, users)), np.zeros(users), np.full(users, -np.inf))


@allocating_kernel
def sell(
    levels: NDArray[Any], efficiency: Floats, size: Floats, log_price: Floats, sharpness: float, sales: Sales
) -> None:
    """Add goods to `sales`. `levels` is (frames, subbands, users), and `size` (frames, subbands)."""
    frames, subbands, users = levels.shape
    received, contested, sensitivity, closest = sales.received, sales.contested, sales.sensitivity, sales.closest
    log_efficiency, price = np.empty(len(efficiency)), np.empty(users)
    for level in range(len(efficiency)):
        log_efficiency[level] = math.log(efficiency[level]) if efficiency[level] > 0 else -np.inf
    for user in range(users):
        price[user] = math.exp(log_price[user])
    offer, share, bidder = np.empty(users), np.empty(users), np.empty(users + 1, np.uint64)
    margin, revenue = NEGLIGIBLE / sharpness, 0.0
    for frame in range(frames):
        for subband in range(subbands):
            best = -np.inf
            for user in range(users):
                offer[user] = log_price[user] + log_efficiency[levels[frame, subband, user]]
                best = offer[user] if offer[user] > best else best
            if best == -np.inf:
                continue
            for user in range(users):
                behind = offer[user] - best
                closest[user] = behind if behind > closest[user] else closest[user]
            bidders = np.uint64(0)
            for user in range(users):
                bidder[bidders] = user
                bidders += np.uint64(offer[user] > best - margin)
            if bidders == 1:
                data = size[frame, subband] * efficiency[levels[frame, subband, bidder[0]]]
                received[bidder[0]] += data
                revenue += data * price[bidder[0]]
                continue
            shares = mean_behind = 0.0
            for place in range(bidders):
                behind = offer[bidder[place]] - best
                share[place] = math.exp(sharpness * behind)
                shares += share[place]
                mean_behind += share[place] * behind
            revenue += size[frame, subband] * math.exp(best)
            for place in range(bidders):
                share[place] /= shares
            for place in range(bidders):
                buyer = bidder[place]
                data = size[frame, subband] * efficiency[levels[frame, subband, buyer]] * share[place]
                received[buyer] += data
                sensitivity[buyer] += data * (offer[buyer] - best - mean_behind / shares)
                for other in range(bidders):
                    contested[buyer, bidder[other]] += data * share[other]
    sales.revenue[0] += revenue


@kernel
def solve_in_place(matrix: Floats, sides: Floats) -> None:
    """Solve matrix x = side for each row of `sides`, in place. Nothing pivots.

    So the diagonal must dominate, or the matrix be positive definite.
    LAPACK's last bits depend on its number of threads, and results must not.
    """
    count = len(matrix)
    for pivot in range(count):
        for row in range(pivot + 1, count):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            if factor != 0:
                for column in range(pivot + 1, count):
                    matrix[row, column] -= factor * matrix[pivot, column]
                for side in range(len(sides)):
                    sides[side, row] -= factor * sides[side, pivot]
    for side in range(len(sides)):
        for row in range(count - 1, -1, -1):
            for column in range(row + 1, count):
                sides[side, row] -= matrix[row, column] * sides[side, column]
            sides[side, row] /= matrix[row, row]


@kernel
def common_shift(log_price: Floats, log_weight: Floats, log_cap: Floats, alpha: float, received: Floats) -> float:
    """The change in every ln price after which demand and what was received are worth the same."""
    users, shift = len(log_price), np.inf
    for _ in range(users + 1):  # each round but the last finds more users at their caps
        unspent, largest, wanted = 0.0, -np.inf, 0.0  # the others want wanted x exp(largest - shift / alpha)
        for user in range(users):
            unspent += math.exp(log_price[user]) * received[user]
            log_wanted = (log_weight[user] - log_price[user]) / alpha
            if log_wanted - shift / alpha >= log_cap[user]:
                unspent -= math.exp(log_price[user] + log_cap[user])
            else:
                term = log_price[user] + log_wanted
                wanted = wanted * math.exp(min(largest - term, 0.0)) + math.exp(min(term - largest, 0.0))
                largest = max(largest, term)
        if wanted == 0:  # there is enough for everybody, and prices head for 0
            return -LARGEST_FALL
        lower = alpha * (largest + math.log(wanted / unspent))
        if not lower < shift:
            break
        shift = lower
    return max(shift, -LARGEST_FALL) if shift < np.inf else 0.0


@allocating_kernel
def newton_steps(
    sales: Sales, log_demand: Floats, log_cap: Floats, elasticity: Floats, sharpness: float, radius: float
) -> Floats:
    """Two changes of the ln prices: one that gives users their demand, and one that offsets an infinite sharpness."""
    users = len(log_demand)
    jacobian, sides = np.empty((users, users)), np.empty((2, users))
    for user in range(users):
        scale, own = 0.0, elasticity[user] + 1e-6
        if sales.received[user] > 0:
            scale, excess = sharpness / sales.received[user], math.log(sales.received[user]) - log_demand[user]
        elif sales.closest[user] > -np.inf:  # outbid everywhere: estimate the share that was neglected
            own, excess = own + sharpness, sharpness * sales.closest[user] + log_cap[user] - 3 - log_demand[user]
        else:  # a sample may hold nothing that this user can use
            excess = 0.0
        for other in range(users):
            jacobian[user, other] = -scale * sales.contested[user, other]
            own += scale * sales.contested[user, other]
        jacobian[user, user] += own + min(abs(excess), 1.0) * sharpness / radius
        sides[0, user], sides[1, user] = -excess, -scale * sales.sensitivity[user]
    solve_in_place(jacobian, sides)
    return sides
