"""The section `link` of a scenario, and the AMC tables of the ideal link."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

from pydantic import BeforeValidator, Field

from simulator.settings.sections import Real, Section, SettingError, Whole, one_of

MOST_LAYERS = 4  # of one codeword
LONGEST_LAG_FRAMES = 200  # each frame of a lag keeps a report or a block for every user


def whole_frames(time_s: float, frame_s: float) -> int:
    """The nearest number of frames, with halves rounded up."""
    return int(time_s / frame_s + 0.5 + 1e-9)


def _table_number(value: object) -> object:
    """People name an MCS table by its highest modulation: `256QAM`, or `qam256` as in RRC."""
    numbers = {"64qam": 1, "qam64": 1, "256qam": 2, "qam256": 2}
    return numbers.get(str(value).lower().replace("-", "").replace(" ", ""), value)


class LinkSettings(Section):
    """The section `link`: link adaptation, CQI reports, OLLA, HARQ and RLC."""

    model: Annotated[str, one_of(["ideal", "perfect", "real"])] = "ideal"
    """`ideal` and `perfect` know the channel and make no errors. `real` has late reports, errors and HARQ."""
    mcs_table: Annotated[Whole, BeforeValidator(_table_number)] = Field(default=2, ge=1, le=2)
    """The NR MCS table: 1 goes up to 64QAM, 2 to 256QAM."""
    max_layers: Whole | None = Field(default=None, ge=1, le=MOST_LAYERS)
    """The highest rank of single-user MIMO. If left out: what the antennas allow, up to 4."""
    receiver: Annotated[str, one_of(["mmse", "mmse-irc"])] = "mmse"
    """A UE's linear receiver. `mmse` takes the interference as white, and `mmse-irc` knows its covariance."""
    report_period_s: Real = Field(default=0.005, ge=0, le=1e6)
    """Between two CQI reports; at least one frame."""
    report_delay_s: Real = Field(default=0.006, ge=0, le=1e6)
    """From a measurement until the scheduler has its report."""
    target_bler: Real = Field(default=0.1, gt=0, lt=1)
    """The initial BLER that OLLA aims at."""
    outer_loop_step_db: Real = Field(default=0.5, ge=0, le=10)
    """OLLA's step after a NACK; 0 switches OLLA off."""
    round_trip_s: Real = Field(default=0.004, ge=0, le=1e6)
    """The HARQ round trip, from an attempt to its earliest retransmission; at least one frame."""
    max_retransmissions: Whole = Field(default=3, ge=0, le=8)
    """A transport block that still fails after this many is lost."""
    harq_processes: Whole | None = Field(default=None, ge=1, le=1024)
    """A UE with this many transport blocks awaiting their last feedback gets no new one. If left out: no limit."""
    recovery: Annotated[str, one_of(["none", "rlc"])] = "none"
    """`rlc`: as in RLC AM, a lost block's data returns to its queue, so its packets are late and not lost."""
    recovery_delay_s: Real = Field(default=0.02, ge=0, le=1e6)
    """`rlc`: from a block's last attempt until its data is back in the queue; at least one frame."""

    @property
    def uses_mcs_table(self) -> bool:
        """Whether a user is sent one MCS of `mcs_table` in a frame, and not a mode of `amc` on each subband."""
        return self.model != "ideal"

    def check_frame(self, frame_s: float) -> None:
        """Raise SettingError, with a key from the top of the scenario, if a lag takes too many frames."""
        for key in ("report_delay_s", "round_trip_s"):
            if self.model == "real" and whole_frames(getattr(self, key), frame_s) > LONGEST_LAG_FRAMES:
                raise SettingError(f"link.{key}", f"is more than the limit of {LONGEST_LAG_FRAMES} frames")

    def unused_keys(self) -> set[str]:
        if self.model == "ideal":
            return self._all_keys_but("model", "max_layers", "receiver")
        if self.model == "perfect":
            return self._all_keys_but("model", "max_layers", "receiver", "mcs_table")
        unused = set() if self.outer_loop_step_db else {"target_bler"}
        return unused if self.recovery == "rlc" else unused | {"recovery_delay_s"}


MAX_MODES = 255
CQI_BIT_ERROR_RATE = 5e-5
SHANNON_GAP = -math.log(5 * CQI_BIT_ERROR_RATE) / 1.5
LARGEST_DIP = 0.02  # of the efficiency from one mode to the next; a larger one is more likely a typing error


@dataclass(frozen=True)
class AmcTable:
    """An AMC table: the modes (MCSs) of the ideal link, slowest first. Below the first, a user is in outage.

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
    """The SINR in dB at which efficiency = log2(1 + SINR / gap), with gap = -ln(5 BER) / 1.5 and BER = 5e-5.

    3GPP sets no thresholds for its CQI tables. This rule is that of ns-3's LTE module (`PiroEW2010`).
    """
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
