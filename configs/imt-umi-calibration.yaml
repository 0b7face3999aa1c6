# The same calibration for the urban micro cells.
extends: imt-uma-calibration
title: IMT-Advanced urban micro calibration
network:
  site_distance_m: 200
channel:
  path_loss: imt-umi
  carrier_ghz: 2.5
  tx_power_dbm: 41
  min_distance_m: 10
  indoor_share: 0.5
  car_share: 0
  speed_kmh: 3
  delay_spread_ns: 129
  angular_spread_deg: 69
