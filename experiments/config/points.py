"""The grid of scenarios that a config sweeps, each with the files that it names."""

import itertools
import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError

from allocators import CustomUtility
from allocators.backend import canonical
from experiments.config.attachments import Attachments
from experiments.config.carrier import Carrier
from experiments.config.document import ConfigSource, Overrides, load_document
from experiments.config.model import (
    LISTS,
    RESULT_COLUMNS,
    TranslatedKeys,
    dotted_keys,
    fault_at,
    nearest_node,
)
from experiments.config.replayed import TRACE_KEYS, read_replayed_channel
from experiments.config.translation import Translation
from experiments.errors import InputError
from experiments.files.channel_array import ChannelFile
from experiments.files.code import Code
from experiments.files.packet_trace import PacketKeys
from experiments.files.row_filter import RowFilter
from experiments.files.yaml_tree import InlineArray, Node
from experiments.pool import Broadcast
from simulator import AmcTable, Inputs, PacketTrace, Scenario
from simulator.backend import (
    AMC_TABLES,
    Draws,
    Objective,
    Section,
    SettingError,
    Traffic,
    is_own,
    own_metrics,
)

MAX_POINTS = 10_000
KeyPath = tuple[str | int, ...]
LIST_DEPTHS = {"distances_m": 1, "site_positions_m": 2, "trace_axes": 1}  # keys whose one value is a list already


@dataclass(frozen=True)
class Point:
    """One scenario of the sweep, with all that a worker needs to run it."""

    values: dict[str, Any]
    """`users` and every other swept key."""
    scenario: Scenario
    amc: AmcTable | None
    replayed: Broadcast[ChannelFile] | None
    """The trace of SINR or of channel matrices, if there is one."""
    packet_traces: dict[str, Broadcast[PacketTrace]]
    utility: Code | None
    parts: dict[str, Code]
    """The user's own fading and traffic models, by the name that the scenario has for them."""
    recorders: list[Code]
    identity: dict[str, Any]
    """The settings, with a hash of each file in place of its name."""
    carrier: Carrier | None
    """The carrier that the scenario was translated from, if any."""
    implied: dict[str, Any]
    """The carrier's value for each dotted key of the scenario, even where the config replaces it."""
    first_drop: int = 0
    """The drop of the trace that run 0 replays."""

    @property
    def drops(self) -> int:
        """The number of drops in the replayed trace; 0 without one."""
        return self.replayed.content.drops if self.replayed else 0

    def after_drops(self, judged_runs: int) -> "Point":
        """The point with only those drops of its trace that no judged run replays, if there are any."""
        if self.drops <= judged_runs:
            return self
        return replace(self, first_drop=judged_runs, identity=self.identity | {"first_drop": judged_runs})

    def broadcasts(self) -> list[Broadcast[Any]]:
        """The traces, which each worker receives only once."""
        return [*([self.replayed] if self.replayed else []), *self.packet_traces.values()]

    def inputs(self) -> Inputs:
        """What the scenario's names of files and plug-ins stand for."""
        array = self.replayed.content.from_drop(self.first_drop) if self.replayed else None
        is_matrices = bool(self.scenario.channel.matrix_trace)
        return Inputs(
            amc=self.amc,
            sinr_db=None if is_matrices else array,
            channel_matrices=array if is_matrices else None,
            utility=self.utility.load() if self.utility else None,
            sinr_logs=self.replayed.content.logs if self.replayed else None,
            packet_traces={name: broadcast.content for name, broadcast in self.packet_traces.items()},
            parts={name: code.load() for name, code in self.parts.items()},
            recorders=[code.load() for code in self.recorders],
        )


def leaves(node: Node, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Node]]:
    """The keys that can be swept, and were given a value."""
    if path in (("groups",), ("flows",)) or (path[:1], path[2:]) == (("groups",), ("flows",)):
        for index, item in enumerate(node.value):
            yield from leaves(item, (*path, index))
    elif isinstance(node.value, dict):
        for key, child in node.value.items():
            if path or key in Scenario.model_fields or key in TranslatedKeys.model_fields:
                yield from leaves(child, (*path, key))
    else:
        yield path, node


def dotted(path: KeyPath) -> str:
    """A path as `section.key`."""
    return ".".join(map(str, path))


def _list_depth(node: Node) -> int:
    return 1 + max(map(_list_depth, node.value), default=0) if isinstance(node.value, list) else 0


def _is_sweep(path: KeyPath, node: Node) -> bool:
    return _list_depth(node) > LIST_DEPTHS.get(str(path[-1]), 0)


def value_in(section: Section, path: KeyPath) -> Any:
    """The validated value of a key."""
    part: Any = section
    for step in path:
        part = getattr(part, str(step)) if isinstance(part, Section) else part[step]
    return part


def _as_text(value: Any) -> str:
    if not isinstance(value, list):
        return f"{value:.15g}" if isinstance(value, int | float) else str(value)
    return ("; " if isinstance(value[0], list) else " ").join(map(_as_text, value))


def _is_own(node: Node) -> bool:
    return isinstance(node.value, type) or is_own(node.value)


def _names_own_part(path: KeyPath, node: Node) -> bool:
    return path[-2:] in (("channel", "fading"), ("traffic", "model")) and _is_own(node)


def _column_value(scenario: Scenario, translated: TranslatedKeys, path: KeyPath, node: Node) -> Any:
    """The value of a swept key, as the results show it."""
    if path[0] in TranslatedKeys.model_fields:
        return value_in(translated, path)
    if _names_own_part(path, node):
        return getattr(node.value, "__name__", node.value)
    value = node.value if path[-1] == "packet_trace" else value_in(scenario, path)
    return _as_text(value) if isinstance(value, list) else value


def _section_at(data: dict[str, Any], path: KeyPath) -> Any:
    section: Any = data
    for step in path[:-1]:
        section = section[step] if isinstance(step, int) else section.setdefault(step, {})
    return section


def _empty_lists(node: Node) -> dict[str, Any]:
    """The groups and flows of a config or of a group, each without its keys."""
    return {key: [_empty_lists(item) for item in node.value[key].value] for key in LISTS if key in node.value}


def _settings(root: Node, chosen: dict[KeyPath, Node]) -> dict[str, Any]:
    data = _empty_lists(root)
    if "carrier" in root.value:  # it may have no keys
        data["carrier"] = {}
    for path, node in chosen.items():
        is_lone_distance = path[-1] == "distances_m" and not isinstance(node.value, list | None)
        value = str(node.value) if isinstance(node.value, InlineArray) else node.plain()
        _section_at(data, path)[path[-1]] = [value] if is_lone_distance else value
    return data


def _traffic_sections(data: dict[str, Any]) -> Iterator[tuple[KeyPath, list[KeyPath]]]:
    """For each kind of flow: the place of its `traffic`, and the sections that it takes keys from, nearest first."""
    groups: list[tuple[KeyPath, Any]] = [(("groups", n), group) for n, group in enumerate(data.get("groups", []))]
    for path, group in groups or [((), data)]:
        outer: list[KeyPath] = [(*path, "traffic"), ("traffic",)]
        owner = path if "flows" in group else ()
        flows = group.get("flows", data.get("flows", []))
        for index in range(len(flows)):
            yield (*path, "flows", index, "traffic"), [(*owner, "flows", index, "traffic"), *outer]
        if not flows:
            yield outer[0], outer


def _nearest(chosen: dict[KeyPath, Node], sections: list[KeyPath], key: str) -> Node | None:
    return next((chosen[*section, key] for section in sections if (*section, key) in chosen), None)


def _packet_keys(chosen: dict[KeyPath, Node], sections: list[KeyPath]) -> PacketKeys:
    """How a flow with these traffic sections reads its packet trace."""
    values = {}
    for key in PacketKeys._fields:
        if node := _nearest(chosen, sections, key):
            try:
                values[key] = getattr(Traffic.model_validate({key: node.plain()}), key)
            except ValidationError as error:
                raise node.fault(f"traffic.{key}: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    return PacketKeys(**values)


def _read_packets(
    chosen: dict[KeyPath, Node], data: dict[str, Any], files: Attachments
) -> dict[str, Broadcast[PacketTrace]]:
    """Read the trace of each flow that replays one. In `data`, a hash takes the place of each file's name."""
    for path, node in chosen.items():
        if path[-1] == "packet_trace" and node.value is not None:
            _section_at(data, path)["packet_trace"] = files.digest(node)
    broadcasts = {}
    for place, sections in list(_traffic_sections(data)):
        model, trace = (_nearest(chosen, sections, key) for key in ("model", "packet_trace"))
        if model and trace and trace.value is not None and (_is_own(model) or canonical(str(model.value)) == "trace"):
            broadcast = files.packet_trace(trace, _packet_keys(chosen, sections))
            if place[2:3] == ("flows",) and "flows" in data:  # a group may read an inherited flow's file its own way
                _section_at(data, place[:3]).setdefault("flows", deepcopy(data["flows"]))
            _section_at(data, (*place, "packet_trace"))["packet_trace"] = broadcast.key
            broadcasts[broadcast.key] = broadcast
    return broadcasts


def _check_filters(chosen: dict[KeyPath, Node]) -> None:
    """Raise InputError for a row filter that cannot be parsed. Only here is its line in the config known."""
    for path, node in chosen.items():
        if path[-1] in ("sinr_filter", "packet_filter") and isinstance(node.value, str):
            try:
                RowFilter(dotted(path), node.value)
            except InputError as error:
                raise node.fault(str(error)) from None


def _make_point(root: Node, chosen: dict[KeyPath, Node], swept: list[KeyPath], files: Attachments) -> Point:
    _check_filters(chosen)
    data, parts = _settings(root, chosen), {}
    translation = Translation(data, root)
    amc = replayed = utility = None
    hashes: dict[KeyPath, str] = {}
    if (found := chosen.get(("amc",))) and isinstance(found.value, str):
        if canonical(found.value) in AMC_TABLES:
            data["amc"] = canonical(found.value)
        elif "." in found.value or "/" in found.value:
            amc, hashes["amc",] = files.amc_table(found), files.digest(found)
    for key in TRACE_KEYS:
        if (found := chosen.get(("channel", key))) and found.value is not None:
            replayed = read_replayed_channel(root, found, data, amc, files)
            hashes["channel", key] = replayed.key
    packet_traces = _read_packets(chosen, data, files)
    for path, node in chosen.items():
        if _names_own_part(path, node):
            code = files.code(node, node.value)
            _section_at(data, path)[path[-1]], parts[code.name] = code.name, code
    listed_metrics = root.value["metrics"].value if "metrics" in root.value else []
    recorders = [files.code(node, node.value) for node in listed_metrics if _is_own(node)]
    if (found := chosen.get(("utility", "name"))) and (isinstance(found.value, CustomUtility) or is_own(found.value)):
        utility = files.code(found, found.value)
        if not isinstance(utility.load(), CustomUtility):
            raise found.fault(f"utility: {utility.attribute} is not an allocators.CustomUtility")
        hashes["utility", "name"] = utility.name
        if utility.live:
            data["utility"]["name"] = files.renamed[id(found)]

    scenario = translation.scenario()
    files.notes.extend(translation.notes)
    identity = scenario.model_dump(mode="json")
    if recorders:
        identity["recorders"] = [code.name for code in recorders]
    for path, digest in hashes.items():
        _section_at(identity, path)[path[-1]] = digest
    values = {"users": scenario.users}
    values |= {dotted(path): _column_value(scenario, translation.keys, path, chosen[path]) for path in swept}
    carrier, implied = translation.carrier, translation.implied
    point = Point(values, scenario, amc, replayed, packet_traces, utility, parts, recorders, identity, carrier, implied)
    try:
        inputs = point.inputs()
        inputs.amc_table(scenario)
        inputs.trace_db(scenario)
        if utility:
            Objective(scenario, inputs)
        own_metrics(inputs, taken=RESULT_COLUMNS)
        if parts or scenario.network.site_positions_m:  # a cell among given sites may serve no area at all
            Draws(scenario, range(1), inputs)
    except SettingError as error:
        raise fault_at(root, error.key.split("."), translation.in_own_terms(str(error))) from None
    return point


def expand_points(root: Node, files: Attachments) -> list[Point]:
    """A point for each combination of the swept values. A config without lists has one."""
    order = {key: place for place, key in enumerate(["users", *(k for k in dotted_keys() if k != "users")])}
    # The order of the rows does not depend on the order in which the keys were typed.
    given = dict(sorted(leaves(root), key=lambda leaf: (order.get(dotted(leaf[0]), len(order)), dotted(leaf[0]))))
    sweeps = {path: node.items() for path, node in given.items() if _is_sweep(path, node)}
    for path, choices in sweeps.items():
        if not choices:
            raise fault_at(root, path, "an empty list sweeps nothing")
    if (count := math.prod(map(len, sweeps.values()))) > MAX_POINTS:
        longest = max(sweeps, key=lambda path: len(sweeps[path]))
        raise fault_at(root, longest, f"the sweep has {count} points, more than the limit of {MAX_POINTS}")
    points = [
        _make_point(root, given | dict(zip(sweeps, choice, strict=True)), list(sweeps), files)
        for choice in itertools.product(*sweeps.values())
    ]
    for path, choices in sweeps.items():
        if len({point.values[dotted(path)] for point in points}) < len(choices):
            raise fault_at(root, path, "the list holds a value twice")
    return points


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


def _up_to_its_key(path: KeyPath) -> KeyPath:
    """The parameters of a user's own part are not keys of ours, but the mapping that holds them is."""
    ends = [place + 1 for place, step in enumerate(path) if step in ("parameters", "fading_parameters")]
    return path[: min(ends, default=None)]


def unused_key_warnings(root: Node, points: list[Point]) -> list[str]:
    """For each key that the user set, but that no point of the sweep reads."""

    def is_unused(point: Point, path: KeyPath) -> bool:
        scenario = point.scenario
        if path[0] in TranslatedKeys.model_fields:
            return point.carrier is not None and path[-1] in point.carrier.unused_keys()
        if path[0] == "channel":
            return path[-1] in scenario.unused_channel_keys()
        if path[-2:-1] == ("traffic",):  # it counts for each flow that inherits it
            owner = path[:-2]
            kinds = [kind for kind in scenario.flow_kinds() if owner in (kind.path[: len(owner)], kind.path[2:])]
            return all(path[-1] in kind.flow.traffic.unused_keys() for kind in kinds)
        return path[-1] in value_in(scenario, path[:-1]).unused_keys()

    return [
        f"{nearest_node(root, path).place}: {dotted(path)} has no effect with the other settings"
        for path, node in ((_up_to_its_key(path), node) for path, node in leaves(root))
        if not node.origin.shipped
        and node.plain() not in _defaults_of(points[0], path)
        and all(is_unused(point, path) for point in points)
    ]


def _defaults_of(point: Point, path: KeyPath) -> list[Any]:
    """A key's own default and the carrier's. A resolved config spells both out, so neither is worth a warning."""
    if path[0] in TranslatedKeys.model_fields:
        return [None]
    default = type(value_in(point.scenario, path[:-1])).model_fields[path[-1]].default
    return [default, point.implied.get(dotted(path), default)]
