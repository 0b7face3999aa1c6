# Run sionna_channel.py first. The file gives the antennas too: 32 ports at the base station and 2 at each UE.
title: Single-user MIMO on a 32-port array from Sionna
carrier: {standard: nr, frequency_ghz: 3.5, bandwidth_mhz: 10, scs_khz: 30}
channel:
  matrix_trace: sionna_mimo.npy    # by (drops, samples, UEs, PRBs, receive, transmit)
  trace_step_s: 0.002
  tx_power_dbm: 41
  noise_figure_db: 9
allocators: [PF, RR]
