"""The auction under contracts: a user's offer for a good also includes its group's premium on resource."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats, Integers
from allocators.plumbing.jit import allocating_kernel

NEGLIGIBLE = 20.0  # an offer whose share would be below exp(-NEGLIGIBLE) of the best one's gets nothing


class GroupSales(NamedTuple):
    """Sums over the goods sold so far. Each is shared in proportion to exp(offer / blur), with an idle offer of 0."""

    revenue: Floats  # two values: the best offers added up, and their smooth form, blur x ln sum exp(offer / blur)
    received: Floats  # each user's data, and then each group's resource
    response: Floats  # the derivatives of `received` by the prices, times the blur


def no_group_sales(prices: int) -> GroupSales:
    return GroupSales(np.zeros(2), np.zeros(prices), np.zeros((prices, prices)))


@allocating_kernel
def sell_to_groups(
    levels: NDArray[Any],
    efficiency: Floats,
    size: Floats,
    price: Floats,
    group: Integers,
    blur: float,
    sales: GroupSales,
) -> None:
    """`price` has each user's price of data, and then the premiums. `group` is the place of each user's premium."""
    frames, subbands, users = levels.shape
    revenue, received, response = sales
    offer, share, bidder = np.empty(users), np.empty(users), np.empty(users, np.int64)
    for frame in range(frames):
        for subband in range(subbands):
            level, best, bidders = levels[frame, subband], 0.0, 0
            for user in range(users):
                offer[user] = price[user] * efficiency[level[user]] + price[group[user]]
                best = max(best, offer[user])
            shares = math.exp(-best / blur) if best < NEGLIGIBLE * blur else 0.0
            for user in range(users):
                if offer[user] > best - NEGLIGIBLE * blur:
                    bidder[bidders], share[bidders] = user, math.exp((offer[user] - best) / blur)
                    shares += share[bidders]
                    bidders += 1
            revenue[0] += size[frame, subband] * best
            revenue[1] += size[frame, subband] * (best + blur * math.log(shares))
            for place in range(bidders):
                user, resource = bidder[place], size[frame, subband] * share[place] / shares
                rate = efficiency[level[user]]
                received[user] += resource * rate
                received[group[user]] += resource
                for other_place in range(bidders):
                    other = bidder[other_place]
                    change = resource * ((place == other_place) - share[other_place] / shares)
                    response[user, other] += change * rate * efficiency[level[other]]
                    response[user, group[other]] += change * rate
                    response[group[user], other] += change * efficiency[level[other]]
                    response[group[user], group[other]] += change
