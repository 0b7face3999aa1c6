# The LTE baseline with which the WINNER+ partners calibrated their simulators for IMT-Advanced. Nothing is fitted.
# A user's throughput_mbps in user_runs.csv, divided by 10, is their b/s/Hz. Their geometry curves also have a
# feeder loss: --set channel.extra_loss_db=2.
title: IMT-Advanced urban macro calibration
runs: 4
frames: 1100              # subframes of 1 ms
warmup_frames: 100
users: 10                 # in each of the 57 cells

frame:                    # 50 resource blocks of 180 kHz. Each has 125 elements left for data, so it is not divided
  duration_s: 0.001       # into subcarriers here.
  subchannels: 50
  subcarriers: 1
  slots: 125
  subcarrier_spacing_khz: 180
  subband_subchannels: 1
network:
  sites: 19
  site_distance_m: 500
  antenna: m2135
  tilt_deg: 12
channel:
  path_loss: imt-uma
  carrier_ghz: 2
  bandwidth_mhz: 10
  tx_power_dbm: 46
  noise_dbm: -97.46       # -174 dBm/Hz over 9 MHz, and a noise figure of 7 dB
  min_distance_m: 25
  car_share: 1
  speed_kmh: 30
  receive_antennas: 2
  fading: rice            # where there is a line of sight
  delay_profile: tdl-c
  delay_spread_ns: 363    # the median without line of sight
  angular_spread_deg: 74  # likewise
link:
  model: real
  mcs_table: 1            # up to 64QAM
  report_period_s: 0.005
  report_delay_s: 0.006
  outer_loop_step_db: 0   # no OLLA, as in IMTAphy
  round_trip_s: 0.008
  max_retransmissions: 3

allocators:
  - {name: round-robin, wideband: true}   # the whole band to one user in each subframe
metrics: [throughput_mbps, spectral_efficiency, edge_throughput_mbps]
