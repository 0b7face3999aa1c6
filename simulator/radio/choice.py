"""Which radio a scenario asks for."""

from collections.abc import Sequence

from simulator.radio.base import Radio
from simulator.radio.network import NetworkRadio
from simulator.radio.replay import ReplayedRadio
from simulator.radio.single_cell import SingleCellRadio
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario


def radios_for(scenario: Scenario, inputs: Inputs, runs: range) -> Sequence[Radio]:
    if inputs.trace_db(scenario) is not None or inputs.sinr_logs is not None:
        return [ReplayedRadio(scenario, inputs, run) for run in runs]
    if scenario.network.is_on:
        return [NetworkRadio(scenario, inputs, run) for run in runs]
    return [SingleCellRadio(scenario, inputs, run) for run in runs]
