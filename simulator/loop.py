"""The frame loop: draw channels and arrivals once, and play them to every allocator."""

from collections.abc import Collection, Mapping

from allocators.plumbing.names import unknown
from simulator.catalogue import METRICS, STANDARD
from simulator.cell import Cell
from simulator.channel import ChannelModel
from simulator.driver import Driver, Factory
from simulator.inputs import Inputs
from simulator.metrics import Outcome, outcome_of
from simulator.settings import Scenario
from simulator.streams import block_frames
from simulator.traffic import TrafficModel


def simulate(
    scenario: Scenario,
    allocators: Mapping[str, Factory],
    runs: range,
    *,
    metrics: Collection[str] = tuple(STANDARD),
    trace_runs: int = 0,
    inputs: Inputs | None = None,
) -> dict[str, Outcome]:
    """Simulate the runs with these numbers for each allocator, given as a function that makes one.

    Runs numbered below `trace_runs` are recorded frame by frame.

    >>> from allocators import create
    >>> cell = Scenario(users=2, frames=10, channel={"distances_m": [100], "fading": "none"})
    >>> simulate(cell, {"best": lambda: create("optimal")}, range(1))["best"].metrics["throughput_mbps"]
    array([6.75])
    """
    if not runs or runs.start < 0 or runs.step < 0:
        raise ValueError(f"runs must be a rising range of run numbers, such as range(20), got {runs}")
    for name in set(metrics) - set(METRICS):
        raise ValueError(unknown("metric", name, METRICS))
    inputs = inputs or Inputs()
    channel, traffic = ChannelModel(scenario, runs, inputs), TrafficModel(scenario, runs)
    traced_runs = sum(run < trace_runs for run in runs)
    cells = {
        name: Cell(scenario, inputs, runs, Driver(name, factory, scenario, runs), metrics, traced_runs)
        for name, factory in allocators.items()
    }
    block = block_frames(scenario.users)
    for first in range(0, scenario.frames, block):
        frames = min(block, scenario.frames - first)
        modes = channel.next_modes(frames).reshape(frames, -1)
        packets = traffic.next_packets(frames).reshape(frames, -1)
        for cell in cells.values():
            cell.advance(first, modes, packets)
    return {name: outcome_of(cell, metrics, channel.distance_m) for name, cell in cells.items()}
