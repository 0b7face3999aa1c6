# Scenario 2: ON-OFF packet traffic and proportional fairness, in the calibrated cell of scenario1.
extends: scenario1
title: Scenario 2, calibrated
runs: 20
frames: 10000

traffic:                  # 0.75 Mb/s a user on average
  model: on-off
  mean_on_s: 0.01
  mean_off_s: 0.03
  min_rate_mbps: 1
  max_rate_mbps: 5
  packet_bytes: 1500
utility:
  name: logarithmic
average:                  # equation (12)
  window_frames: 5
  initial_rate: 1

allocators:
  - gea
  - pf-mux
  - {name: pf-mux, refresh: true, label: pf-mux-refresh}
  - {name: [gea+sa, sa, grbea], block_size: [25, 250]}
  - {name: optimal, block_size: [null, 25, 250]}
metrics: [standard, decision_time_ms]
