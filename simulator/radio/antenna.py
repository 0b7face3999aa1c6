"""The sector antennas. Gains are linear, and an azimuth counts from where the sector faces."""

import numpy as np

from allocators.backend import Floats

SECTOR_BEARINGS_DEG = np.array([30.0, 150.0, 270.0])
ELEMENT_GAIN_DBI, BEAMWIDTH_DEG, LARGEST_LOSS_DB = 8, 65, 30


def _sideways_deg(azimuth_deg: Floats) -> Floats:
    return (azimuth_deg + 180) % 360 - 180


def sector_gain(azimuth_deg: Floats, below_horizon_deg: Floats, elements: int, tilt_deg: float) -> Floats:
    """3GPP TR 38.901, Table 7.3-1: a vertical column of equal elements."""
    sideways_deg = _sideways_deg(azimuth_deg)
    loss_db = np.minimum(12 * (below_horizon_deg**2 + sideways_deg**2) / BEAMWIDTH_DEG**2, LARGEST_LOSS_DB)
    # Elements half a wavelength apart add up to sin^2(n x) / (n sin^2 x), with x = pi x `off_beam`.
    off_beam = (np.sin(np.radians(below_horizon_deg)) - np.sin(np.radians(tilt_deg))) / 2
    column = elements * (np.sinc(elements * off_beam) / np.sinc(off_beam)) ** 2
    return np.asarray(10 ** ((ELEMENT_GAIN_DBI - loss_db) / 10) * column)


def m2135_sector_gain(azimuth_deg: Floats, below_horizon_deg: Floats, tilt_deg: float) -> Floats:
    """ITU-R M.2135: 17 dBi, in a beam 70 degrees wide and 15 high, and at most 20 dB less outside it."""
    loss_db = 12 * (_sideways_deg(azimuth_deg) / 70) ** 2 + 12 * ((below_horizon_deg - tilt_deg) / 15) ** 2
    return np.asarray(10 ** ((17 - np.minimum(loss_db, 20)) / 10))
