# The classic study of QoS scheduling, after LTE-Sim's scenario SingleCellWithI with one cell (Piro et al., IEEE TVT,
# 2011). The cell, the rates, the delay budget and the window are LTE-Sim's. The link and the sources are ours.
# It takes about 13 minutes of one core, more than half of them for tuning. `--set users=20` runs one point.
title: Video, voice and a download for each UE
carrier: {standard: lte, frequency_ghz: 2, bandwidth_mhz: 5}
users: [10, 20, 30, 40]
duration_s: 3
warmup_s: 0.3
runs: 10
training_runs: 5
channel:
  radius_m: 1072            # the area of LTE-Sim's square of 1.9 km
  min_distance_m: 35
  tx_power_dbm: 43
  noise_figure_db: 2.5
  path_loss: power-law      # 128.1 + 37.6 log10(d / 1 km), and 10 dB for a wall
  path_loss_exponent: 3.76
  extra_loss_db: 25.3
  delay_profile: independent
  speed_kmh: 3
flows:
  - {name: video, five_qi: 7, traffic: {model: video, rate_mbps: 0.242, pictures_per_s: 25, packet_bytes: 1490}}
  - {name: voice, five_qi: 7, traffic: voip}    # 5QI 7 has a delay budget of 100 ms
  - {name: data, five_qi: 9}
# LTE-Sim ranks once in a slot. Its -log10(0.005) and -log10(0.01) are -ln of these probabilities.
allocators:
  - {name: proportional-fair, label: PF, window_frames: 5, turn: frame}
  - {name: m-lwdf, label: M-LWDF, window_frames: 5, turn: frame, violation_probability: 0.1}
  - {name: exp-pf, label: EXP/PF, window_frames: 5, turn: frame, violation_probability: 0.135}
  - {name: proportional-fair, label: tuned PF, tune: true}
  - strongest
goal: late_rate
metrics: [late_rate, late_rate_floor, goodput_mbps, throughput_mbps, edge_throughput_mbps, mean_delay_ms, jain_index]
