# How fast do downloads feel as the load grows? A busy cell also disturbs its neighbours more.
extends: nr-uma
title: Perceived throughput against load
runs: 8
frames: 8000              # 4 s
warmup_frames: 2000
network:
  sites: 7
  interference: scheduled
channel:
  indoor_share: 0
link:
  recovery: rlc           # without it, one lost block spoils a whole file
traffic:
  model: ftp3             # files of 0.5 MB
  rate_mbps: [0.25, 0.75, 1.25]   # for each of the 10 users of a cell; with much more, the queues do not settle
metrics: [perceived_throughput_mbps, edge_perceived_throughput_mbps, throughput_mbps, resource_share]
