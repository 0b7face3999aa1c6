"""A config as the arguments of `simulator.Simulation`, or of the learning environment."""

from experiments.config.attachments import Attachments
from experiments.config.document import ConfigSource, Overrides, load_document
from experiments.config.points import expand_points
from experiments.errors import InputError
from simulator import Inputs, Scenario


def load_scenario(config: ConfigSource, overrides: Overrides = ()) -> tuple[Scenario, Inputs]:
    """Read the scenario of a config, with the files that it names. Its allocators and metrics are ignored.

    Args:
        config: a YAML file, the name of a shipped config, or a dict with the same keys.
        overrides: values by dotted key, such as {"users": 10}. They must leave no key swept.

    Returns:
        The scenario and its inputs, for `simulator.Simulation`, `simulate` or the learning environment.
    """
    first, *others = expand_points(load_document(config, overrides), Attachments())
    if others:
        chosen = {key: value for key, value in first.values.items() if any(p.values[key] != value for p in others)}
        raise InputError(f"the config sweeps {', '.join(chosen)}; choose one point, as with overrides={chosen}")
    return first.scenario, first.inputs()
