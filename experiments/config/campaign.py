"""A validated config: every case that it asks for, each under a key that covers all it depends on."""

import json
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

import allocators
import simulator
from allocators.backend import is_heuristic_optimum, source_digest
from experiments.config.advice import advice_on_carrier, advice_on_defaults, advice_on_limits, advice_on_rules
from experiments.config.attachments import Attachments
from experiments.config.candidates import expand_allocators
from experiments.config.document import ConfigSource, Overrides, Replaced, load_document
from experiments.config.entries import Entry, check_distinct, find_baseline, varied_parameters
from experiments.config.goal import bounds_to_judge_by, find_goal
from experiments.config.model import RESULT_COLUMNS, Study, TranslatedKeys, fault_at, validated
from experiments.config.points import Point, expand_points, unused_key_warnings, value_in
from experiments.config.rbg_defaults import CARRIER_ALLOCATORS
from experiments.config.replayed import runs_for_drops
from experiments.errors import InputError
from experiments.files.code import digest_of
from experiments.files.yaml_tree import Node
from experiments.naming import series_name
from simulator import Scenario
from simulator.backend import METRICS, checked_metrics, recorded_runs

MAX_CASES = 20_000
MAX_CASE_RUNS = 2 * 10**7
MAX_USER_RUNS = 10**8
MAX_TRACED_ROWS = 10**7
WALKING_KMH = 3


@cache
def engine_digest() -> str:
    """A hash of all code that could change a result. NumPy may change its random streams, and Numba its sums."""
    folders = [Path(package.__file__ or "").parent for package in (allocators, simulator)]
    return digest_of(*map(source_digest, folders), np.__version__, numba.__version__)


@dataclass(frozen=True)
class Case:
    """One allocator at one point of the sweep."""

    point: Point
    entry: Entry
    settings: dict[str, Any]
    """All that its results depend on."""
    key: str
    timing_key: str | None
    varied: dict[str, Any] = field(default_factory=dict)
    """The allocator's swept parameters, by column name."""
    is_baseline: bool = False
    is_best_found: bool = False
    """It is `optimal`, where somewhere in the sweep it returns the best that it finds, without a proof."""
    tuning: dict[str, Any] | None = None
    """If tuning chose the entry: what was chosen, and from what."""

    @property
    def name(self) -> str:
        return series_name(self.entry.label, self.entry.block_size, self.varied, self.is_best_found)


@dataclass(frozen=True)
class Campaign:
    """All the cases of one config, with what a result folder keeps of it."""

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


def _defaults(root: Node, points: list[Point]) -> dict[str, Any]:
    """What the resolved config says for each key that was left out.

    A default that comes from the groups, a trace or the carrier is stated only if all points share it.
    """
    # These only hold their place near the top.
    translated: dict[str, Any] = dict.fromkeys(key for key in TranslatedKeys.model_fields if key in root.value)
    defaults = Study().model_dump(exclude={"extends"}) | translated | Scenario().model_dump()
    from_traces = {"users", "frames", "channel.receive_antennas", "channel.transmit_antennas"}
    for dotted_key in from_traces.union(*(point.implied for point in points)):
        section, _, key = dotted_key.rpartition(".")
        known = defaults[section] if section else defaults
        values = {value_in(point.scenario, tuple(dotted_key.split("."))) for point in points}
        if len(values) == 1:
            known[key] = values.pop()
        elif section or key not in root.value:
            del known[key]
    for in_frames, in_seconds in (("frames", "duration_s"), ("warmup_frames", "warmup_s")):
        if in_seconds in root.value and root.value[in_seconds].value is not None:
            defaults.pop(in_frames, None)
    return defaults


def _traced_rows(study: Study, scenario: Scenario) -> int:
    """The rows that one traced run has in `grid.csv`. The traced UEs are taken to have the mean number of flows."""
    ues = len(set(study.trace_users)) if study.trace_users else scenario.cells * scenario.users
    return scenario.frames * scenario.frame.subbands * ues * scenario.flows_per_cell // scenario.users


def _check_traced_users(root: Node, study: Study, scenarios: list[Scenario]) -> None:
    fewest = min(scenario.cells * scenario.users for scenario in scenarios)
    if study.trace_users and (last := max(study.trace_users)) >= fewest:
        where = " at every point of the sweep" if len(scenarios) > 1 else ""
        raise fault_at(root, ["trace_users"], f"there is no UE {last}: the UEs{where} are 0 to {fewest - 1}")


def _check_size(root: Node, study: Study, points: list[Point], entries: int) -> None:
    cases, traced = len(points) * entries, min(study.trace_runs, study.runs)
    user_runs = entries * study.runs * sum(point.scenario.cells * point.scenario.flows_per_cell for point in points)
    traced_rows = entries * traced * sum(_traced_rows(study, point.scenario) for point in points)
    for key, size, limit, what in (
        ("allocators", cases, MAX_CASES, "sweep points x allocators"),
        ("training_runs", cases * (study.training_runs or 0), MAX_CASE_RUNS, "sweep points x allocators x runs"),
        ("runs", cases * study.runs, MAX_CASE_RUNS, "sweep points x allocators x runs"),
        ("runs", user_runs, MAX_USER_RUNS, "sweep points x allocators x runs x users"),
        ("trace_runs", traced_rows, MAX_TRACED_ROWS, "slots x UEs x subbands in the trace"),
    ):
        if size > limit:
            advice = "; pick fewer UEs with trace_users, such as [0]" if key == "trace_runs" else ""
            raise fault_at(root, [key], f"{what} is {size:,}, more than the limit of {limit:,}{advice}")


def make_case(study: Study, point: Point, entry: Entry) -> Case:
    """The case of an allocator at a point. Its key is the hash under which its runs are stored."""

    def key_of(settings: dict[str, Any]) -> str:
        return digest_of(json.dumps(settings, sort_keys=True))

    entry = entry.in_frame(point.scenario.frame)
    common = {"engine": engine_digest(), "scenario": point.identity, "allocator": entry.identity()}
    settings = common | {"metrics": study.simulated(), "trace_runs": study.trace_runs}
    if study.trace_runs and study.trace_users:
        settings["trace_users"] = sorted(set(study.trace_users))
    timing = common | {"timed_runs": recorded_runs(point.scenario, study.runs)}
    timing_key = key_of(timing) if "decision_time_ms" in study.measured() else None
    return Case(point, entry, settings, key_of(settings), timing_key)


def _columns(varied: dict[str, Any], point: Point) -> dict[str, Any]:
    taken = RESULT_COLUMNS | set(METRICS) | set(point.values)
    return {f"allocator.{key}" if key in taken else key: value for key, value in varied.items()}


def _baseline(root: Node, entries: list[Entry]) -> int | None:
    """The index of the baseline. It lapses if it came with a list of allocators that was then replaced."""
    chosen, listed = root.value["baseline"], root.value["allocators"]
    try:
        return find_baseline(chosen, entries)
    except InputError:
        overridden = chosen.origin.has_lines and not listed.origin.has_lines
        if not (overridden or (chosen.origin.shipped and not listed.origin.shipped)):
            raise
    del root.value["baseline"]
    return None


def _fitted(entry: Entry, node: Node, point: Point) -> Entry:
    """The entry without the candidates that cannot run at this point. Raises if nothing can."""
    fitting = tuple(one for one in entry.candidates if not one.misfit(point.scenario))
    if not fitting and (misfit := (entry.candidates or [entry])[0].misfit(point.scenario)):
        raise node.fault(f"allocator {entry.label}: {misfit}")
    return replace(entry, candidates=fitting)


def _is_best_found(entry: Entry, points: list[Point]) -> bool:
    """Whether it is `optimal` without a proof at one of the points."""
    for point in [] if entry.candidates else points:
        scenario = point.scenario
        differs = scenario.channel.is_selective or scenario.link.uses_mcs_table or scenario.network.is_coupled
        differs |= point.replayed is not None and not point.replayed.content.is_wideband
        if is_heuristic_optimum(entry.in_frame(scenario.frame).make(), scenario.frame.subband_size, differs):
            return True
    return False


def _cases(root: Node, study: Study, points: list[Point], listed: list[tuple[Entry, Node]]) -> list[Case]:
    entries = [entry for entry, _ in listed]
    baseline = None if study.baseline is None else _baseline(root, entries)
    varied = varied_parameters(entries)
    fitted = [[_fitted(entry, node, point) for point in points] for entry, node in listed]
    best_found = [_is_best_found(entry, points) for entry in entries]
    return [
        replace(
            make_case(study, point, fitted[index][place]),
            varied=_columns(varied[index], point),
            is_baseline=index == baseline,
            is_best_found=best_found[index],
        )
        for place, point in enumerate(points)
        for index in range(len(entries))
    ]


def _notes_on_speed(scenarios: list[Scenario]) -> list[str]:
    """Whoever sets a vehicle's speed may expect mobility. At walking pace, a UE moves a few metres in a run."""
    channels = [scenario.channel for scenario in scenarios if not scenario.channel.is_replayed]
    if all((channel.speed_kmh or 0) <= WALKING_KMH for channel in channels):
        return []
    return ["UEs do not move: speed_kmh sets only the Doppler shift. Path losses stay fixed, and there is no handover."]


def load_campaign(source: ConfigSource, overrides: Overrides = ()) -> Campaign:
    """Read and check a config. Every fault that it can have is raised here, as an InputError."""
    replaced: Replaced = {}
    root, files = load_document(source, overrides, replaced), Attachments()
    if "trace_users" in root.value and root.value["trace_users"].value is not None:
        root.value.setdefault("trace_runs", root.holding(1))
    study = validated(Study, {k: v.plain() for k, v in root.value.items() if k in Study.model_fields}, root)
    usual = CARRIER_ALLOCATORS if "carrier" in root.value else ("optimal",)
    root.value.setdefault("allocators", root.holding([root.holding({"name": root.holding(name)}) for name in usual]))
    points = expand_points(root, files)
    scenarios = [point.scenario for point in points]
    for point in points:
        try:
            checked_metrics(study.measured(), point.scenario)
        except ValueError as error:
            raise fault_at(root, ["metrics"], str(error)) from None
    goal = find_goal(root, study, points)
    listed = expand_allocators(root.value["allocators"], files, scenarios, "carrier" in root.value, goal)
    check_distinct(listed)
    entries = [entry for entry, _ in listed]
    if drops := [point.drops for point in points if point.drops]:
        is_tuned = any(entry.candidates for entry in entries)
        study = study.model_copy(update={"runs": runs_for_drops(root, study, drops, is_tuned, files)})
    _check_traced_users(root, study, scenarios)
    _check_size(root, study, points, len(entries))
    bounds = bounds_to_judge_by(goal, points, any(entry.is_strongest for entry in entries))
    study = study.model_copy(update={"goal": goal, "metrics": [*study.metrics, *bounds]})
    cases = _cases(root, study, points, listed)
    resolved = _resolve(root, _defaults(root, points), files) | {"goal": study.goal}
    for case in cases:
        if case.is_baseline and not isinstance(resolved["baseline"].get("name", ""), str):  # an object from Python
            resolved["baseline"]["name"] = case.entry.label
    cautions = [caution for scenario in scenarios for caution in scenario.cautions()]
    advice = [*advice_on_defaults(scenarios, entries), *advice_on_limits(entries)]
    advice += advice_on_carrier(root, replaced, scenarios, entries)
    advice += advice_on_rules(scenarios, entries)
    notes = (
        [point.carrier.description() for point in points if point.carrier] + _notes_on_speed(scenarios) + files.notes
    )
    warnings = dict.fromkeys([*unused_key_warnings(root, points), *files.warnings, *cautions, *advice])
    return Campaign(study, cases, resolved, files.copies, list(warnings), list(dict.fromkeys(notes)))
