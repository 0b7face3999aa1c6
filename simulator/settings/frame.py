"""The section `frame` of a scenario: the time-frequency grid of one scheduling interval."""

import math
import re
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from allocators.backend import Floats
from simulator.settings.sections import Real, Section, SettingError, Whole

LONGEST_PATTERN_FRAMES = 80


def tdd_letters(value: Any) -> str:
    """A TDD pattern as one letter for each slot, from `DDDSU`, `7DS2U`, `DDDSU-DDSUU` or `DL|DL|DL|S|UL|`."""
    text = re.sub(r"[\s|,;:/+_-]", "", str(value).upper()).replace("DL", "D").replace("UL", "U")
    runs = re.findall("([0-9]*)(.)", text) if re.fullmatch("(([1-9][0-9]?)?[DSU])+", text) else []
    pattern = "".join(letter * int(count or 1) for count, letter in runs)
    if "U" not in pattern or len(pattern) > LONGEST_PATTERN_FRAMES:
        rule = f"up to {LONGEST_PATTERN_FRAMES} of the letters D, S and U, with at least one U"
        raise ValueError(f"must be {rule}, such as DDDSU or 7DS2U; got {value!r:.80}")
    return pattern


def _pattern(value: Any) -> str | None:
    return None if value is None else tdd_letters(value)


class Frame(Section):
    """The section `frame`: the resource grid that a scheduler allocates at a time.

    The keys have the paper's names. In 3GPP's terms, a frame is a slot (TTI), a slot is an OFDM symbol, a subchannel is
    a PRB, a subband is an RBG, and a resource unit is a resource element (RE).
    """

    duration_s: Real = Field(default=0.005, ge=1e-6, le=1e3)
    """Length of a frame, which 3GPP calls a slot or TTI."""
    subchannels: Whole = Field(default=30, ge=1, le=10_000)
    """M, the PRBs. A frame has M x S x T resource units (REs)."""
    subcarriers: Whole = Field(default=25, ge=1, le=10_000)
    """S, the subcarriers in a PRB."""
    slots: Whole = Field(default=10, ge=1, le=10_000)
    """T, the OFDM symbols that carry data."""

    subband_subchannels: Whole | None = Field(default=None, ge=1, le=10_000)
    """PRBs in a subband (RBG); the last may be shorter. Without it, the band is one subband."""
    subcarrier_spacing_khz: Real = Field(default=15, gt=0, le=1e6)
    """Places the subbands in frequency, and gives the occupied bandwidth."""
    tdd_pattern: Annotated[str | None, BeforeValidator(_pattern)] = None
    """Repeating downlink, special and uplink frames, such as `DDDSU`. Without it, all frames are downlink."""
    special_share: Real = Field(default=0.7, ge=0, le=1)
    """The part of an S frame that carries data."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.downlink_share(np.arange(self.period_frames)).any():
            raise SettingError("tdd_pattern", "has no frame that carries data: it needs a D, or an S with a share")
        return self

    def unused_keys(self) -> set[str]:
        return set() if "S" in (self.tdd_pattern or "") else {"special_share"}

    @property
    def period_frames(self) -> int:
        """The length of the TDD pattern; 1 without one."""
        return len(self.tdd_pattern or "D")

    def downlink_share(self, frames: ArrayLike) -> Floats:
        """For each of these frame numbers, the part of the frame that carries data."""
        share_of = {"D": 1.0, "S": self.special_share, "U": 0.0}
        shares = np.array([share_of[kind] for kind in self.tdd_pattern or "D"])
        return np.asarray(shares[np.asarray(frames) % len(shares)])

    @property
    def total(self) -> float:
        """The resource units (REs) in a frame."""
        return float(self.subchannels * self.subcarriers * self.slots)

    @property
    def subband_size(self) -> Floats:
        """The REs in each subband (RBG), by (subbands,)."""
        edges = [*range(0, self.subchannels, self.subband_subchannels or self.subchannels), self.subchannels]
        return np.diff(edges) * float(self.subcarriers * self.slots)

    @property
    def subbands(self) -> int:
        """The number of subbands."""
        return math.ceil(self.subchannels / (self.subband_subchannels or self.subchannels))

    @property
    def subband_width_hz(self) -> Floats:
        """The width of each subband."""
        return self.subband_size / self.slots * 1e3 * self.subcarrier_spacing_khz

    @property
    def subband_centre_hz(self) -> Floats:
        """The middle of each subband, from the lower edge of the band."""
        width_hz = self.subband_width_hz
        return np.asarray(width_hz.cumsum() - width_hz / 2)
