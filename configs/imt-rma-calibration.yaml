# The same calibration for the rural macro cells.
extends: imt-uma-calibration
title: IMT-Advanced rural macro calibration
network:
  site_distance_m: 1732
  tilt_deg: 6
channel:
  path_loss: imt-rma
  carrier_ghz: 0.8
  min_distance_m: 35
  speed_kmh: 120
  delay_spread_ns: 37
  angular_spread_deg: 33
