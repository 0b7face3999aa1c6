# ofdma-sim run config.yaml
# A list of values sweeps a key; `ofdma-sim schema` describes every key.
title: My scheduler against the strongest baseline and the floor
seed: 1
runs: 20                  # independent runs; the 95% intervals are over these
frames: 600               # 5 ms each
warmup_frames: 20         # not measured
users: [8, 10]

channel:
  radius_m: 800
  extra_loss_db: 28       # path loss at 1 m
  fading: rayleigh
amc: paper                # or lte, nr, or your own CSV file

traffic:
  model: poisson          # or full-buffer, constant, on-off, ftp3, xr, voip, trace
  rate_mbps: 0.55         # for each user
  packet_bytes: 3000
  deadline_s: 0.03        # a packet that cannot meet it is dropped, and counts as late
average:
  idle: decay             # a user's average rate also falls while its queue is empty

# late_rate_floor: no scheduler could have fewer late packets, even one that knows the future.
metrics: [late_rate, late_rate_floor, goodput_mbps]
goal: late_rate           # what ranks the schedulers, and what tuning improves

allocators:               # `ofdma-sim list` shows them all
  - name: my_scheduler.py:MyScheduler   # relative to this file
    urgency: 1
  - proportional-fair                   # the textbook scheduler, as it comes
  - strongest                           # the best of all baselines, each tuned on runs of its own
baseline: strongest                     # paired differences are against this one
