"""The link: from SINR to the qualities that a scheduler sees, and from an allocation to what is delivered."""

from simulator.link.mcs import mcs_table
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario


def top_efficiency(scenario: Scenario, inputs: Inputs) -> float:
    """Bits per resource unit at a quality of 1."""
    table = mcs_table(scenario.link.mcs_table) if scenario.link.model == "real" else inputs.amc_table(scenario)
    return float(max(table.efficiency))
