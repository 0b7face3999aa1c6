"""Our whole simulator against parts of Sionna SYS, on one core. Sionna's channel is drawn beforehand.

pip install ".[benchmark]"
python benchmarks/against_sionna.py
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import torch
from numpy.typing import ArrayLike
from racing import SCENARIO_2, Work, own_rule, race, use_one_core
from sionna.sys import OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction

import experiments
from allocators import Allocator, Problem, create, serve_by_priority
from simulator import Scenario, simulate


class PlainPlugIn(Allocator):
    """`own_rule` as a class that is called for one run at a time."""

    def solve(self, problem: Problem) -> ArrayLike:
        priority = np.log(problem.quality + 1e-12) - 0.5 * np.log(problem.average_rate)
        return serve_by_priority(problem, priority, self.block_size)


def bare_scheduler(runs: int, users: int, subchannels: int, frames: int) -> Work:
    """Proportional fair on each subchannel, and the rate that each user then got. No queues and no metrics."""
    scheduler = PFSchedulerSUMIMO(users, subchannels, 1, batch_size=runs)
    rates = torch.rand(frames, runs, 1, subchannels, users)

    def work() -> None:
        achieved = torch.zeros(runs, users)
        for rate in rates:
            achieved = (scheduler(achieved, rate)[..., 0] * rate).sum(dim=(1, 2))

    return work


def scheduler_and_link(cells: int, users: int, subbands: int, frames: int) -> Work:
    """Proportional fair, the outer loop and the link abstraction, with one SINR for each subband."""
    link, scheduler = PHYAbstraction(), PFSchedulerSUMIMO(users, subbands, 1, batch_size=cells)
    outer_loop = OuterLoopLinkAdaptation(link, users, batch_size=cells)
    mean = 10 ** (2.5 * torch.rand(1, cells, 1, 1, users))
    sinrs = mean * torch.empty(frames, cells, 1, subbands, users).exponential_()
    rates = torch.log2(1 + sinrs)

    def work() -> None:
        bits, feedback, effective = torch.zeros(cells, users), None, None
        for sinr, rate in zip(sinrs, rates, strict=True):
            scheduled = scheduler(bits, rate)
            resource = (scheduled.sum(dim=(1, 2, 4)) * 576).to(torch.int32)
            scheme = outer_loop(resource, feedback, effective, mcs_table_index=2, mcs_category=1)
            bits, feedback, effective, _, _ = link(
                scheme, sinr=sinr[..., None] * scheduled, mcs_table_index=2, mcs_category=1
            )

    return work


def one_cell() -> None:
    allocators = {
        "`optimal`": partial(create, "optimal", block_size=25),
        "`proportional-fair`": partial(create, "proportional-fair", block_size=25),
        "a user's rule": partial(create, own_rule, block_size=25),
        "a plain plug-in": partial(create, PlainPlugIn, block_size=25),
    }
    print("| whole simulator | runs | µs per frame | Sionna's scheduler | ratio |\n| --- | ---: | ---: | ---: | ---: |")
    for runs, frames in ((1, 5120), (100, 512)):
        scenario = Scenario.model_validate(SCENARIO_2 | {"frames": frames})
        rivals = {
            name: (partial(simulate, scenario, {name: make}, range(runs), metrics=["utility_sum"]), frames)
            for name, make in allocators.items()
        }
        us = race({**rivals, "sionna": (bare_scheduler(runs, scenario.users, 30, 256), 256)})
        for name in allocators:
            print(f"| {name} | {runs} | {us[name]:.1f} | {us['sionna']:.0f} | {us['sionna'] / us[name]:.1f}x |")


def network(frames: int = 2000) -> None:
    fair = {"fair": partial(create, "proportional-fair", whole_subbands=True, turn="block")}
    rivals = {"sionna": (scheduler_and_link(57, 10, 13, 100), 100)}
    one_sample, scheduled = {"channel.samples_per_subband": 1}, {"network.interference": "scheduled"}
    networks: dict[str, tuple[str, Mapping[str, object]]] = {
        "`nr-uma` with one sample per subband, as Sionna has": ("nr-uma", one_sample),
        "`nr-uma`": ("nr-uma", {}),
        "`nr-uma` with scheduled interference": ("nr-uma", scheduled),
        "`5g-macro`": ("5g-macro", {}),
    }
    for name, (config, changes) in networks.items():
        scenario, _ = experiments.load_scenario(config, {"frames": frames, **changes})
        rivals[name] = (partial(simulate, scenario, fair, range(1)), frames)
    us = race(rivals, rounds=5)
    print("\n| network | µs per slot | Sionna's scheduler and link | ratio |\n| --- | ---: | ---: | ---: |")
    for name in networks:
        print(f"| {name} | {us[name]:.0f} | {us['sionna']:.0f} | {us['sionna'] / us[name]:.1f}x |")


if __name__ == "__main__":
    use_one_core()
    torch.set_num_threads(1)
    with torch.inference_mode():
        one_cell()
        network()
