"""The error of `channel.samples_per_subband`, against a link that knows every sample. For docs/reference/network.md.

python benchmarks/sampling.py [CONFIG RUNS [KEY=VALUE ...]]

The reference makes each half of a subchannel a subband, so its link chooses the scheme and decodes from all of them,
and nothing is merged. Its scheduler still deals out the config's subbands, and is promised the same.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import yaml

import experiments
from allocators import Allocator, Problem, create
from allocators.backend import Floats, Integers
from experiments.campaign.statistics import interval
from simulator import Scenario, simulate
from simulator.common.records import Powers
from simulator.link.adaptation import OfferedRates, merge_for

RULES = {name: partial(create, name, whole_subbands=True, turn="block") for name in ("pf", "rr")}


class InGroups(Allocator):
    """Lets a rule deal out groups of subbands."""

    batched = True

    def __init__(self, rule: Callable[[], Allocator], firsts: Integers, widths: Integers) -> None:
        super().__init__()
        self._rule, self._firsts, self._widths = rule(), firsts, widths

    def solve(self, problem: Problem) -> Floats:
        quality = np.add.reduceat(problem.subband_quality, self._firsts, axis=-1) / self._widths
        size = np.add.reduceat(problem.subband_size, self._firsts)
        known: dict[str, Any] = {"average_rate": problem.average_rate, "window_frames": problem.window_frames}
        grid = self._rule.allocate(Problem.from_subbands(quality, size, utility=problem.utility, **known)).grid
        return np.repeat(grid / self._widths, self._widths, axis=-1)


def throughput(scenario: Scenario, rules: dict[str, Any], runs: int) -> Floats:
    """By (runs, rules)."""
    outcomes = simulate(scenario, rules, range(runs), metrics=["throughput_mbps"])
    return np.column_stack([outcome.metrics["throughput_mbps"] for outcome in outcomes.values()])


def reference(config: str, changes: dict[str, Any], runs: int) -> Floats:
    frame = experiments.load_scenario(config, changes)[0].frame
    halves = {"frame.subchannels": 2 * frame.subchannels, "frame.subcarriers": frame.subcarriers // 2}
    one_each = {"frame.subband_subchannels": 1, "channel.samples_per_subband": 1}
    fine, _ = experiments.load_scenario(config, changes | halves | one_each)
    firsts = 2 * np.arange(0, frame.subchannels, frame.subband_subchannels)
    widths, merge, learn = np.diff([*firsts, fine.frame.subchannels]), merge_for(fine.link), OfferedRates.learn

    def learn_merged(rates: OfferedRates, reported: Powers) -> None:
        merged = np.array([merge(group) for group in np.split(reported.T, firsts[1:])])
        learn(rates, np.repeat(merged, widths, axis=0).T.copy())

    with patch.object(OfferedRates, "learn", learn_merged):
        return throughput(fine, {name: partial(InGroups, rule, firsts, widths) for name, rule in RULES.items()}, runs)


def main(config: str = "nr-uma", runs: str = "4", *settings: str) -> None:
    warnings.filterwarnings("ignore", "The fading changes")
    changes = {"frames": 1400} | {
        key: yaml.safe_load(value) for key, value in (setting.split("=") for setting in settings)
    }
    exact = reference(config, changes, int(runs))
    print(f"{config}: {exact.mean(axis=0).round(2)} Mb/s\n| samples | proportional fair | round robin |")
    for samples in (1, 2, 3, 4):
        scenario, _ = experiments.load_scenario(config, changes | {"channel.samples_per_subband": samples})
        error = interval(100 * (throughput(scenario, RULES, int(runs)) - exact) / exact.mean(axis=0))  # paired
        cells = [f"{mean:+.1f}% ± {high - mean:.1f}" for mean, high in zip(error.mean, error.ci_high, strict=True)]
        print(f"| {samples} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
