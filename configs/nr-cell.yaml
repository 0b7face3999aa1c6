# One NR cell without neighbours, to extend. nr-uma puts it into a network.
title: One NR cell, 20 MHz
runs: 10
frames: 2000              # 1 s
warmup_frames: 400
users: 10

frame:                    # a slot: 51 resource blocks of 12 subcarriers and 12 data symbols
  duration_s: 0.0005
  subchannels: 51
  subcarriers: 12
  slots: 12
  subcarrier_spacing_khz: 30
  subband_subchannels: 4  # 13 resource block groups
channel:
  path_loss: uma
  carrier_ghz: 3.5
  bandwidth_mhz: 20
  tx_power_dbm: 49
  noise_figure_db: 9
  radius_m: 175           # farther out, more and more users behind high-loss walls are out of reach
  min_distance_m: 35
  indoor_share: 0.8
  high_loss_share: 0.2
  delay_profile: tdl-c
  delay_spread_ns: 363
  samples_per_subband: 4  # one for each resource block
  speed_kmh: 3
link:
  model: real             # late reports, block errors and HARQ
  mcs_table: 2
amc: nr                   # for --set link=ideal

average:
  window_frames: 200
  idle: decay
allocators:
  - {name: [proportional-fair, round-robin], whole_subbands: true, turn: block}
baseline: proportional-fair
