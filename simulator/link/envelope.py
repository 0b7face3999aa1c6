"""A link's envelope: an efficiency for each subband, which the link's deliveries cannot beat.

Bounds are computed on it, because its bits add up over subbands and slots. docs/background/bounds.md has the proof.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, kernel
from simulator.common.records import from_db
from simulator.link.mcs import McsTable, error_probability, mcs_table

Levels = NDArray[Any]
"""Unsigned indices into `Envelope.efficiency`."""

# The upper half of a single-precision number rises with it, in steps below 0.8%. These span -36 to 33 dB.
FIRST_CODE, LAST_CODE = (int(np.float32(sinr).view(np.uint32)) >> 16 for sinr in (2.0**-12, 2.0**11))
MARGINS_DB = np.linspace(-4, 4, 1601)  # outside them, a block always fails or always passes
ROUNDING = 1e-4  # a link may choose an MCS 1e-5 below its threshold


class Envelope:
    """The envelope of a link whose conditions are its modes: exactly the efficiency of each mode."""

    is_exact = True
    """Whether the link can deliver all that the envelope allows."""
    dtype: type = np.uint8

    def __init__(self, efficiency: Floats) -> None:
        self._efficiency = efficiency

    @cached_property
    def efficiency(self) -> Floats:
        """Bits per RE at each level."""
        return self._efficiency

    def levels(self, conditions: NDArray[Any]) -> Levels:
        """The index into `efficiency` for each of the link's conditions. Their last axis is the subband."""
        return conditions


def _curves(table: McsTable, sinr: Floats) -> Floats:
    """By (SINR, MCSs): concave curves from 0, each of which is 1 at its MCS's threshold."""
    return np.asarray(np.expm1(-sinr / table.beta) / np.expm1(-table.threshold / table.beta))


def factor_for_chance_successes(table: McsTable, attempts: int) -> Floats:
    """For each MCS, the least factor kappa on its curve that covers the blocks which are decoded below their threshold.

    Each attempt has a random draw of its own, even one that adds nothing to the combined SINR. Let the channel choose
    the combined SINR of each attempt, to maximise P(block decoded) - kappa E[curve at the last attempt made]. Backward
    induction from the last attempt gives that maximum, and bisection finds the kappa at which it is 0.
    """
    # Between two margins, take the success probability of the upper one at the best block size, and the lower's curve.
    upper_db = MARGINS_DB + (MARGINS_DB[1] - MARGINS_DB[0])
    fails = error_probability.py_func  # type: ignore[attr-defined]  # only kernels can call the compiled one
    passes = 1 - np.array([[min(fails(db, 0.0), fails(db, np.inf))] for db in upper_db])
    curves = _curves(table, from_db(MARGINS_DB)[:, None] * table.threshold)
    low, high = np.ones(len(table.beta)), np.full(len(table.beta), 2.0)
    for _ in range(14):
        factor = (low + high) / 2
        price = factor * curves
        profit = -price  # by the margin reached so far
        for _ in range(attempts):
            if_chosen = passes * (1 - price) + (1 - passes) * profit
            profit = np.maximum.accumulate(if_chosen[::-1])[::-1]  # the combined SINR can only rise
        low, high = np.where(profit[0] > 0, factor, low), np.where(profit[0] > 0, high, factor)
    return high


@cache
def _efficiency_by_level(table_number: int, attempts: int) -> Floats:
    """Each level has the value at its upper edge. After them comes one for the top MCS."""
    table = mcs_table(table_number)
    upper_edges = (np.arange(FIRST_CODE + 1, LAST_CODE + 1, dtype=np.uint32) << 16).view(np.float32)
    height = table.efficiency * (factor_for_chance_successes(table, attempts) if attempts else 1.0) * (1 + ROUNDING)
    highest = (height * _curves(table, np.append(upper_edges, np.inf)[:, None])).max(axis=1)
    return np.append(highest, table.efficiency[-1])


@kernel
def _find_levels(sinr_bits: NDArray[np.uint32], efficiency: Floats, levels: Levels) -> None:
    """The arrays are (users, subbands)."""
    top_level, subbands = len(efficiency) - 1, levels.shape[1]
    for user in range(len(levels)):
        total = 0.0
        for subband in range(subbands):
            code = int(np.int64(sinr_bits[user, subband] >> 16))
            levels[user, subband] = min(max(code, FIRST_CODE), LAST_CODE) - FIRST_CODE
            total += efficiency[levels[user, subband]]
        if total > subbands * efficiency[top_level]:  # no block carries more than the top MCS
            for subband in range(subbands):
                levels[user, subband] = top_level


class McsEnvelope(Envelope):
    """The envelope of a link that sends each transport block in one MCS, and judges it by EESM. It is our own.

        g(SINR) = max over the MCSs of kappa x efficiency x (1 - exp(-SINR / beta)) / (1 - exp(-threshold / beta))

    The link's conditions are the linear SINR, and g is in bits per RE.

    Args:
        table_number: of the MCS table.
        attempts: the most HARQ attempts of a block; 0 on a link without errors, where kappa is 1.
    """

    is_exact = False
    dtype = np.uint16

    def __init__(self, table_number: int, attempts: int) -> None:
        self._table_number, self._attempts = table_number, attempts

    @cached_property
    def efficiency(self) -> Floats:
        return _efficiency_by_level(self._table_number, self._attempts)

    def levels(self, conditions: NDArray[Any]) -> Levels:
        sinr = np.ascontiguousarray(conditions, np.float32)
        levels, subbands = np.empty(sinr.shape, np.uint16), sinr.shape[-1]
        _find_levels(sinr.view(np.uint32).reshape(-1, subbands), self.efficiency, levels.reshape(-1, subbands))
        return levels
