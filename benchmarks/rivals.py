"""What a capable user would write without this library. All maximise sum ln(offset + served)."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

Floats = NDArray[np.float64]


class Arrays(NamedTuple):
    quality: Floats
    backlog: Floats
    offset: Floats
    total: float

    def row(self, index: int) -> "Arrays":
        return Arrays(self.quality[index], self.backlog[index], self.offset[index], self.total)


def cvxpy_solver(users: int) -> Callable[[Arrays], Floats]:
    """Parametrised, so that CVXPY compiles it once; in shares of the total, so that it is well scaled."""
    share, floor, cap = cp.Variable(users, nonneg=True), cp.Parameter(users), cp.Parameter(users)
    model = cp.Problem(cp.Maximize(cp.sum(cp.log(floor + share))), [share <= cap, cp.sum(share) <= 1])

    def solve(one: Arrays) -> Floats:
        floor.value, cap.value = one.offset / one.quality / one.total, one.backlog / one.quality / one.total
        model.solve(solver=cp.CLARABEL)
        return np.asarray(share.value * one.total)

    return solve


def breakpoint_search(batch: Arrays) -> Floats:
    """Sort the levels at which users start and stop, accumulate the demand, and interpolate."""
    floor, cap = batch.offset / batch.quality, batch.backlog / batch.quality
    levels = np.concatenate([floor, floor + cap], axis=1)
    order, rows = levels.argsort(axis=1), np.arange(len(levels))
    levels = np.take_along_axis(levels, order, axis=1)
    filling = np.where(order[:, :-1] < floor.shape[1], 1.0, -1.0).cumsum(axis=1)
    demand = (filling * np.diff(levels, axis=1)).cumsum(axis=1)
    last = np.minimum((demand < batch.total).sum(axis=1), demand.shape[1] - 1)
    level = levels[rows, last + 1] - (demand[rows, last] - batch.total) / filling[rows, last]
    return np.asarray(np.clip(level[:, None] - floor, 0, cap))


def brent_water_level(one: Arrays) -> Floats:
    floor, cap = one.offset / one.quality, one.backlog / one.quality
    if cap.sum() <= one.total:
        return cap

    def shares(level: float) -> Floats:
        return np.minimum(np.maximum(level - floor, 0), cap)

    return shares(brentq(lambda level: shares(level).sum() - one.total, floor.min(), (floor + cap).max()))


def proportional_fair_loop(rates: Floats, window: float) -> Floats:
    """Rates have shape (frames, runs, subchannels, users). No queues, no traffic, no metrics."""
    _, runs, subchannels, users = rates.shape
    average, metric = np.ones((runs, users)), np.empty(rates.shape[1:])
    first_user, first_rate = users * np.arange(runs)[:, None], users * np.arange(runs * subchannels)
    for frame in rates:
        winner = np.multiply(frame, 1 / average[:, None, :], out=metric).argmax(axis=2)
        won = frame.ravel()[first_rate + winner.ravel()]
        served = np.bincount((first_user + winner).ravel(), won, runs * users).reshape(runs, users)
        average += (served - average) / window
    return average
