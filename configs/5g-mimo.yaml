# Single-user MIMO in the network of nr-uma: 57 cells on band n78, with 4 transmit and 4 receive antennas.
# Extend it, add your scheduler to `allocators`, and raise `runs` and `duration_s` for a paper.
title: 5G urban macro network, 57 cells, 100 MHz, 4x4
runs: 4
duration_s: 0.3
warmup_s: 0.1
users: 10
carrier:
  standard: nr
  frequency_ghz: 3.5
  bandwidth_mhz: 100
  scs_khz: 30
  tdd: DDDSU
network:
  sites: 19
  site_distance_m: 500
channel:
  transmit_antennas: 4
  receive_antennas: 4
  antenna_correlation: low
  fading: rice            # where there is a line of sight
link:
  receiver: mmse-irc

allocators: [PF, RR]
