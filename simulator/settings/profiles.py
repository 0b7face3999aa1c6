"""The standard power delay profiles."""

from typing import NamedTuple

import numpy as np

from allocators.backend import Floats


def steady_share(rice_factor_db: Floats | float) -> Floats:
    """The share of the power that does not fade: K / (K + 1)."""
    return np.asarray(1 / (1 + 10 ** (-rice_factor_db / 10)))


class Profile(NamedTuple):
    """A power delay profile: the delay and the mean power of each tap."""

    delay: tuple[float, ...]
    """Of each tap: in ns, or in RMS delay spreads if the profile is scalable."""
    power_db: tuple[float, ...]
    scalable: bool = False

    def delay_s(self, delay_spread_ns: float) -> Floats:
        return np.asarray(1e-9 * np.array(self.delay) * (delay_spread_ns if self.scalable else 1))

    def power(self) -> Floats:
        """Of each tap, scaled to add up to 1."""
        power = 10 ** (np.array(self.power_db) / 10)
        return np.asarray(power / power.sum())

    def excess_variance(
        self, delay_spread_ns: float, steady: float, width_hz: float, samples: int
    ) -> tuple[float, float]:
        """How much more the mean power of a band's samples varies than that of the whole band, and the latter.

        The powers at two frequencies have the covariance |sum_n power_n exp(-2 pi i df delay_n)|^2, less the
        square of the `steady` share of the power, which arrives with the first tap.
        """
        delay_s, power = self.delay_s(delay_spread_ns), (1 - steady) * self.power()
        power[0] += steady
        cycles = width_hz * (delay_s[:, None] - delay_s)
        sampled = np.abs(np.exp(2j * np.pi * cycles[..., None] * np.arange(samples) / samples).mean(axis=2))
        whole = float(power @ np.sinc(cycles) ** 2 @ power)
        return float(power @ sampled**2 @ power) - whole, whole - steady**2


# fmt: off
PROFILES = {
    # 3GPP TR 38.901, Tables 7.7.2-1 to 7.7.2-3
    "tdl-a": Profile(
        (0, 0.3819, 0.4025, 0.5868, 0.461, 0.5375, 0.6708, 0.575, 0.7618, 1.5375, 1.8978, 2.2242, 2.1718, 2.4942,
         2.5119, 3.0582, 4.081, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586),
        (-13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4, -15.2, -10.8, -11.3, -12.7,
         -16.2, -18.3, -18.9, -16.6, -19.9, -29.7),
        scalable=True,
    ),
    "tdl-b": Profile(
        (0, 0.1072, 0.2155, 0.2095, 0.287, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.57, 0.5283, 1.1021, 1.2756,
         1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.279, 4.7834),
        (0, -2.2, -4, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3, -8.9, -9, -4.8, -5.7, -7.5, -1.9, -7.6, -12.2, -9.8,
         -11.4, -14.9, -9.2, -11.3),
        scalable=True,
    ),
    "tdl-c": Profile(
        (0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.656, 0.6584, 0.7935, 0.8213, 0.9336, 1.2285, 1.3083,
         2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427, 8.6523),
        (-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1, -5.1, -6.8, -8.7, -13.2, -13.9, -13.9,
         -15.8, -17.1, -16, -15.7, -21.6, -22.8),
        scalable=True,
    ),
    # 3GPP TS 36.104, Annex B.2
    "epa": Profile(
        (0, 30, 70, 90, 110, 190, 410),
        (0, -1, -2, -3, -8, -17.2, -20.8),
    ),
    "eva": Profile(
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": Profile(
        (0, 50, 120, 200, 230, 500, 1600, 2300, 5000),
        (-1, -1, -1, 0, 0, 0, -3, -5, -7),
    ),
    # ITU-R M.1225
    "ped-a": Profile(
        (0, 110, 190, 410),
        (0, -9.7, -19.2, -22.8),
    ),
    "ped-b": Profile(
        (0, 200, 800, 1200, 2300, 3700),
        (0, -0.9, -4.9, -8, -7.8, -23.9),
    ),
    "veh-a": Profile(
        (0, 310, 710, 1090, 1730, 2510),
        (0, -1, -9, -10, -15, -20),
    ),
}
# fmt: on
