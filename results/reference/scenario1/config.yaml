title: Scenario 1, calibrated
runs: 10000
allocators:
- name: mea
- name: [mea+sa, sa, rbea]
  block_size: [25, 250]
- name: optimal
  block_size: [null, 25, 250]
- name: ea
baseline:
  name: optimal
  block_size: null
metrics: [utility_sum, decision_time_ms]
trace_runs: 0
seed: 1
frames: 1
warmup_frames: 0
users: [10, 20, 30]
amc: paper
frame:
  duration_s: 0.005
  subchannels: 30
  subcarriers: 25
  slots: 10
channel:
  placement: radius
  redraw: frame
  radius_m: 1000
  min_distance_m: 0.0
  distances_m: null
  tx_power_dbm: 30
  noise_dbm: -98
  path_loss_exponent: 3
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
  name: exponential
  alpha: 2.0
  scale_bits: 1000
  of: frame-bits
average:
  window_frames: 100.0
  initial_rate: 1.0
groups: []
