"""Path loss, line of sight and shadowing of ITU-R M.2135, Table A1-2, with which IMT-Advanced was evaluated.

TR 38.901 grew out of these models, so they share formulas. Here all distances are along the ground, users are at
street height, and the NLOS loss may be below the LOS loss.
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
    """A test environment of M.2135: its path losses in dB, its probability of LOS, and its shadowing.

    `distance_m` is the ground distance d, and `outdoor_m` the part of it that lies outdoors. fc is in GHz.
    """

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
        """The urban LOS loss: 28 + 22 log d + 20 log fc up to the breakpoint 4 h h' f / c.

        Beyond it, the loss is 7.8 + 40 log d - 18 log(h h') + 2 log fc. The heights of the site and the UE, h and h',
        count from 1 m above the ground.
        """
        heights_m2 = (self.site_height_m - 1) * (STREET_HEIGHT_M - 1)
        breakpoint_m = 4 * heights_m2 * 1e9 * self.carrier_ghz / SPEED_OF_LIGHT_M_PER_S
        near_db = 28 + 22 * np.log10(distance_m) + 20 * np.log10(self.carrier_ghz)
        far_db = 7.8 + 40 * np.log10(distance_m) - 18 * np.log10(heights_m2) + 2 * np.log10(self.carrier_ghz)
        return np.asarray(np.where(outdoor_m <= breakpoint_m, near_db, far_db))


class ImtUrbanMacro(ImtEnvironment):
    """UMa of M.2135. Its NLOS loss is `macro_nlos_db` with buildings of 20 m."""

    site_height_m = 25
    BUILDING_HEIGHT_M = 20

    def los_probability(self, outdoor_m: Floats) -> Floats:
        return tr38901.street_los_probability(outdoor_m, 63)

    def nlos_db(self, distance_m: Floats) -> Floats:
        return tr38901.macro_nlos_db(distance_m, self.carrier_ghz, self.site_height_m, self.BUILDING_HEIGHT_M)

    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        return np.where(los, 4.0, 6.0)


class ImtUrbanMicro(ImtEnvironment):
    """UMi of M.2135, with the hexagonal layout. Its NLOS loss is 22.7 + 36.7 log d + 26 log fc."""

    site_height_m = 10

    def los_probability(self, outdoor_m: Floats) -> Floats:
        return tr38901.street_los_probability(outdoor_m, 36)

    def nlos_db(self, distance_m: Floats) -> Floats:
        return np.asarray(22.7 + 36.7 * np.log10(distance_m) + 26 * np.log10(self.carrier_ghz))

    def shadowing_db(self, distance_m: Floats, los: Flags) -> Floats:
        return np.where(los, 3.0, 4.0)


class ImtRuralMacro(ImtEnvironment):
    """RMa of M.2135: the formulas of TR 38.901's RMa, with the ground distance."""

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
