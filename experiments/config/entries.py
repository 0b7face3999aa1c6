"""The allocators that a config lists, one entry for each choice of their parameters."""

import itertools
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import TypeAdapter, ValidationError

from allocators import Allocator, create
from allocators.backend import canonical, frame_defaults, is_by_group, own_traceback, registry
from experiments.config.attachments import Attachments
from experiments.config.model import describe, key_name
from experiments.files.code import Code
from experiments.files.yaml_tree import Node
from simulator import Scenario
from simulator.backend import Frame, Real, Whole, check_allocator_fits

MAX_ENTRIES = 1000
STRONGEST = "strongest"
NO_LIMITS = {"block_size": None, "whole_subbands": False, "max_users": None}
LIMITS = tuple(NO_LIMITS)
_CONVERTERS: dict[str, TypeAdapter[Any]] = {
    "bool": TypeAdapter(bool),
    "int": TypeAdapter(Whole),
    "float": TypeAdapter(Real),
    "float | None": TypeAdapter(Real | None),
    "int | None": TypeAdapter(Whole | None),
}


def _with_code(level: Any, convert: Callable[[Code], Any]) -> Any:
    """The same, with each plug-in in it converted."""
    if isinstance(level, dict):
        return {key: _with_code(value, convert) for key, value in level.items()}
    return convert(level) if isinstance(level, Code) else level


@dataclass(frozen=True)
class Entry:
    """One allocator with one choice of its parameters, or the set of candidates among which tuning chooses."""

    label: str
    source: str | Code
    """The name of a built-in, or a plug-in."""
    parameters: dict[str, Any]
    block_size: float | None = None
    candidates: tuple["Entry", ...] = ()
    """If there are any, tuning puts the best in this entry's place. `parameters` are then those that all share."""
    is_strongest: bool = False
    levels: dict[str, Any] = field(default_factory=dict)
    """The parameters of `sliced` that name allocators, with the code of each plug-in in place of its name."""
    is_refined: bool = False
    """For a candidate: whether tuning may go beyond its grid of values, and add training runs."""

    @property
    def cls(self) -> type[Allocator]:
        """The allocator's class."""
        return registry.BUILT_IN[self.source] if isinstance(self.source, str) else registry.find(self.source.load())

    def make(self) -> Allocator:
        """A new instance."""
        loaded = {key: _with_code(level, Code.load) for key, level in self.levels.items() if key in self.parameters}
        return create(self.cls, **self.parameters | loaded)

    def identity(self) -> dict[str, Any]:
        """All that the allocator's results depend on, as JSON data."""
        code = self.source if isinstance(self.source, str) else f"{self.source.digest}:{self.source.attribute}"
        parameters = {**self.parameters, "block_size": self.block_size}
        found = {"code": code, "parameters": parameters | {"tune": True} if self.candidates else parameters}
        levels = {key: level for key, level in self.levels.items() if key in self.parameters}
        return found | {"levels": _with_code(levels, lambda plugin: plugin.name)} if levels else found

    def misfit(self, scenario: Scenario) -> str:
        """Why it cannot run in this scenario, or "" if it can."""
        try:
            check_allocator_fits(self.in_frame(scenario.frame).make(), scenario)
        except ValueError as error:
            return str(error)
        return ""

    def in_frame(self, frame: Frame) -> "Entry":
        """With the parameters that follow the frame, unless they were given."""
        defaults = frame_defaults(self.cls, frame.subcarriers, frame.slots)
        if not defaults:
            return self
        parameters = defaults | self.parameters
        return replace(self, parameters=parameters, block_size=whole_if_possible(parameters["block_size"]))


def whole_if_possible(block_size: float | None) -> float | None:
    """The block size as an int if it is a whole number, so that tables show 25 and not 25.0."""
    return int(block_size) if block_size is not None and block_size == int(block_size) else block_size


def _parameter(cls: type[Allocator], key: str, node: Node) -> Any:
    """The value as the type that `__init__` declares or defaults to, so that `no` is not true."""
    declared, kind = registry.parameters_of(cls).get(key), ""
    if key == "block_size" or (key == "window_frames" and not declared):
        kind = "float | None"
    elif key == "whole_subbands":
        kind = "bool"
    elif declared and declared.annotation is not declared.empty:
        kind = getattr(declared.annotation, "__name__", str(declared.annotation))
    elif declared and isinstance(declared.default, bool | float):
        kind = type(declared.default).__name__
    try:
        return _CONVERTERS[kind].validate_python(node.plain()) if kind in _CONVERTERS else node.plain()
    except ValidationError as error:
        raise node.fault(f"{key}: {describe(error)[1]}") from None


def is_strongest(name: Node) -> bool:
    """Whether a name stands for `strongest`. A plug-in that is installed under this name keeps it."""
    return isinstance(name.value, str) and canonical(name.value) == STRONGEST and STRONGEST not in registry.registered()


def label_of(label: Node | None, default: str) -> str:
    """The checked text of a `label`, or the default if there is none."""
    if label is None:
        return default
    if isinstance(label.value, list | dict | None) or not str(label.value).strip().isprintable():
        raise label.fault("label: expected one line of text")
    return str(label.value).strip() or default


def find_source(name: Node, files: Attachments) -> tuple[str, str | Code]:
    """The default label, and the built-in's name or the plug-in's code."""
    if isinstance(name.value, str) and (built_in := registry.built_in_name(name.value)):
        return built_in, built_in
    if is_strongest(name):
        raise name.fault(f"{STRONGEST} is found by tuning, so it can only stand in a config's list of `allocators`")
    if not isinstance(name.value, str | type):
        raise name.fault(f"expected the name of an allocator, got {name.plain()!r:.60}")
    try:
        target = registry.target_of(name.value) if isinstance(name.value, str) else name.value
    except ValueError:
        raise name.fault(registry.unknown_allocator(str(name.value), [*registry.available(), STRONGEST])) from None
    code = files.code(name, target)
    try:
        registry.checked_class(code.load(), code.attribute)
    except ValueError as error:
        raise name.fault(str(error)) from None
    return code.attribute if target == name.value else canonical(str(name.value)), code


def _inner_allocator(node: Node, files: Attachments) -> Any:
    """A name, or a mapping with a name and parameters."""
    if not isinstance(node.value, dict):
        return find_source(node, files)[1]
    if "name" not in node.value:
        raise node.fault("an allocator needs a `name`, as in {name: proportional-fair, fairness: 2}")
    bare = Entry(*find_source(node.value["name"], files), {})
    given = dict(_typed(bare, key, child) for key, child in node.value.items() if key != "name")
    return {"name": bare.source} | {key: _parameter(bare.cls, key, child) for key, child in given.items()}


def _level(key: str, node: Node, files: Attachments) -> Any:
    if key == "between" and isinstance(node.value, str) and ":" not in node.value:
        return canonical(node.value)
    if key == "within" and is_by_group(node.value):
        return {group: _inner_allocator(child, files) for group, child in node.value.items()}
    return _inner_allocator(node, files)


def _typed(bare: Entry, typed: str, node: Node) -> tuple[str, Node]:
    """A parameter under the name by which its allocator knows it."""
    declared = registry.parameters_of(bare.cls)
    key = key_name(typed) if typed not in declared and key_name(typed) in declared else typed
    try:
        registry.check_parameter_name(bare.cls, key)
    except ValueError as error:
        raise node.fault(f"allocator {bare.label}: {error}") from None
    return key, node


def _with_average_keys(bare: Entry, given: dict[str, Node]) -> dict[str, Node]:
    """`average.counts` and `average: {counts: ...}` stand for the allocator's `counts`, and likewise the window."""
    found: dict[str, Node] = {}
    for key, node in given.items():
        parts = {key: node}
        if not registry.is_own_parameter(bare.cls, "average"):
            if key == "average" and isinstance(node.value, dict):
                parts = node.value
            elif key.startswith("average."):
                parts = {key.removeprefix("average."): node}
        for name, part in parts.items():
            if name != key and name not in registry.OF_THE_AVERAGE:
                raise part.fault(f"allocator {bare.label}: average.{name} cannot be set for one allocator")
            if name in found:
                raise part.fault(f"allocator {bare.label}: {name} is given twice")
            found[name] = part
    return found


def _checked(entry: Entry, node: Node) -> Entry:
    """The entry with its block size, once its class has accepted the parameters."""
    try:
        json.dumps(entry.parameters, allow_nan=True)
        block_size = entry.make().block_size
        registry.check_parameters(entry.cls, {**entry.parameters, "block_size": block_size})
    except (Exception, SystemExit) as error:
        reason = str(error) if isinstance(error, ValueError) else f"it raised\n{own_traceback(error)}"
        raise node.fault(f"allocator {entry.label}: {reason}") from None
    return replace(entry, block_size=whole_if_possible(block_size))


def expand_entry(node: Node, files: Attachments) -> list[Entry]:
    """One item of `allocators`. A list of names or of a parameter's values is swept."""
    given: dict[str, Node] = dict(node.value)
    if "name" not in given:
        instead = next((f" in place of `{key}`" for key in ("type", "kind", "algorithm") if key in given), "")
        raise node.fault(f"an allocator needs a `name`{instead}, as in {{name: sa, block_size: 25}}")
    names, label = given.pop("name").items(), given.pop("label", None)
    count = len(names) * math.prod(len(child.items()) for child in given.values())
    if not 1 <= count <= MAX_ENTRIES:
        raise node.fault(f"sweeps {count} allocators; the limit is 1 to {MAX_ENTRIES}")
    entries = []
    for name in names:
        default_label, source = find_source(name, files)
        bare = Entry(label_of(label, default_label), source, {})
        level_keys, choices = ("between", "within") if source == "sliced" else (), {}
        for key, child in (_typed(bare, *pair) for pair in _with_average_keys(bare, given).items()):
            choices[key] = [
                _level(key, item, files) if key in level_keys else _parameter(bare.cls, key, item)
                for item in child.items()
            ]
        for choice in itertools.product(*choices.values()):
            chosen = dict(zip(choices, choice, strict=True))
            parameters = _with_code(chosen, lambda plugin: plugin.attribute)
            levels = {key: chosen[key] for key in level_keys if chosen.get(key) != parameters.get(key)}
            entries.append(_checked(replace(bare, parameters=parameters, levels=levels), node))
    return entries


def check_distinct(listed: list[tuple[Entry, Node]]) -> None:
    """Raise InputError if the results could not tell two entries apart."""
    seen: dict[str, tuple[Entry, set[str]]] = {}
    for entry, node in listed:
        first, settings = seen.setdefault(entry.label, (entry, set()))
        identity, hint = json.dumps(entry.identity(), sort_keys=True), "give one a `label` of its own"
        if identity in settings:
            raise node.fault(f"allocator {entry.label} is listed twice with the same parameters; {hint}")
        if entry.identity()["code"] != first.identity()["code"]:
            raise node.fault(f"two different allocators are called {entry.label}; {hint}")
        settings.add(identity)


def values_tried(candidates: Sequence[Entry]) -> dict[str, dict[str, list[Any]]]:
    """For each allocator among the candidates, the values of the parameters that have more than one."""
    found: dict[str, dict[str, list[Any]]] = {}
    for candidate in candidates:
        values = found.setdefault(candidate.label, {})
        for key, value in candidate.parameters.items():
            if value not in values.setdefault(key, []):
                values[key].append(value)
    return {label: {key: tried for key, tried in found[label].items() if len(tried) > 1} for label in found}


def varied_parameters(entries: list[Entry]) -> list[dict[str, Any]]:
    """For each entry, the parameters that tell it from others with the same label."""

    def value(entry: Entry, key: str) -> Any:
        declared = registry.parameters_of(entry.cls).get(key)
        if key == "tune" and not declared:
            return bool(entry.candidates)
        if key in values_tried(entry.candidates).get(entry.label, {}):
            return None
        found = entry.parameters.get(key, declared.default if declared else getattr(Allocator, key, None))
        return found if isinstance(found, str | int | float | None) else json.dumps(found, default=repr)

    varied: dict[str, list[str]] = {}
    for label in {entry.label for entry in entries}:
        namesakes = [entry for entry in entries if entry.label == label]
        keys = dict.fromkeys(key for entry in namesakes for key in entry.parameters if key != "block_size")
        varied[label] = [key for key in keys | {"tune": None} if len({value(entry, key) for entry in namesakes}) > 1]
    return [{key: value(entry, key) for key in varied[entry.label]} for entry in entries]


def find_baseline(node: Node, entries: list[Entry]) -> int:
    """The index of the one entry that the key `baseline` describes."""
    wanted: dict[str, Any] = node.plain()
    label = str(wanted.pop("label", None) or wanted.get("name", "")).rpartition(":")[2]
    if isinstance(wanted.get("name"), type):
        label = wanted["name"].__name__
    wanted.pop("name", None)
    labels = list(dict.fromkeys(entry.label for entry in entries))
    by_spelling = {canonical(known.rpartition(":")[2]): known for known in labels}
    if label not in labels:
        spelling = canonical(label) if canonical(label) in by_spelling else registry.built_in_name(label)
        if spelling not in by_spelling and canonical(label) == STRONGEST:
            raise node.fault(f"baseline: {STRONGEST} must be listed under `allocators` too")
        if spelling not in by_spelling:
            raise node.fault(f"baseline: {registry.unknown_allocator(label, labels)}")
        label = by_spelling[spelling]

    def matches(entry: Entry) -> bool:
        defaults = {name: declared.default for name, declared in registry.parameters_of(entry.cls).items()}
        defaults.setdefault("tune", False)
        settings = entry.identity()["parameters"]
        return all(value in (settings.get(key), settings.get(key, defaults.get(key))) for key, value in wanted.items())

    found = [index for index, entry in enumerate(entries) if entry.label == label and matches(entry)]
    if len(found) != 1:
        raise node.fault(
            f"baseline: matches {len(found)} of the allocators; single one out, "
            f"as in {{name: {label}, block_size: 25}} (null for the fluid one)"
        )
    return found[0]


def loosest_limits(entries: Sequence[Entry]) -> dict[str, Any]:
    """The limits that restrict none of these entries. They are read from instances, as a class may set its own."""
    allocators = [one.make() for entry in entries for one in entry.candidates or [entry]]
    if not allocators:
        return dict(NO_LIMITS)
    sizes: list[Any] = [allocator.block_size for allocator in allocators]
    most_users: list[Any] = [getattr(allocator, "max_users", None) for allocator in allocators]
    return {
        "block_size": None if None in sizes else whole_if_possible(min(sizes)),
        "whole_subbands": all(allocator.whole_subbands for allocator in allocators),
        "max_users": max(most_users) if all(isinstance(most, int) for most in most_users) else None,
    }


def entries_to_match(entries: Sequence[Entry]) -> list[Entry]:
    """The user's own schedulers or, if there are none, the built-in ones that the config lists."""
    others = [entry for entry in entries if not entry.is_strongest]
    return [entry for entry in others if not isinstance(entry.source, str)] or others


def limits_to_match(entries: Sequence[Entry]) -> dict[str, Any]:
    """The limits on blocks, RBGs and UEs per slot that `strongest` takes from the other entries.

    Where they differ, the loosest hold: no scheduler is to win because its rival was more restricted.
    """
    return loosest_limits(entries_to_match(entries))
