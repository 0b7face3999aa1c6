# ofdma-sim run config.yaml
# A list of values sweeps a key; `ofdma-sim schema` describes every key.
title: My scheduler against the optimum
seed: 1
runs: 10                  # independent runs; the 95% intervals are over these
frames: 1000              # 5 ms each
warmup_frames: 200        # not measured
users: [5, 10, 20]

channel:
  radius_m: 1000
  extra_loss_db: 28       # path loss at 1 m
  fading: rayleigh
amc: paper                # or lte, nr, or your own CSV file

traffic:
  model: full-buffer      # or poisson, constant, on-off
utility: logarithmic      # what `optimal` maximises in each frame
average:
  window_frames: 20       # of the average rate

allocators:               # `ofdma-sim list` shows them all
  - name: my_scheduler.py:MyScheduler   # relative to this file
    fairness: 0.5
    block_size: 25
  - {name: [optimal, proportional-fair, round-robin, max-rate], block_size: 25}
baseline: proportional-fair             # paired differences are against this one
metrics: [standard, optimality_gap]
