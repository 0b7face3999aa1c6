"""The compiled parts of the dual solver: the subgradient pass over the resources, and a linear solve.

A *resource* k is one subband (RBG) of one slot. At given multipliers, user i has the metric

    m(i, k) = price(i) x efficiency(i, k) + price(group of i)

on it, and leaving it idle has the metric 0. The dual function holds the sum of size(k) x max m(i, k). The pass
smooths that maximum: it shares each resource in proportion to exp(m / smoothing). What each user then receives is
the gradient of the smoothed sum, and tends to a subgradient of the exact one as the smoothing falls.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.kernels.frame import Floats, Integers
from allocators.plumbing.jit import kernel

# A user whose share would be below exp(-NEGLIGIBLE) = 0.03% of the best user's gets nothing. A larger value makes the
# gradient smoother and a pass slower. The bound does not depend on it, because it uses the exact maximum.
NEGLIGIBLE = 8.0


class PassSums:
    """Sums over the resources of one pass. The multipliers are the users', and then the groups'."""

    def __init__(self, multipliers: int) -> None:
        self._candidate, self._scratch = np.empty(multipliers + 1, np.uint64), np.empty((2, multipliers))
        self.received = np.zeros(multipliers)
        """Each user's data, and then each group's resource."""
        self.half_hessian = np.zeros((multipliers, multipliers))
        """Added to its transpose, this is the smoothing times the derivatives of `received` by the multipliers."""
        self.best_metric = 0.0
        """The sum of size x the largest metric, without smoothing."""

    def clear(self) -> None:
        self.received.fill(0)
        self.half_hessian.fill(0)
        self.best_metric = 0.0

    def add(
        self, levels: NDArray[Any], efficiency: Floats, size: Floats, price: Floats, group: Integers, smoothing: float
    ) -> None:
        """Add some resources.

        Args:
            levels: indices into `efficiency`, of shape (frames, subbands, users).
            efficiency: bits per resource unit (RE) at each level.
            size: of each resource, of shape (frames, subbands).
            price: the users' multipliers, and then the groups'.
            group: for each user, the index of its group's multiplier in `price`. Empty if no group has one.
            smoothing: in the unit of the metric.
        """
        arrays = self.received, self.half_hessian, self._scratch, self._candidate
        self.best_metric += _add_resources(levels, efficiency, size, price, group, smoothing, *arrays)


@kernel
def _add_resources(
    levels: NDArray[Any],
    efficiency: Floats,
    size: Floats,
    price: Floats,
    group: Integers,
    smoothing: float,
    received: Floats,
    hessian: Floats,
    scratch: Floats,
    candidate: NDArray[np.uint64],
) -> float:
    frames, subbands, users = levels.shape
    metric, share = scratch[0], scratch[1]
    has_groups, margin, best_sum = len(group) > 0, NEGLIGIBLE * smoothing, 0.0
    for frame in range(frames):
        for subband in range(subbands):
            resource, best = size[frame, subband], 0.0
            for user in range(users):
                metric[user] = price[user] * efficiency[levels[frame, subband, user]]
                if has_groups:
                    metric[user] += price[group[user]]
                best = metric[user] if metric[user] > best else best
            best_sum += resource * best
            candidates = np.uint64(0)  # unsigned, so that no index is tested for being negative
            for user in range(users):
                candidate[candidates] = user
                candidates += np.uint64(metric[user] > best - margin)
            if candidates == 1 and best > margin:  # most resources, once the smoothing is small
                received[candidate[0]] += resource * efficiency[levels[frame, subband, candidate[0]]]
                if has_groups:
                    received[group[candidate[0]]] += resource
                continue
            weights = math.exp(-best / smoothing) if best <= margin else 0.0  # that of staying idle
            for place in range(candidates):
                share[place] = math.exp((metric[candidate[place]] - best) / smoothing)
                weights += share[place]
            for place in range(candidates):
                user = candidate[place]
                rate = efficiency[levels[frame, subband, user]]
                share[place] /= weights
                given = resource * share[place]
                received[user] += given * rate
                # From here on, `metric` holds share x rate of the candidates so far.
                metric[user] = share[place] * rate
                hessian[user, user] += 0.5 * given * rate * (rate - metric[user])
                for earlier in range(place):
                    hessian[user, candidate[earlier]] -= given * rate * metric[candidate[earlier]]
            if not has_groups:
                continue
            for place in range(candidates):
                user, given = candidate[place], resource * share[place]
                received[group[user]] += given
                hessian[group[user], user] += resource * metric[user]
                hessian[group[user], group[user]] += 0.5 * given
                for other in range(candidates):
                    hessian[group[user], candidate[other]] -= given * metric[candidate[other]]
                    hessian[group[user], group[candidate[other]]] -= 0.5 * given * share[other]
    return best_sum


@kernel
def solve_in_place(matrix: Floats, side: Floats) -> None:
    """Replace `side` by the x with matrix x = side, by Gaussian elimination. `matrix` is overwritten.

    Nothing pivots, so the matrix must be close to positive definite. LAPACK is not used because its
    last bits depend on its number of threads, and results must not.
    """
    count = len(matrix)
    for pivot in range(count):
        for row in range(pivot + 1, count):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            if factor != 0:
                for column in range(pivot + 1, count):
                    matrix[row, column] -= factor * matrix[pivot, column]
                side[row] -= factor * side[pivot]
    for row in range(count - 1, -1, -1):
        for column in range(row + 1, count):
            side[row] -= matrix[row, column] * side[column]
        side[row] /= matrix[row, row]
