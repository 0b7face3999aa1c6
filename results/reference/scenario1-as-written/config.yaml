title: Scenario 1, as written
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
goal: utility_sum
training_runs: null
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
  subband_subchannels: null
  subcarrier_spacing_khz: 15.0
  tdd_pattern: null
  special_share: 0.7
channel:
  placement: area
  redraw: frame
  radius_m: 1000
  min_distance_m: 0.0
  distances_m: null
  tx_power_dbm: 30
  noise_dbm: -98
  noise_figure_db: null
  bandwidth_mhz: null
  carrier_ghz: null
  path_loss: power-law
  path_loss_exponent: 3
  extra_loss_db: 0.0
  shadowing_std_db: 0.0
  indoor_share: 0.0
  car_share: 0.0
  high_loss_share: 0.5
  receive_antennas: 1
  fading: rayleigh
  rice_factor_db: null
  fading_parameters: {}
  delay_profile: flat
  delay_spread_ns: 100.0
  samples_per_subband: 1
  doppler_hz: null
  speed_kmh: null
  sinr_trace: null
  sinr_column: null
  sinr_unit: auto
  time_column: null
  time_unit: auto
  user_column: null
  sinr_filter: null
  random_start: false
  trace_fading: false
network:
  sites: null
  site_distance_m: 500.0
  wrap_around: true
  site_positions_m: null
  sectors: 3
  antenna: tr38901
  antenna_elements: 10
  tilt_deg: 12.0
  interference: full-load
  faded_interferers: 4
link:
  model: ideal
  mcs_table: 2
  report_period_s: 0.005
  report_delay_s: 0.006
  target_bler: 0.1
  outer_loop_step_db: 0.5
  round_trip_s: 0.004
  max_retransmissions: 3
  recovery: none
  recovery_delay_s: 0.02
traffic:
  model: full-buffer
  buffer_packets: null
  deadline_s: null
  late: drop
  satisfied_on_time: 0.99
  rate_mbps: 0.25
  packet_bytes: 1500
  mean_on_s: 0.01
  mean_off_s: 0.03
  min_rate_mbps: 1.0
  max_rate_mbps: 5.0
  file_bytes: 500000
  pictures_per_s: 60.0
  parameters: {}
  packet_trace: null
  packet_filter: null
  random_start: true
utility:
  name: exponential
  alpha: 2.0
  scale_bits: 1000
  of: frame-bits
average:
  window_frames: 100.0
  initial_rate: 1.0
  idle: rest
groups: []
