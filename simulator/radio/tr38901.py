"""Path loss, line of sight, shadowing and indoor loss of 3GPP TR 38.901, Sections 7.4.1 to 7.4.3.

Distances are in metres along the ground, and the carrier is in GHz. Arrays broadcast.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from simulator.settings.radio import SPEED_OF_LIGHT_M_PER_S

Flags = NDArray[np.bool_]
STREET_HEIGHT_M, STREET_WIDTH_M = 1.5, 20
LOW_WALL_DEVIATION_DB, HIGH_WALL_DEVIATION_DB = 4.4, 6.5


def wall_loss_db(carrier_ghz: float) -> tuple[float, float]:
    """Of the low-loss and the high-loss wall (Table 7.4.3-2). Coated glass has its value from before Release 19."""
    glass, concrete, coated_glass = 10 ** (-(np.array([2, 5, 23]) + np.array([0.2, 4, 0.3]) * carrier_ghz) / 10)
    return 5 - 10 * np.log10(0.3 * glass + 0.7 * concrete), 5 - 10 * np.log10(0.7 * coated_glass + 0.3 * concrete)


class Environment(ABC):
    """A scenario of TR 38.901: its path loss (Table 7.4.1-1), its probability of LOS (Table 7.4.2-1) and its shadowing.

    In the equations, d is the 3D distance in metres, fc the carrier in GHz, and h the UE's height in metres. The NLOS
    loss is never below the LOS loss.
    """

    site_height_m: ClassVar[float]
    is_urban: ClassVar[bool] = True
    """Whether buildings have several floors, and some have high-loss walls."""
    deepest_indoors_m: ClassVar[float] = 25
    indoor_shadowing_db: ClassVar[float] = 7

    def __init__(self, carrier_ghz: float) -> None:
        self.carrier_ghz = carrier_ghz

    @abstractmethod
    def los_probability(self, outdoor_m: Floats, height_m: Floats) -> Floats: ...

    @abstractmethod
    def loss_db(self, distance_m: Floats, height_m: Floats, los: Flags, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        """The standard deviation outdoors."""

    def _direct_m(self, distance_m: Floats, height_m: Floats) -> Floats:
        return np.hypot(distance_m, self.site_height_m - height_m)

    def _urban_los_db(
        self,
        distance_m: Floats,
        height_m: Floats,
        clutter_m: Floats | float,
        *,
        at_1m_db: float,
        near_slope_db: float,
    ) -> Floats:
        """The slope is `near_slope_db` a decade up to the breakpoint, and 40 dB beyond it."""
        wavelength_m = SPEED_OF_LIGHT_M_PER_S / (1e9 * self.carrier_ghz)
        breakpoint_m = 4 * (self.site_height_m - clutter_m) * (height_m - clutter_m) / wavelength_m
        direct_m = self._direct_m(distance_m, height_m)
        beyond = np.maximum(direct_m / self._direct_m(breakpoint_m, height_m), 1)
        near_db = at_1m_db + near_slope_db * np.log10(direct_m) + 20 * np.log10(self.carrier_ghz)
        return np.asarray(near_db + (40 - near_slope_db) * np.log10(beyond))


def street_los_probability(outdoor_m: Floats, decay_m: float) -> Floats:
    """The urban probability of LOS at street height: min(18 / d, 1) (1 - exp(-d / decay)) + exp(-d / decay)."""
    near = 18 / np.maximum(outdoor_m, 18)
    return np.asarray(near + (1 - near) * np.exp(-outdoor_m / decay_m))


class UrbanMacro(Environment):
    """UMa of TR 38.901.

    LOS, in dB:   28 + 22 log d + 20 log fc, with 40 dB a decade beyond the breakpoint
    NLOS, in dB:  13.54 + 39.08 log d + 20 log fc - 0.6 (h - 1.5)
    """

    site_height_m = 25

    @staticmethod
    def _high_floor_bonus(distance_m: Floats, height_m: Floats) -> Floats:
        by_distance = 1.25 * (distance_m / 100) ** 3 * np.exp(-distance_m / 150) * (distance_m > 18)
        return np.asarray((np.maximum(height_m - 13, 0) / 10) ** 1.5 * by_distance)

    def los_probability(self, outdoor_m: Floats, height_m: Floats) -> Floats:
        return street_los_probability(outdoor_m, 63) * (1 + self._high_floor_bonus(outdoor_m, height_m))

    def loss_db(self, distance_m: Floats, height_m: Floats, los: Flags, rng: np.random.Generator) -> Floats:
        # The clutter is 1 m high, or for high floors sometimes one of 12, 15, ..., height - 1.5.
        is_low = rng.random(los.shape) < 1 / (1 + self._high_floor_bonus(distance_m, height_m))
        choices = np.floor((height_m - 13.5) / 3) + 1
        clutter_m = np.where(is_low | (choices < 1), 1, 12 + 3 * np.floor(rng.random(los.shape) * choices))
        los_db = self._urban_los_db(distance_m, height_m, clutter_m, at_1m_db=28, near_slope_db=22)
        nlos_db = 13.54 + 39.08 * np.log10(self._direct_m(distance_m, height_m)) + 20 * np.log10(self.carrier_ghz)
        return np.where(los, los_db, np.maximum(los_db, nlos_db - 0.6 * (height_m - 1.5)))

    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        return np.where(los, 4.0, 6.0)


class UrbanMicro(Environment):
    """UMi street canyon of TR 38.901.

    LOS, in dB:   32.4 + 21 log d + 20 log fc, with 40 dB a decade beyond the breakpoint
    NLOS, in dB:  22.4 + 35.3 log d + 21.3 log fc - 0.3 (h - 1.5)
    """

    site_height_m = 10

    def los_probability(self, outdoor_m: Floats, height_m: Floats) -> Floats:
        return street_los_probability(outdoor_m, 36)

    def loss_db(self, distance_m: Floats, height_m: Floats, los: Flags, rng: np.random.Generator) -> Floats:
        los_db = self._urban_los_db(distance_m, height_m, 1.0, at_1m_db=32.4, near_slope_db=21)
        nlos_db = 22.4 + 35.3 * np.log10(self._direct_m(distance_m, height_m)) + 21.3 * np.log10(self.carrier_ghz)
        return np.where(los, los_db, np.maximum(los_db, nlos_db - 0.3 * (height_m - 1.5)))

    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        return np.where(los, 4.0, 7.82)


def macro_nlos_db(distance_m: Floats, carrier_ghz: float, site_m: float, building_m: float) -> Floats:
    """The NLOS loss of RMa to a UE at street height, for the heights of the site and of the buildings."""
    return np.asarray(
        161.04
        - 7.1 * np.log10(STREET_WIDTH_M)
        + 7.5 * np.log10(building_m)
        - (24.37 - 3.7 * (building_m / site_m) ** 2) * np.log10(site_m)
        + (43.42 - 3.1 * np.log10(site_m)) * (np.log10(distance_m) - 3)
        + 20 * np.log10(carrier_ghz)
        - (3.2 * np.log10(11.75 * STREET_HEIGHT_M) ** 2 - 4.97)
    )


class RuralMacro(Environment):
    """RMa of TR 38.901, with buildings of the height b = 5 m. Its NLOS loss is `macro_nlos_db`.

        LOS, in dB:  20 log(40 pi d fc / 3) + min(0.03 b^1.72, 10) log d - min(0.044 b^1.72, 14.77) + 0.002 d log b

    Beyond the breakpoint, the LOS loss rises by 40 dB a decade.
    """

    site_height_m, is_urban, deepest_indoors_m, indoor_shadowing_db = 35, False, 10, 8
    BUILDING_HEIGHT_M = 5

    def _breakpoint_m(self) -> float:
        return 2 * np.pi * self.site_height_m * STREET_HEIGHT_M * 1e9 * self.carrier_ghz / SPEED_OF_LIGHT_M_PER_S

    def los_probability(self, outdoor_m: Floats, height_m: Floats) -> Floats:
        return np.exp(-np.maximum(outdoor_m - 10, 0) / 1000)

    def _near_db(self, direct_m: Floats | float) -> Floats:
        clutter = self.BUILDING_HEIGHT_M**1.72
        return np.asarray(
            20 * np.log10(40 * np.pi * direct_m * self.carrier_ghz / 3)
            + min(0.03 * clutter, 10) * np.log10(direct_m)
            - min(0.044 * clutter, 14.77)
            + 0.002 * direct_m * np.log10(self.BUILDING_HEIGHT_M)
        )

    def los_db(self, distance_m: Floats, direct_m: Floats) -> Floats:
        breakpoint_m = self._breakpoint_m()
        far_db = self._near_db(breakpoint_m) + 40 * np.log10(direct_m / breakpoint_m)
        return np.where(distance_m <= breakpoint_m, self._near_db(direct_m), far_db)

    def loss_db(self, distance_m: Floats, height_m: Floats, los: Flags, rng: np.random.Generator) -> Floats:
        direct_m = self._direct_m(distance_m, height_m)
        los_db = self.los_db(distance_m, direct_m)
        nlos_db = macro_nlos_db(direct_m, self.carrier_ghz, self.site_height_m, self.BUILDING_HEIGHT_M)
        return np.where(los, los_db, np.maximum(los_db, nlos_db))

    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        return np.where(los, np.where(distance_m <= self._breakpoint_m(), 4.0, 6.0), 8.0)
