title: Format 1
runs: 2
allocators:
- name: optimal
- name: inputs/66abf038dab4104ef018f67f/longest_queue.py:LongestQueue
  block_size: 25
baseline:
  name: optimal
metrics: [standard, optimality_gap, decision_time_ms]
trace_runs: 1
seed: 1
frames: 4
warmup_frames: 0
users: 3
amc: paper
frame:
  duration_s: 0.005
  subchannels: 30
  subcarriers: 25
  slots: 10
channel:
  placement: area
  redraw: run
  radius_m: [400, 800]
  min_distance_m: 0.0
  distances_m: null
  tx_power_dbm: 30.0
  noise_dbm: -98.0
  path_loss_exponent: 3.0
  extra_loss_db: 28
  shadowing_std_db: 0.0
  fading: rayleigh
  doppler_hz: null
  sinr_trace: null
traffic:
  model: full-buffer
  rate_mbps: 0.25
  mean_on_s: 0.01
  mean_off_s: 0.03
  min_rate_mbps: 1.0
  max_rate_mbps: 5.0
  packet_bytes: 1500
  buffer_packets: null
utility:
  name: logarithmic
  alpha: 2.0
  scale_bits: 1000.0
  of: frame-bits
average:
  window_frames: 100.0
  initial_rate: 1.0
groups:
- name: voice
  users: 1
  traffic:
    model: poisson
    rate_mbps: 3
- name: data
