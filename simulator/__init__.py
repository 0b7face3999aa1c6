"""A cell, or a network of cells, over time. Only the names below, and `simulator.env`, are public."""

from simulator.driver import AllocatorError
from simulator.outcome import Outcome
from simulator.settings.amc import AmcTable
from simulator.settings.inputs import Inputs, PacketTrace, SinrLog
from simulator.settings.scenario import Scenario
from simulator.simulation import Served, Simulation, simulate

__all__ = [
    "AllocatorError",
    "AmcTable",
    "Inputs",
    "Outcome",
    "PacketTrace",
    "Scenario",
    "Served",
    "Simulation",
    "SinrLog",
    "simulate",
]
