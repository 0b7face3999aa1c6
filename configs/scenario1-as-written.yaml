# Scenario 1 of Lee, Huang and Chen (DOI 10.1109/TVT.2012.2185719), with the cell as Section VI
# describes it. The other three shipped configs build on this file.
title: Scenario 1, as written
seed: 1
runs: 10000               # each a single frame, with a new drop and new fading
frames: 1
users: [10, 20, 30]

frame:                    # 30 x 25 x 10 = 7500 resource units
  subchannels: 30
  subcarriers: 25
  slots: 10
  duration_s: 0.005       # the paper gives no frame length
channel:                  # by default: uniform over the area, no extra loss
  redraw: frame
  radius_m: 1000
  tx_power_dbm: 30
  noise_dbm: -98
  path_loss_exponent: 3
  fading: rayleigh
amc: paper

traffic:
  model: full-buffer
utility:
  name: exponential
  scale_bits: 1000

allocators:
  - mea
  - {name: [mea+sa, sa, rbea], block_size: [25, 250]}
  - {name: optimal, block_size: [null, 25, 250]}
baseline: {name: optimal, block_size: null}
goal: utility_sum
metrics: [utility_sum, decision_time_ms]
