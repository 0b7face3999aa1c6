"""One scheme for all that a user gets in a frame: which to choose, and what to promise the scheduler beforehand."""

import math

import numpy as np

from allocators.backend import Floats, direct_kernel, inlined
from simulator.decibels import Powers
from simulator.link.mcs import THRESHOLD_STEP_DB, McsTable
from simulator.records import Offer, sendable

RESOURCE, SINR = range(2)  # the columns of `parts`, a scratch table with a row for each subband and one to spare
NO_SCHEME = -1


@inlined
def gather(sinr: Powers, held: Floats, scale: float, parts: Floats) -> int:
    """List the resource and the scaled SINR of the subbands that a block lies on, and return their number."""
    count = np.uint64(0)
    for subband in range(len(held)):  # without a branch, which the CPU could not predict
        parts[count, RESOURCE], parts[count, SINR] = held[subband], scale * sinr[subband]
        count += np.uint64(held[subband] > 0)
    return np.int64(count)  # type: ignore[return-value]


@inlined
def effective_sinr(parts: Floats, count: int, beta: float) -> float:
    """EESM: -beta ln(mean exp(-SINR / beta)), all linear."""
    weakest = float(parts[0, SINR])
    if count == 1:
        return weakest
    for part in range(count):
        weakest = min(weakest, parts[part, SINR])
    weighted = resource = 0.0
    for part in range(count):  # counted from the weakest subband, so that nothing underflows
        weighted += parts[part, RESOURCE] * math.exp((weakest - parts[part, SINR]) / beta)
        resource += parts[part, RESOURCE]
    return weakest - beta * math.log(weighted / resource)


@inlined
def choose_scheme(parts: Floats, count: int, table: McsTable) -> int:
    """The most efficient scheme whose threshold the effective SINR reaches; NO_SCHEME if none does."""
    mean = resource = 0.0
    for part in range(count):
        mean += parts[part, RESOURCE] * parts[part, SINR]
        resource += parts[part, RESOURCE]
    mean /= resource  # the effective SINR is never above it
    for scheme in range(len(table.beta) - 1, -1, -1):
        needed = table.threshold[scheme] * (1 - 1e-5)  # single precision must not cost a promised scheme
        if needed <= mean and needed <= effective_sinr(parts, count, table.beta[scheme]):
            return scheme
    return NO_SCHEME


@inlined
def data_bits_of(size_bits: float, queue_bits: float) -> float:
    """What a transport block takes from a queue.

    A last fraction of a byte goes along, or a fluid allocator would chase it for ever.
    """
    return queue_bits if size_bits > queue_bits - 8 else sendable(size_bits, queue_bits)


@direct_kernel
def _promise(reported_steps: Floats, offset_db: Floats, by_step: Floats, offer: Offer) -> None:
    """Each subband's scheme for the reported SINR less the outer loop's offset.

    A user whose report supports the lowest scheme keeps it, or a large offset could never fall again.
    """
    room, efficiency, quality = offer.usable, offer.efficiency, offer.subband_quality
    rows, users, subbands = efficiency.shape
    last_step, per_top = len(by_step) - 1.0, 1 / by_step[-1]
    for row in range(rows):
        for user in range(users):
            lane = row * users + user
            offset_steps = offset_db[lane] / THRESHOLD_STEP_DB
            for subband in range(subbands):
                reported = reported_steps[lane, subband]
                step = min(max(reported - offset_steps, 1.0 if reported >= 1 else 0.0), last_step)
                efficiency[row, user, subband] = by_step[np.uint64(step)] * room[row, subband]
                quality[row, user, subband] = min(efficiency[row, user, subband] * per_top, 1.0)


class Promises:
    """Looks schemes up by the SINR, in steps that begin one step below the lowest threshold."""

    def __init__(self, table: McsTable) -> None:
        self._origin_db = table.threshold_db[0] - THRESHOLD_STEP_DB
        first_steps = np.rint((table.threshold_db - self._origin_db) / THRESHOLD_STEP_DB)
        schemes = np.searchsorted(first_steps, np.arange(first_steps[-1] + 1), side="right")
        self._efficiency_by_step = np.append(0, table.efficiency)[schemes]

    def learn(self, reported: Powers) -> None:
        self._reported_steps = (10 * np.log10(reported, dtype=float) - self._origin_db + 1e-5) / THRESHOLD_STEP_DB

    def fill(self, offset_db: Floats, offer: Offer) -> None:
        """From the latest report, and from `offer.usable`."""
        _promise.call(self._reported_steps, offset_db, self._efficiency_by_step, offer)
