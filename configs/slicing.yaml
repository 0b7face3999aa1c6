# Three slices in one NR cell. Who keeps the contracts, what do the downloads pay for them, and how far is each
# way of slicing from the best possible? docs/gallery.md reads the results.
extends: nr-cell
title: Video, gaming and downloads under contracts
runs: 10
frames: 6000              # 2.5 s after the warm-up
warmup_frames: 1000
users: 16
channel:
  indoor_share: 0
  radius_m: 300
link: ideal               # so that the distance to the ceiling is the scheduler's alone
groups:
  - name: video           # adaptive: it takes all that it gets
    users: 4
    guaranteed_mbps: 8
    min_share: 0.45
  - name: gaming
    users: 2
    min_share: 0.2
    traffic: {model: xr, rate_mbps: 4, deadline_s: 0.015}
  - name: download
    users: 10
    min_share: 0.25
allocators:
  - {name: [proportional-fair, contract-fair], whole_subbands: true}
  - {name: qos, whole_subbands: true, window_frames: 100}   # this average decays in an empty queue; srsRAN's rests
  - {name: sliced, between: [static, nvs, channel-aware], whole_subbands: true}
  - {name: sliced, label: sliced with prices, whole_subbands: true, within: {video: contract-fair, gaming: edf, download: contract-fair}}
baseline: contract-fair
goal: ceiling_share
metrics: [ceiling_share, throughput_mbps, late_rate, resource_share]
