# Which scheduler keeps delays short as the load on an LTE-like cell grows?
# 10 MHz, 12 users who stay put in each run, walking-speed fading; every load here is stable.
title: Delay against load in an LTE-like cell
runs: 10
frames: 3000
warmup_frames: 500
users: 12

frame:                    # 50 resource blocks of 12 subcarriers and 11 data symbols, every millisecond
  duration_s: 0.001
  subchannels: 50
  subcarriers: 12
  slots: 11
channel:
  radius_m: 350
  min_distance_m: 35
  tx_power_dbm: 46
  noise_dbm: -80          # mostly interference from other cells
  path_loss_exponent: 3.76
  extra_loss_db: 15.3
  shadowing_std_db: 3
  doppler_hz: 10
amc: lte

traffic:
  model: poisson
  rate_mbps: [0.4, 0.8, 1.1]
  packet_bytes: 500
average:
  idle: decay

allocators:               # a block is one resource block
  - name: [round-robin, max-rate, proportional-fair, m-lwdf, exp-pf]
    block_size: 132
    turn: block
baseline: proportional-fair
metrics: [mean_delay_ms, standard]
