# How much cell throughput does fairness cost? The exact alpha-fair optimum, from greedy to near max-min.
title: The price of fairness
runs: 20
frames: 2000
warmup_frames: 500
users: 15
channel:
  extra_loss_db: 28
  min_distance_m: 50
average:
  idle: decay
utility:
  name: alpha-fair
  alpha: [0.1, 0.5, 1, 2, 4]
allocators:
  - {name: optimal, block_size: 25}
  - {name: proportional-fair, block_size: 25, turn: block}
baseline: proportional-fair
metrics: [ceiling_share, standard]
