"""The common operating bands of NR and LTE, for `carrier.band`.

Sources: Table 5.2-1 of TS 38.101-1 and of TS 38.101-2, and Table 5.5-1 of TS 36.101.
"""

import re
from typing import Any, NamedTuple


class OperatingBand(NamedTuple):
    """The downlink frequencies of an operating band, and its duplex mode."""

    lowest_mhz: int
    highest_mhz: int
    is_tdd: bool

    @property
    def centre_ghz(self) -> float:
        """The middle of the downlink frequencies."""
        return (self.lowest_mhz + self.highest_mhz) / 2000


_IN_BOTH_STANDARDS = {
    1: OperatingBand(2110, 2170, is_tdd=False),
    2: OperatingBand(1930, 1990, is_tdd=False),
    3: OperatingBand(1805, 1880, is_tdd=False),
    5: OperatingBand(869, 894, is_tdd=False),
    7: OperatingBand(2620, 2690, is_tdd=False),
    8: OperatingBand(925, 960, is_tdd=False),
    20: OperatingBand(791, 821, is_tdd=False),
    25: OperatingBand(1930, 1995, is_tdd=False),
    28: OperatingBand(758, 803, is_tdd=False),
    38: OperatingBand(2570, 2620, is_tdd=True),
    40: OperatingBand(2300, 2400, is_tdd=True),
    41: OperatingBand(2496, 2690, is_tdd=True),
    48: OperatingBand(3550, 3700, is_tdd=True),
    66: OperatingBand(2110, 2200, is_tdd=False),
    71: OperatingBand(617, 652, is_tdd=False),
}
_NR_ONLY = {
    77: OperatingBand(3300, 4200, is_tdd=True),
    78: OperatingBand(3300, 3800, is_tdd=True),
    79: OperatingBand(4400, 5000, is_tdd=True),
    257: OperatingBand(26500, 29500, is_tdd=True),
    258: OperatingBand(24250, 27500, is_tdd=True),
    260: OperatingBand(37000, 40000, is_tdd=True),
    261: OperatingBand(27500, 28350, is_tdd=True),
}
_LTE_ONLY = {42: OperatingBand(3400, 3600, is_tdd=True), 43: OperatingBand(3600, 3800, is_tdd=True)}
BANDS = {f"n{number}": band for number, band in (_IN_BOTH_STANDARDS | _NR_ONLY).items()}
BANDS |= {f"b{number}": band for number, band in sorted((_IN_BOTH_STANDARDS | _LTE_ONLY).items())}


def standard_of_band(band: object) -> str:
    """`nr` for a band such as `n78`, and `lte` for one such as `b7` or `7`."""
    return "nr" if re.search(r"n\d", str(band).lower()) else "lte"


def band_name(value: Any) -> str | None:
    """The key of `BANDS` for a band as people write it: `n78` for NR, and `b7`, `band 7` or `7` for LTE."""
    if value is None:
        return None
    text = str(value).strip().lower().removeprefix("band").strip()
    name = f"b{text}" if text.isdecimal() else text
    if name not in BANDS:
        raise ValueError(
            f"unknown band {value!r:.40}. NR's begin with n, and LTE's with b: {', '.join(BANDS)}. "
            "For another band, give frequency_ghz in its place"
        )
    return name
