# One LTE cell without neighbours, to extend. lte-uma puts it into a network.
extends: nr-cell
title: One LTE cell, 10 MHz
frame:                    # a subframe: 50 resource blocks of 12 subcarriers and 11 data symbols
  duration_s: 0.001
  subchannels: 50
  slots: 11
  subcarrier_spacing_khz: 15
  subband_subchannels: 3  # 17 resource block groups
channel:
  carrier_ghz: 2
  bandwidth_mhz: 10
  tx_power_dbm: 46
  radius_m: 250
  delay_profile: eva
  samples_per_subband: 3
link:
  mcs_table: 1            # NR's 64QAM table stands in for LTE's
  round_trip_s: 0.008
amc: lte                  # for --set link=ideal
average:
  window_frames: 100
