"""Single-user MIMO against Sionna, on one core: the SINR of the same matrices, and the time of a whole slot.

Our slot is that of `5g-mimo`, with the fading of the signal and of four interferers, and all four ranks. Sionna's
channel is drawn beforehand. It has the same UEs, antennas and frequencies, one rank and white interference.

pip install ".[benchmark]"
python benchmarks/mimo.py
"""

from functools import partial

import numpy as np
import torch
from racing import Work, race, use_one_core
from sionna.phy.mimo import StreamManagement, lmmse_equalizer
from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid, RZFPrecodedChannel
from sionna.sys import OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction

import experiments
from allocators import create
from simulator import Scenario, simulate
from simulator.radio.matrices import ModelledMatrices
from simulator.radio.receiver import eigen_precoders, layer_sinr


def largest_difference_db(scenario: Scenario) -> float:
    """Between our `mmse-irc` and Sionna's LMMSE equaliser, over the layers of all ranks of some UEs of a drop."""
    channel = ModelledMatrices(scenario, 0)
    ues, matrices = next(channel.next_knots(1))
    load, precoders = channel.interference_load(ues, None), eigen_precoders(matrices.signal, scenario.layers)
    assert load is not None
    ours = layer_sinr(matrices, load, precoders, np.zeros(1, int), "mmse-irc")[0]
    interferers = np.moveaxis(matrices.interferers[:, 0], -1, 2).astype(complex)
    covariance = (interferers @ interferers.conj().swapaxes(-1, -2)).sum(axis=0)
    covariance += np.eye(covariance.shape[-1]) + load[:, 0, :, None, None] * matrices.receive_correlation
    precoded = np.moveaxis(matrices.signal[0], -1, 1).astype(complex) @ precoders[0, :, None]
    theirs = []
    for rank in range(1, scenario.layers + 1):
        h = torch.tensor(precoded[..., :rank] / rank**0.5)
        theirs.append(1 / lmmse_equalizer(h[..., 0], h, torch.tensor(covariance), precision="double")[1].numpy())
    return float(np.abs(10 * np.log10(ours / np.concatenate(theirs, axis=-1).swapaxes(1, 2))).max())


def sionna_slots(scenario: Scenario, slots: int) -> Work:
    """Downlink slots of precoding, the LMMSE equaliser's SINR, proportional fair, OLLA and the link abstraction."""
    cells, users, subbands = scenario.cells, scenario.users, scenario.frame.subbands
    layers, samples = scenario.layers, scenario.channel.samples
    grid = ResourceGrid(1, subbands * samples, 30e3, num_streams_per_tx=layers)
    streams = StreamManagement(np.ones((1, 1), int), layers)
    precode, equalise = RZFPrecodedChannel(grid, streams), LMMSEPostEqualizationSINR(grid, streams)
    link = PHYAbstraction()
    scheduler = PFSchedulerSUMIMO(users, subbands, 1, batch_size=cells, num_streams_per_ut=layers)
    outer_loop = OuterLoopLinkAdaptation(link, users, batch_size=cells)
    shape = (slots, cells * users, 1, layers, 1, layers, 1, subbands * samples)
    channels, power = torch.randn(shape, dtype=torch.complex64), torch.full((cells * users, 1, layers), 1 / layers)
    noise = 10 ** (-2.5 * torch.rand(cells * users))

    def work() -> None:
        bits, feedback, effective = torch.zeros(cells, users), None, None
        for channel in channels:
            sinr = equalise(precode(channel, power, alpha=noise), noise, interference_whitening=False)
            sinr = sinr.reshape(cells, users, samples, subbands, layers).permute(0, 2, 3, 1, 4)
            scheduled = scheduler(bits, torch.log2(1 + sinr).sum(dim=-1).mean(dim=1, keepdim=True))
            resource = (scheduled.sum(dim=(1, 2, 4)) * int(scenario.frame.subband_size[0])).to(torch.int32)
            mcs = outer_loop(resource, feedback, effective, mcs_table_index=2, mcs_category=1)
            bits, feedback, effective, _, _ = link(mcs, sinr=sinr * scheduled, mcs_table_index=2, mcs_category=1)

    return work


def main(sionnas_slots: int = 4) -> None:
    scenario, _ = experiments.load_scenario("5g-mimo")
    print(f"The SINRs differ from Sionna's by at most {largest_difference_db(scenario):.1e} dB.\n")
    fair = {"fair": partial(create, "proportional-fair", whole_subbands=True, turn="block")}
    short = scenario.model_copy(update={"frames": 5, "warmup_frames": 0})
    simulate(short, fair, range(1))  # compiles
    rivals: dict[str, tuple[Work, int]] = {
        "ours": (partial(simulate, scenario, fair, range(1)), scenario.frames),
        "sionna": (sionna_slots(scenario, sionnas_slots), sionnas_slots),
    }
    us = race(rivals, rounds=2)
    downlink_share = np.mean(scenario.frame.downlink_share(range(scenario.frame.period_frames)) > 0)
    ours_ms, sionna_ms = us["ours"] / 1e3, downlink_share * us["sionna"] / 1e3  # an uplink slot costs Sionna nothing
    print("| network | ms per slot | Sionna's precoder, equaliser, scheduler and link | ratio |")
    print("| --- | ---: | ---: | ---: |")
    print(f"| `5g-mimo` | {ours_ms:.1f} | {sionna_ms:.0f} | {sionna_ms / ours_ms:.1f}x |")


if __name__ == "__main__":
    use_one_core()
    torch.set_num_threads(1)
    with torch.inference_mode():
        main()
