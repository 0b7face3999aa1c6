"""Published values, for the tests and for the manual's calibration figure."""

# The 5th, 25th, 50th, 75th and 95th percentiles in dB: the mean of 21 companies, from 3GPP R1-165974.
CALIBRATION_DB = {
    "UMa": {
        "coupling_gain_db": [-150.4, -133.9, -120.3, -106.1, -86.0],
        "geometry_sinr_db": [-9.5, 0.4, 5.8, 14.0, 24.7],
        "geometry_sir_db": [-1.0, 2.9, 8.5, 16.5, 25.6],
    },
    "UMi": {
        "coupling_gain_db": [-142.3, -125.8, -112.2, -96.2, -74.8],
        "geometry_sinr_db": [-7.0, 0.5, 5.5, 13.1, 23.9],
        "geometry_sir_db": [-1.7, 2.1, 7.3, 14.9, 24.9],
    },
}
