"""A cell, or a network of cells, over time. Only the names below, and `simulator.env`, are public."""

from simulator.common.records import Delivery, Offer
from simulator.loop.outcome import Outcome
from simulator.loop.simulation import Served, Simulation, simulate
from simulator.metrics.recorder import Members, Metric, Recorder
from simulator.radio.base import FadingModel
from simulator.settings.inputs import Inputs, PacketTrace, SinrLog
from simulator.settings.link import AmcTable
from simulator.settings.scenario import Scenario
from simulator.state.driver import AllocatorError
from simulator.traffic.source import Packets, TrafficContext, TrafficModel

__all__ = [
    "AllocatorError",
    "AmcTable",
    "Delivery",
    "FadingModel",
    "Inputs",
    "Members",
    "Metric",
    "Offer",
    "Outcome",
    "PacketTrace",
    "Packets",
    "Recorder",
    "Scenario",
    "Served",
    "Simulation",
    "SinrLog",
    "TrafficContext",
    "TrafficModel",
    "simulate",
]
