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

# The WINNER+ partners' calibration for IMT-Advanced, as openWNS publishes it. The geometry is one partner's, in dB at
# FIVE percentiles, with a feeder loss of 2 dB. The others are the least and the most of all partners, in b/s/Hz.
IMT_GEOMETRY_DB = {
    "UMa": {
        "coupling_gain_db": [-116.2, -107.4, -99.5, -88.4, -73.8],
        "geometry_sinr_db": [-3.0, 0.5, 4.7, 10.0, 15.2],
    },
    "UMi": {"coupling_gain_db": [-117.1, -98.8, -88.3, -74.6, -59.8], "geometry_sinr_db": [-3.0, 1.1, 5.6, 10.8, 15.3]},
}
IMT_CELL = {"UMa": (0.90, 1.22), "UMi": (1.17, 1.40), "RMa": (1.11, 1.26)}
IMT_PERCENTILES = [5, 25, 50, 75, 85, 90, 95]
IMT_USER = {
    "UMa": (
        [0.0131, 0.0353, 0.0696, 0.1228, 0.1562, 0.18, 0.2263],
        [0.0274, 0.0587, 0.107, 0.1699, 0.2074, 0.228, 0.2832],
    ),
    "UMi": (
        [0.0215, 0.0552, 0.0967, 0.1569, 0.1962, 0.2265, 0.2802],
        [0.0423, 0.0766, 0.1235, 0.186, 0.227, 0.2558, 0.296],
    ),
    "RMa": (
        [0.018, 0.0515, 0.0899, 0.1486, 0.1815, 0.208, 0.2481],
        [0.0278, 0.0569, 0.1054, 0.1745, 0.2283, 0.2609, 0.3128],
    ),
}
