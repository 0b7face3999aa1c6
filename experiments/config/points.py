"""The grid of scenarios that a config sweeps, each with the files that it names."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from allocators import CustomUtility
from allocators.kernels.frame import Floats
from allocators.plumbing.names import canonical
from experiments.config.model import dotted_keys
from experiments.config.validation import fault_at, nearest_node, validated
from experiments.errors import InputError
from experiments.files.code import Code, digest_of, find_file
from experiments.files.readers import read_amc_table, read_sinr_trace_db
from experiments.files.table import MAX_TABLE_BYTES
from experiments.files.text import read_bytes
from experiments.files.yaml_tree import Node
from simulator import AmcTable, Inputs, Scenario
from simulator.amc import AMC_TABLES
from simulator.objective import Objective
from simulator.settings import Section, SettingError

MAX_POINTS = 10_000
KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Point:
    """One scenario of the sweep, with all that a worker needs to run it."""

    values: dict[str, Any]
    """`users` and every other swept key."""
    scenario: Scenario
    amc: AmcTable | None
    sinr_db: Floats | None
    utility: Code | None
    identity: dict[str, Any]
    """The settings, with a hash of each file in place of its name."""

    def inputs(self) -> Inputs:
        return Inputs(self.amc, self.sinr_db, self.utility.load() if self.utility else None)


class Attachments:
    """The files that a config names. Each is read once, and a copy goes with the results."""

    def __init__(self) -> None:
        self.copies: dict[str, bytes] = {}
        """Content by path in the result folder."""
        self.renamed: dict[int, str] = {}
        """What the resolved config says in place of a node, by the node's id."""
        self._read: dict[int, Any] = {}

    def table(self, node: Node, reader: Callable[[bytes, Path], Any]) -> tuple[Any, str]:
        """A parsed table and the hash of its file."""
        if id(node) not in self._read:
            try:
                path = find_file(str(node.value), node.origin.folders)
            except InputError as error:
                raise node.fault(str(error)) from None
            data = read_bytes(path, MAX_TABLE_BYTES)
            digest = digest_of(data)
            self._read[id(node)] = reader(data, path), digest
            self.renamed[id(node)] = f"inputs/{digest}/{path.name}"
            self.copies[self.renamed[id(node)]] = data
        return self._read[id(node)]  # type: ignore[no-any-return]

    def code(self, node: Node, reference: Any) -> Code:
        if id(node) not in self._read:
            try:
                named = isinstance(reference, str)
                code = Code.named(reference, node.origin.folders) if named else Code.of_object(reference)
                code.load()
            except InputError as error:
                raise node.fault(str(error)) from None
            self.copies |= {f"inputs/{code.digest}/{name}": source for name, source in code.sources.items()}
            if code.sources and "/" not in code.module:
                self.renamed[id(node)] = f"inputs/{code.digest}/{code.module}:{code.attribute}"
            elif not named:
                self.renamed[id(node)] = f"__main__:{code.attribute}"
            self._read[id(node)] = code
        return self._read[id(node)]  # type: ignore[no-any-return]


def leaves(node: Node, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Node]]:
    """The scenario's keys that were given a value."""
    if path == ("groups",):
        for index, group in enumerate(node.value):
            yield from leaves(group, (*path, index))
    elif isinstance(node.value, dict):
        for key, child in node.value.items():
            if path or key in Scenario.model_fields:
                yield from leaves(child, (*path, key))
    else:
        yield path, node


def dotted(path: KeyPath) -> str:
    return ".".join(map(str, path))


def _is_sweep(path: KeyPath, node: Node) -> bool:
    if path[-1] == "distances_m":  # one value is a list already
        return any(isinstance(item.value, list) for item in node.items() if item is not node)
    return isinstance(node.value, list)


def _value_in(scenario: Scenario, path: KeyPath) -> Any:
    part: Any = scenario
    for step in path:
        part = part[step] if isinstance(step, int) else getattr(part, step)
    return part


def _column_value(scenario: Scenario, path: KeyPath) -> Any:
    value = _value_in(scenario, path)
    return " ".join(f"{item:.15g}" for item in value) if isinstance(value, list) else value


def _make_point(root: Node, chosen: dict[KeyPath, Node], swept: list[KeyPath], files: Attachments) -> Point:
    groups = root.value.get("groups")
    data: dict[str, Any] = {"groups": [{} for _ in groups.value]} if groups else {}
    for path, node in chosen.items():
        section: Any = data
        for step in path[:-1]:
            section = section[step] if isinstance(step, int) else section.setdefault(step, {})
        wrap = path[-1] == "distances_m" and not isinstance(node.value, list | None)
        section[path[-1]] = [node.value] if wrap else node.plain()

    amc = sinr_db = utility = None
    hashes: dict[KeyPath, str] = {}
    if (found := chosen.get(("amc",))) and isinstance(found.value, str):
        if canonical(found.value) in AMC_TABLES:
            data["amc"] = canonical(found.value)
        elif "." in found.value or "/" in found.value:
            amc, hashes["amc",] = files.table(found, read_amc_table)
    if (found := chosen.get(("channel", "sinr_trace"))) and found.value is not None:
        sinr_db, hashes["channel", "sinr_trace"] = files.table(found, read_sinr_trace_db)
        data.setdefault("users", sinr_db.shape[1])
    if (found := chosen.get(("utility", "name"))) and (
        isinstance(found.value, CustomUtility) or ":" in str(found.value)
    ):
        utility = files.code(found, found.value)
        if not isinstance(utility.load(), CustomUtility):
            raise found.fault(f"utility: {utility.attribute} is not an allocators.CustomUtility")
        hashes["utility", "name"] = f"{utility.digest}:{utility.attribute}"
        if utility.live:
            data["utility"]["name"] = files.renamed[id(found)]

    scenario = validated(Scenario, data, root)
    identity = scenario.model_dump(mode="json")
    for path, digest in hashes.items():
        (identity[str(path[0])] if path[1:] else identity)[str(path[-1])] = digest
    values = {"users": scenario.users} | {dotted(path): _column_value(scenario, path) for path in swept}
    point = Point(values, scenario, amc, sinr_db, utility, identity)
    try:
        inputs = point.inputs()
        inputs.amc_table(scenario)
        inputs.trace_db(scenario)
        if utility:
            Objective(scenario, inputs)
    except SettingError as error:
        raise fault_at(root, error.key.split("."), str(error)) from None
    return point


def expand_points(root: Node, files: Attachments) -> list[Point]:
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


def unused_key_warnings(root: Node, points: list[Point]) -> list[str]:
    """For each key that the user set, but that no point of the sweep reads."""

    def readers(scenario: Scenario, path: KeyPath) -> list[Section]:
        if path[0] == "traffic" and scenario.groups:
            return [group.traffic for group in scenario.groups]
        return [_value_in(scenario, path[:-1])]

    return [
        f"{nearest_node(root, path).place}: {dotted(path)} has no effect with the other settings"
        for path, node in leaves(root)
        if not node.origin.shipped
        and node.plain() != _default_of(points[0].scenario, path)
        and all(path[-1] in section.unused_keys() for p in points for section in readers(p.scenario, path))
    ]


def _default_of(scenario: Scenario, path: KeyPath) -> Any:
    return type(_value_in(scenario, path[:-1])).model_fields[path[-1]].default
