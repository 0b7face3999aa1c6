# Run sionna_channel.py first. The file gives the UEs, the length of a run, and a run for each drop.
title: An urban macro channel from Sionna
carrier: {standard: nr, frequency_ghz: 3.5, bandwidth_mhz: 10, scs_khz: 30}
channel:
  sinr_trace: sionna_sinr.npy    # by (drops, samples, UEs, PRBs)
  sinr_unit: db
  trace_step_s: 0.002
allocators: [PF, RR]
