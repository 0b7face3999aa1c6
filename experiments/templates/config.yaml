# ofdma-sim run config.yaml
# A list of values sweeps a key; `ofdma-sim schema` describes every key.
title: My scheduler against the strongest baseline and the floor
seed: 1
runs: 20                  # independent drops; the 95% intervals are over these
training_runs: 10         # further drops, on which the baselines are tuned

carrier:                  # gives the slot, PRBs and RBGs, and an urban macro cell of TR 38.901
  standard: nr            # or lte
  frequency_ghz: 2.1
  bandwidth_mhz: 10
  scs_khz: 15             # FDD; for TDD, add a line such as `tdd: DDDSU`
duration_s: 0.2           # measured in each drop, after the warm-up
warmup_s: 0.02
users: 12
channel:
  radius_m: 250
link: ideal               # quick, with a tight floor. Without this line: late CQI reports, OLLA and HARQ

traffic:
  model: poisson          # or full-buffer, constant, on-off, ftp3, xr, voip, trace
  rate_mbps: 3.5          # for each UE
  packet_bytes: 8000
  deadline_s: 0.01        # the delay budget: a packet that cannot meet it is dropped, and counts as late

# late_rate_floor: no scheduler could have fewer late packets, even one that knows the future.
metrics: [late_rate, late_rate_floor, goodput_mbps]
goal: late_rate           # what ranks the schedulers, and what tuning improves

allocators:               # `ofdma-sim list` shows them all
  - name: my_scheduler.py:MyScheduler   # relative to this file
    urgency: 1
  - proportional-fair                   # the textbook scheduler, as it comes
  - strongest                           # the best of all baselines, each tuned
baseline: strongest                     # paired differences are against this one
