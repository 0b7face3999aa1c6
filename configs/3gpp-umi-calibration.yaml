# The same calibration for the urban micro street canyon.
extends: 3gpp-uma-calibration
title: 3GPP urban micro calibration
network:
  site_distance_m: 200
channel:
  path_loss: umi
  tx_power_dbm: 44
  min_distance_m: 10
