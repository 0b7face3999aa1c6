# The network to start from: nr-uma with TDD, two antennas, line of sight and recovery of lost blocks.
# Extend it, add your scheduler to `allocators`, and set your `traffic`. As it is, it takes about a minute on one
# core, most of it to tune `strongest`.
extends: nr-uma
title: 5G urban macro network, 57 cells
frame:
  tdd_pattern: DDDSU
  special_share: 0.714    # 10 of the 14 symbols
channel:
  receive_antennas: 2
  fading: rice            # where there is a line of sight
link:
  recovery: rlc

allocators:
  - {name: [proportional-fair, round-robin], whole_subbands: true, turn: block}
  - strongest
baseline: strongest
metrics: [standard, ceiling_share, late_rate_floor]   # with deadlines, the verdict goes by the floor
