"""The NR modulation and coding schemes (MCS), and the block error rate (BLER) of each."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from allocators.backend import Floats, inlined
from simulator.settings.link import AMC_TABLES

# fmt: off
# Bits per symbol and code rate x 1024, from 3GPP TS 38.214, Tables 5.1.3.1-1 and 5.1.3.1-2, and EESM's beta,
# from Lagen et al., arXiv 2001.10309.
_MCS_TABLES = {
    1: (
        (2, 120, 1.6), (2, 157, 1.61), (2, 193, 1.63), (2, 251, 1.65), (2, 308, 1.67), (2, 379, 1.7), (2, 449, 1.73),
        (2, 526, 1.76), (2, 602, 1.79), (2, 679, 1.82), (4, 340, 3.97), (4, 378, 4.27), (4, 434, 4.71),
        (4, 490, 5.16), (4, 553, 5.66), (4, 616, 6.16), (4, 658, 6.5), (6, 438, 9.95), (6, 466, 10.97),
        (6, 517, 12.92), (6, 567, 14.96), (6, 616, 17.06), (6, 666, 19.33), (6, 719, 21.85), (6, 772, 24.51),
        (6, 822, 27.14), (6, 873, 29.94), (6, 910, 32.05), (6, 948, 34.28),
    ),
    2: (
        (2, 120, 1.6), (2, 193, 1.63), (2, 308, 1.67), (2, 449, 1.73), (2, 602, 1.79), (4, 378, 4.27), (4, 434, 4.71),
        (4, 490, 5.16), (4, 553, 5.66), (4, 616, 6.16), (4, 658, 6.5), (6, 466, 10.97), (6, 517, 12.92),
        (6, 567, 14.96), (6, 616, 17.06), (6, 666, 19.33), (6, 719, 21.85), (6, 772, 24.51), (6, 822, 27.14),
        (6, 873, 29.94), (8, 682.5, 56.48), (8, 711, 65.0), (8, 754, 78.58), (8, 797, 92.48), (8, 841, 106.27),
        (8, 885, 118.74), (8, 916.5, 126.36), (8, 948, 132.54),
    ),
}
# The SNR in dB for 10% block errors in AWGN, by efficiency. Up to 5.555 it comes from IMTAphy's turbo-code
# curves, and above from Sionna's LDPC curves. The last value is extrapolated.
_SNR_DB_AT_TEN_PERCENT = {
    0.152: -7.4, 0.234: -5.5, 0.377: -3.5, 0.602: -1.4, 0.877: 0.7, 1.176: 2.6, 1.477: 4.6, 1.914: 6.5, 2.406: 8.5,
    2.731: 10.5, 3.322: 12.4, 3.902: 14.3, 4.523: 16.1, 5.115: 18.0, 5.555: 20.0, 6.227: 21.3, 6.914: 23.3,
    7.406: 25.1,
}
# fmt: on
THRESHOLD_STEP_DB = 0.01  # thresholds are rounded to this, so that a table can be indexed by SINR
Q_INVERSE_OF_TEN_PERCENT = 1.2816


class McsTable(NamedTuple):
    """An MCS table, in order of efficiency. Each array has a value for each MCS."""

    efficiency: Floats
    """Bits per RE."""
    threshold_db: Floats
    """The SNR for 10% block errors."""
    threshold: Floats
    """The same, linear."""
    beta: Floats
    """The parameter of EESM."""


@cache
def mcs_table(number: int) -> McsTable:
    """Table 5.1.3.1-1 (64QAM) or 5.1.3.1-2 (256QAM) of 3GPP TS 38.214, for the number 1 or 2."""
    efficiency, beta = np.array(sorted((bits * rate / 1024, beta) for bits, rate, beta in _MCS_TABLES[number])).T.copy()
    threshold_db = np.interp(efficiency, list(_SNR_DB_AT_TEN_PERCENT), list(_SNR_DB_AT_TEN_PERCENT.values()))
    threshold_db = np.rint(threshold_db / THRESHOLD_STEP_DB) * THRESHOLD_STEP_DB
    return McsTable(efficiency, threshold_db, 10 ** (threshold_db / 10), beta)


@cache
def cqi_thresholds(number: int) -> Floats:
    """The linear SNR for 10% block errors at CQI 1 to 15, in the CQI table that goes with this MCS table.

    That is Table 5.2.2.1-2 (64QAM) or 5.2.2.1-3 (256QAM) of 3GPP TS 38.214. The first is also LTE's.
    """
    efficiency = np.round(AMC_TABLES["lte" if number == 1 else "nr"].efficiency, 3)
    threshold_db = np.interp(efficiency, list(_SNR_DB_AT_TEN_PERCENT), list(_SNR_DB_AT_TEN_PERCENT.values()))
    return np.asarray(10 ** (np.round(threshold_db, 1) / 10) * (1 - 1e-5))  # single precision must not cost a step


@inlined
def error_probability(margin_db: float, block_bits: float) -> float:
    """The BLER of a transport block whose SINR is `margin_db` above its MCS's threshold. It is our own fit.

        BLER = Q(1.2816 (2 margin / width + 1))

    The width is the span from 90% to 10%: 1 dB at 500 bits, 0.55 dB at 2000 and 0.4 dB at 6000, linear in ln bits
    between them.
    """
    if abs(margin_db) > 4:  # Q is then within 1e-18 of 0 or 1
        return 1.0 if margin_db < 0 else 0.0
    bits = min(max(block_bits, 500.0), 6000.0)
    if bits < 2000:
        width_db = 1 - 0.45 * math.log(bits / 500) / math.log(4)
    else:
        width_db = 0.55 - 0.15 * math.log(bits / 2000) / math.log(3)
    return 0.5 * math.erfc(Q_INVERSE_OF_TEN_PERCENT * (2 * margin_db / width_db + 1) / math.sqrt(2))
