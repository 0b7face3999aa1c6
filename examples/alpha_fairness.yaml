# How much cell throughput does fairness cost? The exact alpha-fair optimum, from greedy to near max-min.
title: The price of fairness
runs: 20
frames: 2000
warmup_frames: 500
users: 15
channel:
  extra_loss_db: 28
  min_distance_m: 50
utility:
  name: alpha-fair
  alpha: [0.1, 0.5, 1, 2, 4]
allocators:
  - {name: [optimal, proportional-fair], block_size: 25}
baseline: proportional-fair
