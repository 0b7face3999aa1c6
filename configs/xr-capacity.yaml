# How many cloud gaming users does an NR cell hold? By 3GPP TR 38.838, the capacity is the most users
# with 90% of them satisfied, and a user is satisfied if more than 99% of its pictures are on time.
extends: nr-cell
title: XR capacity by scheduler
runs: 20
frames: 6200              # 3 s after the warm-up
warmup_frames: 200
users: [4, 6, 8, 10, 12]
channel:
  radius_m: 250
  indoor_share: 0
link:                     # with older reports, lost blocks alone leave a fifth of the users unsatisfied
  report_period_s: 0.002
  report_delay_s: 0.002
traffic:
  model: xr
  rate_mbps: 8
  deadline_s: 0.015
allocators:
  - {name: [proportional-fair, round-robin, m-lwdf, edf], whole_subbands: true, turn: block}
metrics: [satisfied_share, late_rate, throughput_mbps, resource_share]
