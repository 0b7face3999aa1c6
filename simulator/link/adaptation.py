"""Link adaptation: the effective SINR of a transport block, its MCS, and the rates that the scheduler is offered."""

import math
from functools import partial

import numpy as np

from allocators.backend import Floats, direct_kernel, inlined
from simulator.common.records import Merge, Offer, Powers, sendable
from simulator.link.mcs import THRESHOLD_STEP_DB, McsTable, mcs_table
from simulator.settings.link import SHANNON_GAP, LinkSettings

RESOURCE, SINR = range(2)  # the columns of `parts`, a scratch table with a row for each subband and one to spare
NO_MCS = -1


@inlined
def list_subbands(sinr: Powers, held: Floats, scale: float, parts: Floats) -> int:
    """Fill `parts` with the REs and the scaled SINR of each subband of a transport block. Return their number.

    `sinr` (linear) and `held` (REs) are by (subbands).
    """
    count = np.uint64(0)
    for subband in range(len(held)):  # without a branch, which the CPU could not predict
        parts[count, RESOURCE], parts[count, SINR] = held[subband], scale * sinr[subband]
        count += np.uint64(held[subband] > 0)
    return np.int64(count)  # type: ignore[return-value]


@inlined
def effective_sinr(parts: Floats, count: int, beta: float) -> float:
    """The exponential effective SINR mapping (EESM) of the first `count` rows of `parts`.

        SINR_eff = -beta ln( sum_k n_k exp(-SINR_k / beta) / sum_k n_k ),

    with n_k REs at the linear SINR_k. It and its betas are from Lagen et al., arXiv 2001.10309.
    """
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
def choose_mcs(parts: Floats, count: int, table: McsTable) -> int:
    """The most efficient MCS whose threshold the effective SINR reaches; NO_MCS if none does."""
    mean = resource = 0.0
    for part in range(count):
        mean += parts[part, RESOURCE] * parts[part, SINR]
        resource += parts[part, RESOURCE]
    mean /= resource  # the effective SINR is never above it
    for mcs in range(len(table.beta) - 1, -1, -1):
        needed = table.threshold[mcs] * (1 - 1e-5)  # single precision must not cost the MCS that was offered
        if needed <= mean and needed <= effective_sinr(parts, count, table.beta[mcs]):
            return mcs
    return NO_MCS


@inlined
def data_bits_of(size_bits: float, queue_bits: float) -> float:
    """What a transport block takes from a queue.

    A last fraction of a byte goes along, or a fluid allocator would chase it for ever.
    """
    return queue_bits if size_bits > queue_bits - 8 else sendable(size_bits, queue_bits)


@direct_kernel
def _offer_rates(reported_steps: Floats, offset_db: Floats, by_step: Floats, layers: int, offer: Offer) -> None:
    """Each subband's MCS for the reported SINR less the OLLA's offset.

    A user whose report supports the lowest MCS keeps it, or a large offset could never fall again.
    """
    room, efficiency, quality = offer.usable, offer.efficiency, offer.subband_quality
    rows, users, subbands = efficiency.shape
    last_step, per_top = len(by_step) - 1.0, 1 / (layers * by_step[-1])
    for row in range(rows):
        for user in range(users):
            lane = row * users + user
            offset_steps, rank = offset_db[lane] / THRESHOLD_STEP_DB, offer.rank[row, user]
            for subband in range(subbands):
                reported = reported_steps[lane, subband]
                step = min(max(reported - offset_steps, 1.0 if reported >= 1 else 0.0), last_step)
                efficiency[row, user, subband] = rank * by_step[np.uint64(step)] * room[row, subband]
                quality[row, user, subband] = min(efficiency[row, user, subband] * per_top, 1.0)


class OfferedRates:
    """The bits per RE that the scheduler may expect on each subband, from the latest CSI report.

        efficiency = rank x usable share x efficiency of the best MCS for (reported SINR - OLLA offset)

    The MCS is looked up in a table over the SINR in dB, which begins one step below the lowest threshold.
    """

    def __init__(self, table: McsTable, layers: int) -> None:
        self._layers = layers
        self._origin_db = table.threshold_db[0] - THRESHOLD_STEP_DB
        first_steps = np.rint((table.threshold_db - self._origin_db) / THRESHOLD_STEP_DB)
        mcs = np.searchsorted(first_steps, np.arange(first_steps[-1] + 1), side="right")
        self._efficiency_by_step = np.append(0, table.efficiency)[mcs]

    def learn(self, reported: Powers) -> None:
        """Take in a report: the linear SINR by (lanes, subbands)."""
        self._reported_steps = (10 * np.log10(reported, dtype=float) - self._origin_db + 1e-5) / THRESHOLD_STEP_DB

    def fill(self, offset_db: Floats, offer: Offer) -> None:
        """Write the efficiencies and qualities of `offer`, from its `usable` and `rank` and each lane's OLLA offset."""
        _offer_rates.call(self._reported_steps, offset_db, self._efficiency_by_step, self._layers, offer)


# EESM lies between the weakest sample and the mean, and its beta is looked up this far along the way. Too high a guess
# overstates the SINR, and too low a one understates it. benchmarks/sampling.py measures the error that is left.
GUESS_TOWARDS_MEAN = 0.75
LEVELS_DB = np.arange(-10, 30, 0.25)  # beta is tabulated here, and constant beyond
_FIRST_DB, _STEPS_PER_DB = float(LEVELS_DB[0]), 4


def _by_capacity(samples: Powers) -> Powers:
    """The linear SINR whose capacity, log(1 + SINR / gap), is the mean of those of the samples on the first axis."""
    capacity = samples / SHANNON_GAP
    np.log1p(capacity, out=capacity)  # fresh memory for a second array would cost more than the logarithms
    return np.asarray(SHANNON_GAP * np.expm1(capacity.mean(axis=0)))


def _by_eesm(beta_by_level: Powers, samples: Powers) -> Powers:
    """EESM, with the beta of the MCS that the subband supports. A first guess of the result picks that MCS."""
    weakest = samples.min(axis=0)
    shortfall = weakest - samples  # counted from the weakest sample, so that the sum never underflows
    guess = weakest - GUESS_TOWARDS_MEAN * shortfall.mean(axis=0)
    step = (10 * np.log10(guess + 1e-30) - _FIRST_DB) * _STEPS_PER_DB
    beta = beta_by_level.take(step.astype(np.int32), mode="clip")
    shortfall /= beta
    np.maximum(shortfall, -50, out=shortfall)  # exp is slow where it underflows
    return np.asarray(weakest - beta * np.log(np.exp(shortfall, out=shortfall).mean(axis=0)))


def merge_for(link: LinkSettings) -> Merge:
    """The mapping from several samples of a subband's SINR to one: EESM, or the mean capacity on the ideal link.

    A subband is sent in one MCS, so its samples are merged as the decoder would merge them. This is done once, when
    the channel is drawn. Links, schedulers and bounds then all see the same SINR for each subband.
    """
    if not link.uses_mcs_table:
        return _by_capacity
    table = mcs_table(link.mcs_table)
    return partial(_by_eesm, np.interp(LEVELS_DB, table.threshold_db, table.beta).astype(np.float32))
