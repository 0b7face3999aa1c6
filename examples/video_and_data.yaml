# How much weight do four video users need beside six downloads? groups.csv has each group's metrics.
title: Video beside downloads
runs: 10
frames: 2800
warmup_frames: 1000       # the buffers of weak users take seconds to fill
channel:
  radius_m: 700
  extra_loss_db: 28
average:
  idle: decay
groups:
  - name: video
    users: 4
    weight: [1, 2, 4, 8]
    traffic: {model: constant, rate_mbps: 0.8, buffer_packets: 40}
  - name: download
    users: 6
allocators:
  - {name: [optimal, "longest_queue.py:LongestQueue"], block_size: 25}
  - {name: m-lwdf, block_size: 25, turn: block}
baseline: optimal
