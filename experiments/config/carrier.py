"""The section `carrier`: an NR or LTE carrier as 3GPP states it, and the tables that give its resource grid.

Sources: the PRBs of a channel bandwidth are Table 5.3.2-1 of TS 38.101-1 (FR1) and of TS 38.101-2 (FR2), and Table
5.6-1 of TS 36.101. The RBG sizes are configuration 1 of TS 38.214, Table 5.1.2.2.1-1, and TS 36.213, Table
7.1.6.1-1. LTE's TDD configurations are Tables 4.2-1 and 4.2-2 of TS 36.211. All use the normal cyclic prefix.
"""

import re
from collections.abc import Iterable
from itertools import groupby
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from experiments.config.bands import BANDS, band_name, standard_of_band
from simulator.backend import Real, Section, SettingError, Whole, one_of, tdd_letters

SYMBOLS_PER_SLOT, SUBCARRIERS_PER_PRB = 14, 12
FDD = "FDD"
USUAL_SPECIAL_SLOT = "10:2:2"


class FrequencyRange(NamedTuple):
    """What a standard allows in one range of carrier frequencies."""

    name: str
    lowest_ghz: float
    highest_ghz: float
    prbs: dict[float, dict[float, int]]
    """By subcarrier spacing in kHz, and then by channel bandwidth in MHz."""
    rbg_prbs: dict[int, int]
    """The RBG size, by the most PRBs that a carrier with this size has."""
    data_symbols: int
    """The symbols of a slot that control channels and reference signals leave for data."""


_NR_RBG_PRBS = {36: 2, 72: 4, 144: 8, 275: 16}
# The data symbols of NR are 14 x (1 - overhead), rounded down, with the downlink overheads of TS 38.306, 4.1.2:
# 0.14 in FR1 and 0.18 in FR2. LTE's 11 leave three symbols to the control region and the reference signals.
# fmt: off
FR1 = FrequencyRange("NR in FR1", 0.41, 7.125, rbg_prbs=_NR_RBG_PRBS, data_symbols=12, prbs={
    15: {5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133,
         60: 162, 70: 189, 80: 217, 90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65,
         60: 79, 70: 93, 80: 107, 90: 121, 100: 135},
})
FR2 = FrequencyRange("NR in FR2", 24.25, 52.6, rbg_prbs=_NR_RBG_PRBS, data_symbols=11, prbs={
    60: {50: 66, 100: 132, 200: 264},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
})
LTE = FrequencyRange("LTE", 0.41, 5.925, rbg_prbs={10: 1, 26: 2, 63: 3, 110: 4}, data_symbols=11, prbs={
    15: {1.4: 6, 3: 15, 5: 25, 10: 50, 15: 75, 20: 100},
})
# fmt: on
RANGES = {"nr": (FR1, FR2), "lte": (LTE,)}
NR_HARQ_PROCESSES, LTE_FDD_HARQ_PROCESSES = 16, 8  # TS 38.214, 5.1, and TS 36.213, 7
LTE_TDD_HARQ_PROCESSES = {
    "DSUUU": 4,
    "DSUUD": 7,
    "DSUDD": 10,
    "DSUUUDDDDD": 9,
    "DSUUDDDDDD": 12,
    "DSUDDDDDDD": 15,
    "DSUUUDSUUD": 6,
}
"""One period of each of the uplink-downlink configurations 0 to 6, with its downlink processes (TS 36.213, 7)."""
LTE_SPECIAL_SUBFRAMES = ("3:10:1", "9:4:1", "10:3:1", "11:2:1", "12:1:1", "3:9:2", "9:3:2", "10:2:2", "11:1:2", "6:6:2")
"""DwPTS:GP:UpPTS of the special subframe configurations 0 to 9."""
LTE_DWPTS_WITHOUT_DATA = 3  # symbols; there is no PDSCH in a DwPTS this short (TS 36.213, 7.1.7)


def _configuration_number(value: Any) -> str | None:
    """`2` from `2` or `config 2`, which is how LTE's patterns and special subframes are named."""
    found = re.fullmatch(r"(?:config(?:uration)?[ _-]?)?([0-9])", str(value).strip().lower())
    return found and found[1]


def _tdd(value: Any) -> str:
    """The letters of a pattern, `FDD`, or the number of an LTE configuration."""
    if value is None or value is False or str(value).strip().lower() in ("fdd", "none"):
        return FDD
    return _configuration_number(value) or tdd_letters(value)


def _special_slot(value: Any) -> str | None:
    """`downlink:gap:uplink`, or the number of an LTE configuration."""
    if value is None:
        return None
    if number := _configuration_number(value):
        return number
    text = str(value).strip().upper()
    if isinstance(value, int):  # a YAML 1.1 reader, such as PyYAML, takes 10:2:2 for a number in base 60
        symbols = [value // 3600, value // 60 % 60, value % 60] if value >= 60 else []
    elif re.fullmatch("D+[GF]+U*", text):
        symbols = [*(len(list(run)) for _, run in groupby(text)), 0][:3]
    else:
        found = re.fullmatch(r"\[?(\d\d?)(?: ?DL?)?\W*(\d\d?)(?: ?GP?| ?F)?\W*(\d\d?)(?: ?UL?)?\]?", text)
        symbols = list(map(int, found.groups())) if found else []
    if sum(symbols) != SYMBOLS_PER_SLOT:
        raise ValueError(
            f"must be the downlink, gap and uplink symbols, {SYMBOLS_PER_SLOT} in all, such as 10:2:2; "
            f"got {value!r:.80}"
        )
    return ":".join(map(str, symbols))


def _either(choices: Iterable[float]) -> str:
    *others, last = (f"{choice:g}" for choice in choices)
    return f"{', '.join(others)} or {last}" if others else last


class Carrier(Section):
    """One carrier. Validation fills in the frequency, the bandwidth, the spacing and the S slot."""

    standard: Annotated[str, one_of(RANGES)] = "nr"
    """The standard whose tables apply. If left out beside `band`: the band's."""
    band: Annotated[str | None, BeforeValidator(band_name)] = None
    """The operating band, such as `n78`, or `b7` for LTE. A TDD band needs `tdd`."""
    frequency_ghz: Real | None = Field(default=None, gt=0)
    """Carrier frequency, which decides between FR1 and FR2. If left out: the band's centre, or 3.5 (LTE: 2)."""
    bandwidth_mhz: Real | None = Field(default=None, gt=0)
    """Channel bandwidth. If left out: 20, or 100 in FR2."""
    scs_khz: Real | None = Field(default=None, gt=0)
    """Subcarrier spacing. If left out: 15 for LTE and for NR up to 50 MHz below 3 GHz, 120 in FR2, and else 30."""
    numerology: Whole | None = Field(default=None, ge=0, le=6)
    """Another way to give the spacing: 15 kHz x 2^numerology."""
    tdd: Annotated[str, BeforeValidator(_tdd)] = FDD
    """The TDD pattern, such as `DDDSU` or `7DS2U`, or the number of an LTE configuration."""
    special_slot: Annotated[str | None, BeforeValidator(_special_slot)] = None
    """Downlink, gap and uplink symbols of an S slot, or the number of an LTE configuration. If left out: `10:2:2`."""
    rbg_prbs: Whole | None = Field(default=None, ge=1, le=275)
    """PRBs in an RBG, in place of the standard's."""
    data_symbols: Whole | None = Field(default=None, ge=1, le=SYMBOLS_PER_SLOT)
    """Symbols of a slot that carry data. If left out: 12 in FR1, and 11 in FR2 and LTE."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        values = vars(self)  # the model is frozen to everybody else
        if self.band:
            values["standard"] = self._checked_standard(self.band)
            values["frequency_ghz"] = self.frequency_ghz or BANDS[self.band].centre_ghz
            self._check_against_band(self.band)
        values["frequency_ghz"] = self.frequency_ghz or (2.0 if self.is_lte else 3.5)
        values["bandwidth_mhz"] = self.bandwidth_mhz or (100.0 if self._range is FR2 else 20.0)
        values["scs_khz"] = self._checked_spacing_khz(self.frequency_ghz or 0, self.bandwidth_mhz or 0)
        values["numerology"] = round(values["scs_khz"] / 15).bit_length() - 1
        values["tdd"] = self._checked_pattern()
        values["special_slot"] = self._checked_special_slot()
        values["rbg_prbs"] = self.rbg_prbs or next(p for most, p in self._range.rbg_prbs.items() if self.prbs <= most)
        values["data_symbols"] = self.data_symbols or self._range.data_symbols
        return self

    def _checked_standard(self, band: str) -> str:
        standard = standard_of_band(band)
        if "standard" in self.model_fields_set and self.standard != standard:
            message = f"{band} is a band of {standard.upper()}, but the standard is {self.standard}"
            raise SettingError("band", f"{message}. NR's bands are written as n7, and LTE's as b7")
        return standard

    def _check_against_band(self, name: str) -> None:
        band = BANDS[name]
        extent = f"the downlink of {name} is {band.lowest_mhz / 1e3:g} to {band.highest_mhz / 1e3:g} GHz"
        if not band.lowest_mhz / 1e3 <= (self.frequency_ghz or 0) <= band.highest_mhz / 1e3:
            raise SettingError("frequency_ghz", f"{self.frequency_ghz:g} GHz is outside the band: {extent}")
        if (self.bandwidth_mhz or 0) > band.highest_mhz - band.lowest_mhz:
            raise SettingError("bandwidth_mhz", f"{self.bandwidth_mhz:g} MHz is wider than the band: {extent}")
        if band.is_tdd and self.tdd == FDD:
            example = f"carrier: {{band: {name}, tdd: {'DSUDD' if self.is_lte else 'DDDSU'}}}"
            raise SettingError("band", f"{name} is a TDD band, so it needs a pattern, as in {example}")
        if not band.is_tdd and self.tdd != FDD:
            raise SettingError("tdd", f"{name} is an FDD band, so it takes no pattern, as in carrier: {{band: {name}}}")

    @property
    def _range(self) -> FrequencyRange:
        ranges = RANGES[self.standard]
        for allowed in ranges:
            if allowed.lowest_ghz <= (self.frequency_ghz or 0) <= allowed.highest_ghz:
                return allowed
        choices = " and ".join(f"{one.lowest_ghz:g} to {one.highest_ghz:g} GHz for {one.name}" for one in ranges)
        raise SettingError("frequency_ghz", f"{self.frequency_ghz:g} GHz is out of range; the choices are {choices}")

    def _checked_spacing_khz(self, frequency_ghz: float, bandwidth_mhz: float) -> float:
        allowed, spacing_khz = self._range, self.scs_khz
        if self.numerology is not None:
            spacing_khz = 15.0 * 2**self.numerology
            if self.scs_khz not in (None, spacing_khz):
                message = f"{self.numerology} is {spacing_khz:g} kHz, but scs_khz is {self.scs_khz:g}; keep one of them"
                raise SettingError("numerology", message)
        if spacing_khz is None:
            is_low_band = frequency_ghz < 3 and bandwidth_mhz <= max(FR1.prbs[15])
            spacing_khz = 120.0 if allowed is FR2 else 15.0 if self.is_lte or is_low_band else 30.0
        if spacing_khz not in allowed.prbs:
            key = "scs_khz" if self.numerology is None else "numerology"
            choices = _either(allowed.prbs)
            raise SettingError(key, f"{allowed.name} has no spacing of {spacing_khz:g} kHz, only {choices} kHz")
        if bandwidth_mhz not in allowed.prbs[spacing_khz]:
            fitting = [other for other, prbs in allowed.prbs.items() if bandwidth_mhz in prbs]
            raise SettingError(
                "bandwidth_mhz",
                f"{allowed.name} has no {bandwidth_mhz:g} MHz carrier at {spacing_khz:g} kHz. "
                f"Choose {_either(allowed.prbs[spacing_khz])} MHz"
                + (f", or a spacing of {_either(fitting)} kHz" if fitting else ""),
            )
        return spacing_khz

    def _checked_pattern(self) -> str:
        patterns = list(LTE_TDD_HARQ_PROCESSES)
        if not self.is_lte:
            if self.tdd.isdecimal():
                raise SettingError("tdd", "only LTE numbers its patterns; give the slots, such as DDDSU")
            return self.tdd
        if self.tdd.isdecimal() and int(self.tdd) < len(patterns):
            return patterns[int(self.tdd)]
        if self.tdd != FDD and self._lte_period is None:
            choices = ", ".join(f"{number} ({pattern})" for number, pattern in enumerate(patterns))
            raise SettingError("tdd", f"LTE has no configuration {self.tdd}. Choices: {choices}")
        return self.tdd

    @property
    def _lte_period(self) -> str | None:
        """The period of the LTE configuration that the pattern repeats, whichever subframe it begins with."""
        for period in LTE_TDD_HARQ_PROCESSES:
            if len(self.tdd) % len(period) == 0 and self.tdd in period * (len(self.tdd) // len(period) + 1):
                return period
        return None

    def _checked_special_slot(self) -> str | None:
        split = self.special_slot
        if split is None:
            return USUAL_SPECIAL_SLOT if "S" in self.tdd else None
        if split.isdecimal():
            if not self.is_lte:
                raise SettingError("special_slot", "only LTE numbers its splits; give the symbols, such as 10:2:2")
            return LTE_SPECIAL_SUBFRAMES[int(split)]
        if self.is_lte and split not in LTE_SPECIAL_SUBFRAMES:
            choices = ", ".join(f"{number} ({one})" for number, one in enumerate(LTE_SPECIAL_SUBFRAMES))
            raise SettingError("special_slot", f"LTE has no special subframe {split}. Choices: {choices}")
        return split

    def unused_keys(self) -> set[str]:
        return set() if "S" in self.tdd else {"special_slot"}

    @property
    def is_lte(self) -> bool:
        """True for LTE, and False for NR."""
        return self.standard == "lte"

    @property
    def frequency_range(self) -> str | None:
        """`FR1` or `FR2`; None for LTE."""
        return None if self.is_lte else "FR2" if self._range is FR2 else "FR1"

    @property
    def prbs(self) -> int:
        """The PRBs of the carrier."""
        return self._range.prbs[self.scs_khz or 0][self.bandwidth_mhz or 0]

    @property
    def slot_s(self) -> float:
        """The scheduling interval: an NR slot, or an LTE subframe."""
        return 0.001 / 2.0 ** (self.numerology or 0)

    @property
    def special_share(self) -> float:
        """The data of an S slot over that of a D slot: its share of downlink symbols, with the same overhead."""
        downlink_symbols = int((self.special_slot or USUAL_SPECIAL_SLOT).partition(":")[0])
        return (
            0.0 if self.is_lte and downlink_symbols == LTE_DWPTS_WITHOUT_DATA else downlink_symbols / SYMBOLS_PER_SLOT
        )

    @property
    def harq_processes(self) -> int:
        """The most downlink HARQ processes that the standard allows a UE."""
        if not self.is_lte:
            return NR_HARQ_PROCESSES
        return LTE_TDD_HARQ_PROCESSES.get(self._lte_period or FDD, LTE_FDD_HARQ_PROCESSES)

    def description(self) -> str:
        """The carrier and its resource grid, in one sentence."""
        duplex = FDD if self.tdd == FDD else f"TDD {self.tdd}"
        if "S" in self.tdd:
            duplex += f" (S slot {self.special_slot})"
        band = f" band {self.band}" if self.band else ""
        return (
            f"Carrier: {self.standard.upper()}{band} at {self.frequency_ghz:g} GHz, {self.bandwidth_mhz:g} MHz, "
            f"{self.scs_khz:g} kHz, {duplex}. It has {self.prbs} PRBs in RBGs of {self.rbg_prbs}, "
            f"and slots of {1e3 * self.slot_s:g} ms with {self.data_symbols} data symbols."
        )
