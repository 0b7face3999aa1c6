title: Scenario 2, as written
runs: 20
allocators:
- name: gea
- name: pf-mux
- name: pf-mux
  refresh: true
  label: pf-mux-refresh
- name: [gea+sa, sa, grbea]
  block_size: [25, 250]
- name: optimal
  block_size: [null, 25, 250]
baseline:
  name: optimal
  block_size: null
metrics: [utility_sum, decision_time_ms]
trace_runs: 0
seed: 1
frames: 10000
warmup_frames: 0
users: [10, 20, 30]
amc: paper
frame:
  duration_s: 0.005
  subchannels: 30
  subcarriers: 25
  slots: 10
channel:
  placement: area
  redraw: frame
  radius_m: 1000
  min_distance_m: 0.0
  distances_m: null
  tx_power_dbm: 30
  noise_dbm: -98
  path_loss_exponent: 3
  extra_loss_db: 0
  shadowing_std_db: 0.0
  fading: rayleigh
  doppler_hz: null
  sinr_trace: null
traffic:
  model: on-off
  rate_mbps: 0.25
  mean_on_s: 0.01
  mean_off_s: 0.03
  min_rate_mbps: 1
  max_rate_mbps: 5
  packet_bytes: 1500
  buffer_packets: null
utility:
  name: logarithmic
  alpha: 2.0
  scale_bits: 1000
  of: frame-bits
average:
  window_frames: 5
  initial_rate: 1
groups: []
