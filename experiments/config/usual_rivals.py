"""The baselines among which `strongest` chooses for each goal, and the values with which they start.

A baseline is left out where it cannot apply, or where another that stays does the same job better. So the race
has room for the schedulers that are made for the goal. A goal that is not listed here gets all that apply.
"""

from collections.abc import Callable, Sequence
from typing import Any

from allocators.backend import declared_values, registry
from experiments.ranking import OF_THE_CEILING
from simulator import Scenario

Grid = dict[str, list[Any]]
BY_DELAY = ("m-lwdf", "exp-pf", "log-rule", "exp-rule")

APPLIES: dict[str, Callable[[Scenario], bool]] = {
    **dict.fromkeys(("proportional-fair", "max-rate", "round-robin", "equal-throughput"), lambda scenario: True),
    **dict.fromkeys((*BY_DELAY, "max-weight", "size-aware"), lambda scenario: scenario.has_queues),
    **dict.fromkeys(("edf", "triage", "admission"), lambda scenario: scenario.has_deadlines),
    **dict.fromkeys(("contract-fair", "qos", "sliced"), lambda scenario: scenario.has_contracts),
    "contract-delay": lambda scenario: scenario.has_contracts and scenario.has_queues,
}
"""Where each baseline is more than proportional fair again. The first wins a tie."""

CHANNEL_BLIND = ("round-robin", "equal-throughput")
LEFT_OUT: dict[str, Sequence[str]] = {
    **dict.fromkeys(OF_THE_CEILING, ("max-rate", "equal-throughput", "size-aware", "admission")),
    "edge_throughput_mbps": ("max-rate", "size-aware", "admission"),
    "late_rate": (*CHANNEL_BLIND, "max-weight", "admission"),
    "satisfied_share": (*CHANNEL_BLIND, "max-weight", "exp-pf", "size-aware"),
    "mean_delay_ms": (*CHANNEL_BLIND, "admission"),
    "p95_delay_ms": (*CHANNEL_BLIND, "admission"),
    "perceived_throughput_mbps": (*CHANNEL_BLIND, "exp-pf", "exp-rule", "admission"),
    "edge_perceived_throughput_mbps": ("equal-throughput", "exp-pf", "exp-rule", "admission"),
}

_FOR_THE_EDGE: Grid = {"window_frames": [20, 100, 500, 2000], "fairness": [1.0, 2.0, 4.0, 8.0]}
_FOR_DELAY: Grid = {"opportunism": [0.5, 1.0, 2.0, 4.0]}
_FOR_THE_TAIL: Grid = {"opportunism": [1.0, 2.0, 4.0], "age_exponent": [-1.0, -0.5, 0.0]}
_FOR_FILES: Grid = {"opportunism": [0.0, 1.0, 2.0], "age_exponent": [0.0, 1.0, 2.0, 4.0]}
_FOR_EDGE_FILES: Grid = {"opportunism": [1.0, 3.0], "age_exponent": [0.0, 1.0], "fairness": [0.0, 1.0, 2.0, 4.0]}
_OR_BY_SIZE: Grid = {"deadlines_first": [True, False]}
GRIDS: dict[tuple[str, str], Grid] = {
    ("proportional-fair", "edge_throughput_mbps"): _FOR_THE_EDGE,
    ("proportional-fair", "jain_index"): _FOR_THE_EDGE,
    ("size-aware", "late_rate"): {"opportunism": [0.5, 1.0, 2.0]},
    ("size-aware", "mean_delay_ms"): _FOR_DELAY,
    ("size-aware", "p95_delay_ms"): _FOR_THE_TAIL,
    ("size-aware", "perceived_throughput_mbps"): _FOR_FILES,
    ("size-aware", "edge_perceived_throughput_mbps"): _FOR_EDGE_FILES,
    ("contract-delay", "mean_delay_ms"): _FOR_DELAY | _OR_BY_SIZE,
    ("contract-delay", "p95_delay_ms"): _FOR_THE_TAIL | _OR_BY_SIZE,
    ("contract-delay", "perceived_throughput_mbps"): _FOR_FILES,
    ("contract-delay", "edge_perceived_throughput_mbps"): _FOR_FILES,
    ("contract-delay", "satisfied_share"): {"admitted_load": [0.3, 0.45, 0.6, 0.75, 0.9, 1.0, 1.15]},
}
"""By baseline and goal: the values that take the place of those that the baseline declares."""


def strongest_candidates(goal: str, scenarios: Sequence[Scenario]) -> list[str]:
    """The names of the baselines that could be the best for this goal, somewhere in the sweep."""
    left_out = LEFT_OUT.get(goal, ())
    return [name for name, applies in APPLIES.items() if name not in left_out and any(map(applies, scenarios))]


def candidate_values(name: str, goal: str, scenarios: Sequence[Scenario]) -> Grid:
    """The values of its parameters with which a built-in candidate of `strongest` starts."""
    declared = declared_values(registry.BUILT_IN[name])
    values = dict(GRIDS.get((name, goal), declared))
    if "turn" in declared:
        values["turn"] = declared["turn"]
    # Where blocks fail, it matters to PF whether they count. The scenario's own choice is first, to win a tie.
    if name == "proportional-fair" and any(scenario.link.model == "real" for scenario in scenarios):
        values["counts"] = list(dict.fromkeys([scenarios[0].average.counts, "delivered", "granted"]))
    return values
