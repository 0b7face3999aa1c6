# The large-scale calibration of 3GPP TR 38.901, Table 7.8-1. The results are the columns coupling_gain_db,
# geometry_sinr_db and geometry_sir_db of user_runs.csv, and the report's map and geometry figure.
title: 3GPP urban macro calibration
runs: 40
frames: 1
users: 10                 # in each of the 57 cells
amc: nr

network:
  sites: 19
  site_distance_m: 500
  antenna_elements: 10
  tilt_deg: 12
channel:
  path_loss: uma
  carrier_ghz: 6
  bandwidth_mhz: 20
  tx_power_dbm: 49
  noise_figure_db: 9
  min_distance_m: 35
  indoor_share: 0.8
  high_loss_share: 0.5
  fading: none

allocators: [optimal]     # the calibration does not depend on it
metrics: [utility_sum]
