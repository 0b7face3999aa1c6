# ofdma-sim run config.yaml
# A list of values sweeps a key; `ofdma-sim schema` describes every key.
title: My scheduler against the best possible
seed: 1
runs: 10                  # independent runs; the 95% intervals are over these
frames: 1000              # 5 ms each
warmup_frames: 200        # not measured
users: [5, 10, 20]

# ceiling_share: how much your scheduler reaches of what any scheduler could, even one that knows the future.
metrics: [ceiling_share, standard]

channel:
  radius_m: 1000
  extra_loss_db: 28       # path loss at 1 m
  fading: rayleigh
amc: paper                # or lte, nr, or your own CSV file

traffic:
  model: full-buffer      # or poisson, constant, on-off, ftp3, xr, voip, trace
utility: logarithmic      # what the ceiling and `optimal` maximise
average:
  window_frames: 20       # of the average rate
  idle: decay             # the average also falls while a queue is empty

allocators:               # `ofdma-sim list` shows them all
  - name: my_scheduler.py:MyScheduler   # relative to this file
    fairness: 0.5
    block_size: 25
  - {name: optimal, block_size: 25}     # the best for each single frame
  - name: [proportional-fair, round-robin, equal-throughput]
    block_size: 25
    turn: block                         # rank the users again after every block
baseline: proportional-fair             # paired differences are against this one
