"""Published values, for the tests and for the manual's calibration figure."""

import numpy as np

# By percentile, in dB: the mean of 21 companies, from 3GPP R1-165974.
FIVE, ALL = [5, 25, 50, 75, 95], np.arange(5, 100, 5)
# fmt: off
CALIBRATION_DB = {
    "UMa": {
        "coupling_gain_db": (FIVE, [-150.4, -133.9, -120.3, -106.1, -86.0]),
        "geometry_sinr_db": (FIVE, [-9.5, 0.4, 5.8, 14.0, 24.7]),
        "geometry_sir_db": (ALL, [-0.97, 0.14, 1.06, 1.96, 2.93, 3.92, 4.95, 6.03, 7.25, 8.55, 9.87, 11.32, 12.94,
                                  14.65, 16.5, 18.63, 20.91, 23.38, 25.55]),
    },
    "UMi": {
        "coupling_gain_db": (FIVE, [-142.3, -125.8, -112.2, -96.2, -74.8]),
        "geometry_sinr_db": (FIVE, [-7.0, 0.5, 5.5, 13.1, 23.9]),
        "geometry_sir_db": (ALL, [-1.68, -0.48, 0.4, 1.22, 2.09, 3.0, 3.97, 5.01, 6.13, 7.34, 8.59, 9.94, 11.44,
                                  13.04, 14.93, 17.0, 19.44, 22.09, 24.85]),
    },
}
# fmt: on
