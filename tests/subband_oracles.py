"""Answers for problems with subbands that owe nothing to the product: CVXPY, weak duality and exact search."""

import warnings

import cvxpy as cp
import numpy as np

from allocators import Logarithmic, Problem

LTE = np.array([0, 0.1523, 0.2344, 0.377, 0.6016, 0.877, 1.1758, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023])
LTE = np.append(LTE, [4.5234, 5.1152, 5.5547])


def faded_batch(problems, users, subbands, window=5, load=3, utility=Logarithmic, size=1, seed=0, levels=LTE):
    """Rayleigh subbands with CQI ties, outages and empty queues. `load` is None for full buffers."""
    rng, shape = np.random.default_rng(seed), (problems, users)
    mean_sinr = 10 ** (rng.uniform(0, 28, shape) / 10)
    sinr = mean_sinr[..., None] * rng.exponential(size=(*shape, subbands))
    quality = levels[np.searchsorted(5.5294 * (2 ** levels[1:] - 1), sinr)] / levels[-1]
    fair_share = np.mean(size) * subbands / users * np.minimum(np.log2(1 + mean_sinr / 2.5) / levels[-1], 1)
    average = fair_share * rng.uniform(0.7, 1.4, shape)
    backlog = None if load is None else rng.exponential(load * average) * (rng.random(shape) < 0.8)
    return Problem.from_subbands(
        quality, size, backlog=backlog, average_rate=average, utility=utility((window - 1) * average)
    )


def cvxpy_optimum(quality, size, backlog, utility_of):
    """`utility_of` maps the CVXPY vector of amounts served to their summed utility."""
    grid = cp.Variable(quality.shape, nonneg=True)
    served = cp.minimum(cp.sum(cp.multiply(quality, grid), axis=1), np.minimum(backlog, 1 + quality @ size))
    with warnings.catch_warnings(action="ignore"):
        return cp.Problem(cp.Maximize(utility_of(served)), [cp.sum(grid, axis=0) <= size]).solve(solver=cp.CLARABEL)


def duality_gap(batch, grid):
    """For the weighted logarithm. Any prices give an upper bound; these are the least that fit the grid."""
    quality, offset, weight, backlog = batch.subband_quality, batch.utility.offset, batch.weight, batch.backlog
    served = np.minimum((quality * grid).sum(axis=2), backlog)
    price = np.where(served < backlog * (1 - 1e-11), weight / (offset + served), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(batch.users):
            best = (price[..., None] * quality).max(axis=1, keepdims=True)
            price = np.maximum(price, np.where(grid > 1e-12, best / quality, 0).max(axis=2))
        wanted = np.clip(weight / price - offset, 0, np.minimum(backlog, quality @ batch.subband_size))
    upper = (weight * np.log(offset + wanted) - price * wanted).sum(axis=1)
    upper += (price[..., None] * quality).max(axis=1) @ batch.subband_size
    return upper - (weight * np.log(offset + served)).sum(axis=1)


def best_whole_utilities(batch):
    """A dynamic programme over the subsets of subbands, for all problems at once."""
    subsets = np.arange(2**batch.subbands)
    members = (subsets[:, None] >> np.arange(batch.subbands)) & 1
    carried = np.einsum("puk,sk->spu", batch.subband_quality, members * batch.subband_size)
    values = batch.utility.value(np.minimum(carried, batch.backlog))
    best = values[..., 0]
    for user in range(1, batch.users):
        own = np.ascontiguousarray(values[..., user])
        best = np.array(
            [
                (best[whole ^ (parts := subsets[subsets & whole == subsets])] + own[parts]).max(axis=0)
                for whole in subsets
            ]
        )
    return best[-1]
