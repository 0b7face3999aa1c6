"""A validated config: every case that it asks for, each under a key that covers all it depends on."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

import allocators
import simulator
from allocators.backend import is_heuristic_optimum, source_digest
from experiments.config.advice import advice_on_defaults
from experiments.config.attachments import Attachments
from experiments.config.document import ConfigSource, Overrides, load_document
from experiments.config.entries import Entry, expand_entries, find_baseline, varied_parameters
from experiments.config.goal import find_goal
from experiments.config.model import RESULT_COLUMNS, Study
from experiments.config.points import Point, expand_points, unused_key_warnings
from experiments.config.validation import fault_at, validated
from experiments.errors import InputError
from experiments.files.code import digest_of
from experiments.files.yaml_tree import Node
from experiments.naming import series_name
from simulator import Scenario
from simulator.backend import METRICS, check_allocator_fits, checked_metrics, recorded_runs

MAX_CASES = 20_000
MAX_CASE_RUNS = 2 * 10**7
MAX_USER_RUNS = 10**8
MAX_TRACED_ROWS = 10**7


@cache
def engine_digest() -> str:
    """Changes with any code that could change a result. NumPy may change its random streams, Numba its sums."""
    folders = [Path(package.__file__ or "").parent for package in (allocators, simulator)]
    return digest_of(*map(source_digest, folders), np.__version__, numba.__version__)


@dataclass(frozen=True)
class Case:
    """One allocator at one point of the sweep."""

    point: Point
    entry: Entry
    varied: dict[str, Any]
    """The allocator's swept parameters, by column name."""
    is_baseline: bool
    settings: dict[str, Any]
    """All that its results depend on."""
    key: str
    timing_key: str | None
    is_best_found: bool
    """It is `optimal`, where somewhere in the sweep it returns the best that it finds, without a proof."""

    @property
    def name(self) -> str:
        return series_name(self.entry.label, self.entry.block_size, self.varied, self.is_best_found)


@dataclass(frozen=True)
class Campaign:
    study: Study
    cases: list[Case]
    resolved: dict[str, Any]
    """The config with every default filled in, naming the copies of its files."""
    copies: dict[str, bytes]
    warnings: list[str]
    notes: list[str]
    """What was read from the files."""


def _resolve(node: Node, defaults: Any, files: Attachments) -> Any:
    if isinstance(node.value, dict):
        known = defaults if isinstance(defaults, dict) else {}
        return known | {key: _resolve(child, known.get(key), files) for key, child in node.value.items()}
    if isinstance(node.value, list):
        return [_resolve(child, None, files) for child in node.value]
    return files.renamed.get(id(node), node.value)


def _check_size(root: Node, study: Study, points: list[Point], entries: int) -> None:
    cases, traced = len(points) * entries, min(study.trace_runs, study.runs)
    user_runs = entries * study.runs * sum(point.scenario.cells * point.scenario.users for point in points)
    traced_rows = (
        entries * traced * sum(s.frames * s.cells * s.users * s.frame.subbands for s in (p.scenario for p in points))
    )
    for key, size, limit, what in (
        ("allocators", cases, MAX_CASES, "sweep points x allocators"),
        ("runs", cases * study.runs, MAX_CASE_RUNS, "sweep points x allocators x runs"),
        ("runs", user_runs, MAX_USER_RUNS, "sweep points x allocators x runs x users"),
        ("trace_runs", traced_rows, MAX_TRACED_ROWS, "the number of rows in the trace"),
    ):
        if size > limit:
            raise fault_at(root, [key], f"{what} is {size:,}, more than the limit of {limit:,}")


def _case(
    study: Study, point: Point, entry: Entry, varied: dict[str, Any], is_baseline: bool, is_best_found: bool
) -> Case:
    def key_of(settings: dict[str, Any]) -> str:
        return digest_of(json.dumps(settings, sort_keys=True))

    measured = study.measured()
    common = {"engine": engine_digest(), "scenario": point.identity, "allocator": entry.identity()}
    settings = common | {"metrics": study.simulated(), "trace_runs": study.trace_runs}
    timing = common | {"timed_runs": recorded_runs(point.scenario, study.runs)}
    taken = {*RESULT_COLUMNS, *METRICS, *point.values}
    columns = {f"allocator.{key}" if key in taken else key: value for key, value in varied.items()}
    timing_key = key_of(timing) if "decision_time_ms" in measured else None
    return Case(point, entry, columns, is_baseline, settings, key_of(settings), timing_key, is_best_found)


def _baseline(root: Node, entries: list[Entry]) -> int | None:
    """A baseline lapses if it came with a list of allocators that was then replaced."""
    chosen, listed = root.value["baseline"], root.value["allocators"]
    try:
        return find_baseline(chosen, entries)
    except InputError:
        overridden = chosen.origin.has_lines and not listed.origin.has_lines
        if not (overridden or (chosen.origin.shipped and not listed.origin.shipped)):
            raise
    del root.value["baseline"]
    return None


def _check_fit(entry: Entry, node: Node, points: list[Point]) -> bool:
    """Raise if the allocator cannot run at a point, and return whether it is `optimal` without a proof at one."""
    is_best_found = False
    for scenario in (point.scenario for point in points):
        try:
            allocator = entry.in_frame(scenario.frame).make()
            check_allocator_fits(allocator, scenario)
        except ValueError as error:
            raise node.fault(f"allocator {entry.label}: {error}") from None
        differs = scenario.channel.is_selective or scenario.link.model == "real" or scenario.network.is_coupled
        is_best_found |= is_heuristic_optimum(allocator, scenario.frame.subband_size, differs)
    return is_best_found


def load_campaign(source: ConfigSource, overrides: Overrides = ()) -> Campaign:
    """Read and check a config. Every fault that it can have is raised here, as an InputError."""
    root, files = load_document(source, overrides), Attachments()
    study = validated(Study, {k: v.plain() for k, v in root.value.items() if k in Study.model_fields}, root)
    root.value.setdefault("allocators", root.holding([root.holding({"name": root.holding("optimal")})]))
    points = expand_points(root, files)
    listed = expand_entries(root.value["allocators"], files)
    entries = [entry for entry, _ in listed]
    _check_size(root, study, points, len(entries))
    baseline = None if study.baseline is None else _baseline(root, entries)
    for point in points:
        try:
            checked_metrics(study.measured(), point.scenario)
        except ValueError as error:
            raise fault_at(root, ["metrics"], str(error)) from None
    study = study.model_copy(update={"goal": find_goal(root, study, points)})
    varied, best_found = varied_parameters(entries), [_check_fit(entry, node, points) for entry, node in listed]
    cases = [
        _case(study, point, entry.in_frame(point.scenario.frame), varied[index], index == baseline, best_found[index])
        for point in points
        for index, entry in enumerate(entries)
    ]
    defaults = Study().model_dump(exclude={"extends"}) | Scenario().model_dump()
    for key in ("users", "frames"):  # their defaults can come from the groups or from a trace
        values = {getattr(point.scenario, key) for point in points}
        if len(values) == 1:
            defaults[key] = values.pop()
        elif key not in root.value:
            del defaults[key]
    resolved = _resolve(root, defaults, files) | {"goal": study.goal}
    if baseline is not None and isinstance(resolved["baseline"].get("name"), type):
        resolved["baseline"]["name"] = entries[baseline].label
    cautions = [caution for point in points for caution in point.scenario.cautions()]
    advice = advice_on_defaults([point.scenario for point in points], entries)
    warnings = dict.fromkeys([*unused_key_warnings(root, points), *files.warnings, *cautions, *advice])
    return Campaign(study, cases, resolved, files.copies, list(warnings), list(dict.fromkeys(files.notes)))
