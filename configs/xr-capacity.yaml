# How many cloud gaming users does an NR cell hold? By 3GPP TR 38.838, the capacity is the most users
# with 90% of them satisfied, and a user is satisfied if more than 99% of its pictures are on time.
extends: nr-cell
title: XR capacity by scheduler
runs: 100
training_runs: 10
frames: 6200              # 3 s after the warm-up
warmup_frames: 200
users: [8, 10, 12, 14]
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
goal: late_rate           # tuning needs a steadier number than the share of users satisfied
allocators:
  - {name: triage, whole_subbands: true, turn: block}
  - {name: [proportional-fair, m-lwdf], whole_subbands: true, turn: block, tune: true, refine: false}
  - name: strongest
    label: best-classic
    refine: false         # the manual's table comes from these grids as they stand
    candidates: [{name: proportional-fair, counts: delivered}, max-rate, m-lwdf, exp-pf, edf, max-weight, log-rule, exp-rule]
baseline: best-classic
metrics: [satisfied_share, late_rate, late_rate_floor, throughput_mbps, resource_share]
