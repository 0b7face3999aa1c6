"""Path loss, line of sight and shadowing of ITU-R M.2135, Table A1-2, with which IMT-Advanced was evaluated.

TR 38.901 grew out of these models, so they share formulas. Here all distances are along the ground, users are at
street height, and a blocked path may lose less than a clear one.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from allocators.backend import Floats
from simulator.radio import tr38901
from simulator.radio.tr38901 import STREET_HEIGHT_M, Flags
from simulator.settings.radio import SPEED_OF_LIGHT_M_PER_S

WALL_DB, DEEPEST_INDOORS_M, INDOOR_SHADOWING_DB = 20, 25, 7


class ImtEnvironment(ABC):
    """`outdoor_m` is the part of the distance that lies outdoors."""

    site_height_m: ClassVar[float]

    def __init__(self, carrier_ghz: float) -> None:
        self.carrier_ghz = carrier_ghz

    @abstractmethod
    def los_probability(self, outdoor_m: Floats) -> Floats: ...

    @abstractmethod
    def nlos_db(self, distance_m: Floats) -> Floats: ...

    @abstractmethod
    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        """The standard deviation outdoors."""

    def los_db(self, distance_m: Floats, outdoor_m: Floats) -> Floats:
        """In a town, where the heights count from 1 m above the ground."""
        heights_m2 = (self.site_height_m - 1) * (STREET_HEIGHT_M - 1)
        breakpoint_m = 4 * heights_m2 * 1e9 * self.carrier_ghz / SPEED_OF_LIGHT_M_PER_S
        near_db = 28 + 22 * np.log10(distance_m) + 20 * np.log10(self.carrier_ghz)
        far_db = 7.8 + 40 * np.log10(distance_m) - 18 * np.log10(heights_m2) + 2 * np.log10(self.carrier_ghz)
        return np.asarray(np.where(outdoor_m <= breakpoint_m, near_db, far_db))


class ImtUrbanMacro(ImtEnvironment):
    site_height_m = 25
    BUILDING_HEIGHT_M = 20

    def los_probability(self, outdoor_m: Floats) -> Floats:
        return tr38901.street_los_probability(outdoor_m, 63)

    def nlos_db(self, distance_m: Floats) -> Floats:
        return tr38901.macro_nlos_db(distance_m, self.carrier_ghz, self.site_height_m, self.BUILDING_HEIGHT_M)

    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        return np.where(los, 4.0, 6.0)


class ImtUrbanMicro(ImtEnvironment):
    site_height_m = 10

    def los_probability(self, outdoor_m: Floats) -> Floats:
        return tr38901.street_los_probability(outdoor_m, 36)

    def nlos_db(self, distance_m: Floats) -> Floats:
        return np.asarray(22.7 + 36.7 * np.log10(distance_m) + 26 * np.log10(self.carrier_ghz))

    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        return np.where(los, 3.0, 4.0)


class ImtRuralMacro(ImtEnvironment):
    site_height_m = tr38901.RuralMacro.site_height_m

    def __init__(self, carrier_ghz: float) -> None:
        super().__init__(carrier_ghz)
        self._same = tr38901.RuralMacro(carrier_ghz)

    def los_probability(self, outdoor_m: Floats) -> Floats:
        return self._same.los_probability(outdoor_m, np.array(STREET_HEIGHT_M))

    def los_db(self, distance_m: Floats, outdoor_m: Floats) -> Floats:
        return self._same.los_db(distance_m, distance_m)

    def nlos_db(self, distance_m: Floats) -> Floats:
        return tr38901.macro_nlos_db(distance_m, self.carrier_ghz, self.site_height_m, self._same.BUILDING_HEIGHT_M)

    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        return self._same.shadowing_db(distance_m, los)
