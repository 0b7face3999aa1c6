# The paper spreads each user over the whole band (PUSC). How much would choosing subbands gain in its cell?
extends: scenario2
title: Choosing subbands against PUSC with GEA
runs: 10
frames: 1000
warmup_frames: 200
traffic:
  model: full-buffer      # the paper's sources offer more than the cell can carry anyway
frame:
  subband_subchannels: 1
  subcarrier_spacing_khz: 10.94   # as in WiMAX, which makes the band 8.2 MHz wide
channel:
  delay_profile: [ped-b, veh-a]
  samples_per_subband: 3
allocators:
  - {name: gea, label: gea on PUSC}
  - {name: optimal, label: shared subbands}
  - {name: optimal, label: whole subbands, whole_subbands: true}
baseline: gea on PUSC
metrics: [throughput_mbps, edge_throughput_mbps]
