"""Make a TR 38.901 urban macro channel with moving UEs in Sionna 2, and save it to be replayed.

    pip install sionna-no-rt
    python examples/sionna_channel.py
    ofdma-sim run examples/sionna_sinr.yaml      # one antenna at each end, saved as SINR
    ofdma-sim run examples/sionna_mimo.yaml      # 32 ports and 2 antennas, saved as matrices (369 MB)

The UEs' motion gives each ray its Doppler shift. Their path loss stays as it is within a drop.
"""

from pathlib import Path

import numpy as np
import sionna.phy
from numpy.typing import NDArray
from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology, subcarrier_frequencies
from sionna.phy.channel.tr38901 import AntennaArray, UMa

DROPS, UES, SPEED_M_PER_S = 12, 10, 10 / 3.6
CARRIER_HZ, PRBS, PRB_HZ = 3.5e9, 24, 12 * 30e3  # 10 MHz at a subcarrier spacing of 30 kHz
SAMPLES, STEP_S = 250, 0.002  # the largest Doppler shift is 32 Hz, so a sample may hold for four slots
TX_POWER_DBM, NOISE_DBM = 41, -95  # over the band, with a noise figure of 9 dB and no interference


def channel_matrices(bs_array: AntennaArray, ue_array: AntennaArray) -> NDArray[np.complex64]:
    """Amplitude gains with the path loss in them, by (drops, samples, UEs, PRBs, receive, transmit)."""
    model = UMa(CARRIER_HZ, "low", ue_array, bs_array, "downlink")
    drops = []
    for _ in range(DROPS):
        speeds = {"min_ut_velocity": SPEED_M_PER_S, "max_ut_velocity": SPEED_M_PER_S}
        model.set_topology(*gen_single_sector_topology(1, UES, "uma", indoor_probability=0, **speeds))
        gains, delays_s = model(SAMPLES, 1 / STEP_S)
        response = cir_to_ofdm_channel(subcarrier_frequencies(PRBS, PRB_HZ), gains, delays_s).cpu().numpy()
        # Sionna's axes are (batch, UEs, receive, base stations, transmit, samples, frequencies).
        drops.append(response[0, :, :, 0].transpose(3, 0, 4, 1, 2))
    return np.stack(drops)


def main() -> None:
    sionna.phy.config.seed = 1
    bs_array = AntennaArray(1, 1, "single", "V", "38.901", CARRIER_HZ)
    ue_array = AntennaArray(1, 1, "single", "V", "omni", CARRIER_HZ)
    power_gain = np.abs(channel_matrices(bs_array, ue_array)[..., 0, 0]) ** 2
    np.save(Path(__file__).with_name("sionna_sinr.npy"), TX_POWER_DBM - NOISE_DBM + 10 * np.log10(power_gain))

    bs_array = AntennaArray(2, 8, "dual", "cross", "38.901", CARRIER_HZ)
    ue_array = AntennaArray(1, 1, "dual", "VH", "omni", CARRIER_HZ)
    np.save(Path(__file__).with_name("sionna_mimo.npy"), channel_matrices(bs_array, ue_array))


if __name__ == "__main__":
    main()
