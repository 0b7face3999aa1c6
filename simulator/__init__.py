"""One cell over time. Only the names below are public."""

from simulator.amc import AmcTable
from simulator.driver import AllocatorError
from simulator.inputs import Inputs
from simulator.loop import simulate
from simulator.metrics import Outcome
from simulator.settings import Scenario

__all__ = ["AllocatorError", "AmcTable", "Inputs", "Outcome", "Scenario", "simulate"]
