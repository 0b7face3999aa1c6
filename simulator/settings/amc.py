"""Adaptive modulation and coding: which efficiency an SINR supports."""

import math
from dataclasses import dataclass
from itertools import pairwise

MAX_MODES = 255
CQI_BIT_ERROR_RATE = 5e-5
SHANNON_GAP = -math.log(5 * CQI_BIT_ERROR_RATE) / 1.5
LARGEST_DIP = 0.02  # a larger one is more likely a slip of the pen


@dataclass(frozen=True)
class AmcTable:
    """The modes of the ideal link, from the slowest up. Below the first threshold a user is in outage.

    Args:
        min_sinr_db: the least SINR of each mode; it must rise.
        efficiency: bits per resource unit in each mode. It may dip by 2% at most, as NR's MCS table does.
    """

    min_sinr_db: tuple[float, ...]
    """The least SINR of each mode."""
    efficiency: tuple[float, ...]
    """Bits per resource unit."""

    def __post_init__(self) -> None:
        if not 1 <= len(self.efficiency) == len(self.min_sinr_db) <= MAX_MODES:
            raise ValueError(f"an AMC table needs 1 to {MAX_MODES} modes, each with a threshold")
        for threshold_db, efficiency in zip(self.min_sinr_db, self.efficiency, strict=True):
            if not (abs(threshold_db) <= 1000 and 1e-9 <= efficiency <= 1e9):
                raise ValueError(
                    f"a mode needs a finite threshold and a positive efficiency, "
                    f"got {threshold_db:g} dB and {efficiency:g}"
                )
        for (low_db, slow), (high_db, fast) in pairwise(zip(self.min_sinr_db, self.efficiency, strict=True)):
            if high_db <= low_db or fast < slow * (1 - LARGEST_DIP):
                raise ValueError(
                    f"thresholds must rise and efficiencies must not fall, "
                    f"but {slow:g} at {low_db:g} dB is followed by {fast:g} at {high_db:g} dB"
                )


def threshold_db_for(efficiency: float) -> float:
    """3GPP sets no thresholds. Like ns-3's LTE module, solve efficiency = log2(1 + SINR / gap)."""
    return 10 * math.log10(SHANNON_GAP * (2**efficiency - 1))


def _from_cqi(*efficiency: float) -> AmcTable:
    return AmcTable(tuple(map(threshold_db_for, efficiency)), efficiency)


# fmt: off
AMC_TABLES = {
    # Table II of the paper
    "paper": AmcTable((5, 8, 10.5, 14, 16, 18, 20), (1, 1.5, 2, 3, 3, 4, 4.5)),
    # 3GPP TS 36.213, Table 7.2.3-1 (64QAM)
    "lte": _from_cqi(0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141,
                     2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547),
    # 3GPP TS 38.214, Table 5.2.2.1-3 (256QAM)
    "nr": _from_cqi(0.1523, 0.3770, 0.8770, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223,
                    3.9023, 4.5234, 5.1152, 5.5547, 6.2266, 6.9141, 7.4063),
}
# fmt: on
