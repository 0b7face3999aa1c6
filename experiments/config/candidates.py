"""`tune` and `strongest`: items of `allocators` that stand for the best of several candidates.

Each is first spelt out in the config's tree, with every value and candidate. So the resolved config
repeats the same search, whatever baselines a later release has.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from allocators.backend import declared_values, nearest, registry
from experiments.config.attachments import Attachments
from experiments.config.document import normalise_allocator
from experiments.config.entries import (
    LIMITS,
    MAX_ENTRIES,
    NO_LIMITS,
    STRONGEST,
    Entry,
    expand_entry,
    find_source,
    is_strongest,
    label_of,
    limits_to_match,
    values_tried,
)
from experiments.config.rbg_defaults import with_turn_by_rbg, with_whole_rbgs
from experiments.config.usual_rivals import candidate_values, strongest_candidates
from experiments.files.yaml_tree import Node
from simulator import Scenario

REFINE = "refine"
TUNE_EXAMPLE = "tune: {fairness: [0.5, 1, 2]}"


def _nodes_for(value: Any, place: Node) -> Node:
    """A value that the user left open, as if it had been typed at this place."""
    if isinstance(value, dict):
        return place.holding({key: _nodes_for(item, place) for key, item in value.items()})
    return place.holding([_nodes_for(item, place) for item in value] if isinstance(value, list) else value)


def _names(item: Node) -> list[Node]:
    return item.value["name"].items() if "name" in item.value else []


def _split(item: Node) -> list[Node]:
    """An item for each name: allocators differ in the values that they declare, so they cannot share one `tune`."""
    return [item.holding(item.value | {"name": name}) for name in _names(item)] or [item]


def _has_strongest(item: Node) -> bool:
    return any(map(is_strongest, _names(item)))


def _grouped(candidates: list[Entry], keys: Sequence[str]) -> list[Entry]:
    """One entry for each choice of the parameters that are swept, and not tuned."""
    groups: dict[str, Entry] = {}
    for candidate in candidates:
        fixed = {key: value for key, value in candidate.parameters.items() if key in keys}
        group = groups.get(repr(fixed), replace(candidate, parameters=fixed))
        groups[repr(fixed)] = replace(group, candidates=(*group.candidates, candidate))
    return list(groups.values())


class _Expansion:
    """Turns the items of `allocators` into entries, and writes what they left open back into them."""

    def __init__(self, files: Attachments, scenarios: Sequence[Scenario], has_carrier: bool, goal: str) -> None:
        self._files, self._scenarios, self._has_carrier, self._goal = files, scenarios, has_carrier, goal

    def _bare(self, item: Node) -> Entry:
        return Entry(*find_source(item.value["name"], self._files), {})

    def _can_run(self, entries: Iterable[Entry]) -> bool:
        """Whether one of them can at some point. `turn: block`, for one, needs blocks or subbands."""
        return any(not entry.misfit(scenario) for entry in entries for scenario in self._scenarios)

    def _declared(self, item: Node, is_candidate: bool) -> dict[str, list[Any]]:
        """What `tune: true` stands for. A parameter that was given stays as it is."""
        bare = self._bare(item)
        values = declared_values(bare.cls)
        if is_candidate and isinstance(bare.source, str):
            values = candidate_values(bare.source, self._goal, self._scenarios)
        if not values and not isinstance(bare.source, str):  # any scheduler can have a window of its own
            values = {"window_frames": declared_values(registry.BUILT_IN["proportional-fair"])["window_frames"]}
        windows = {scenario.average.window_frames for scenario in self._scenarios}
        if "window_frames" in values and len(windows) == 1:  # so that the untuned allocator is a candidate too
            values["window_frames"] = sorted({*values["window_frames"], *windows})
        untuned = expand_entry(item.holding(self._untuned(item)), self._files)

        def can_run(key: str, value: Any) -> bool:
            return self._can_run(replace(entry, parameters=entry.parameters | {key: value}) for entry in untuned)

        open_keys = [key for key in values if key not in untuned[0].parameters]
        usable = {key: [value for value in values[key] if can_run(key, value)] for key in open_keys}
        return {key: tried for key, tried in usable.items() if len(tried) > 1}

    def _is_refined(self, item: Node) -> bool:
        """The key `refine` of a tuned item, which is spelt out on the way.

        It is on where the values are ours, since we know the limits of our parameters. Values that the user lists
        are tried as they stand, and so are those of a resolved config from before this key.
        """
        bare = self._bare(item)
        if registry.is_own_parameter(bare.cls, REFINE):
            return False
        if item.value["tune"].value is True and (isinstance(bare.source, str) or not declared_values(bare.cls)):
            item.value.setdefault(REFINE, item.holding(True))
        refine = item.value.get(REFINE, item.holding(False))
        if not isinstance(refine.value, bool):
            raise refine.fault(f"{REFINE}: expected true or false, got {refine.plain()!r:.60}")
        return refine.value

    def _untuned(self, item: Node) -> dict[str, Node]:
        """The item's keys, without those that steer tuning."""
        steering = ("tune",) if registry.is_own_parameter(self._bare(item).cls, REFINE) else ("tune", REFINE)
        return {key: node for key, node in item.value.items() if key not in steering}

    def _grid(self, item: Node, is_candidate: bool = False) -> list[Entry]:
        """Every combination of the values under `tune`, which is spelt out on the way."""
        tune, is_refined = item.value["tune"], self._is_refined(item)
        if tune.value is True:
            tune = item.value["tune"] = _nodes_for(self._declared(item, is_candidate), tune)
        if not isinstance(tune.value, dict):
            raise tune.fault(f"tune: expected true, or the values to try, as in {TUNE_EXAMPLE}")
        for key, values in tune.value.items():
            if key in ("name", "label", "block_size"):
                raise values.fault(f"tune: {key} cannot be tuned; a list outside `tune` sweeps it")
            if key in item.value:
                raise values.fault(f"tune: {key} is also given outside `tune`; keep one of the two")
            tried = [value.plain() for value in values.items()]
            if not tried or any(tried.count(value) > 1 for value in tried):
                raise values.fault(f"tune: {key} needs a list of different values")
        grid = expand_entry(item.holding(self._untuned(item) | tune.value), self._files)
        for key, tried in values_tried(grid)[grid[0].label].items():
            for alike in ([one for one in grid if one.parameters[key] == value] for value in tried):
                if not self._can_run(alike):
                    raise item.fault(f"allocator {alike[0].label}: {alike[0].misfit(self._scenarios[0])}")
        return [replace(one, is_refined=is_refined) for one in grid]

    def _is_tuned(self, item: Node) -> bool:
        """A plug-in may have a parameter of its own that is called `tune`."""
        if not {"tune", "name"} <= item.value.keys() or "tune" in registry.parameters_of(self._bare(item).cls):
            return False
        if item.value["tune"].value is False or item.value["tune"].value is None:
            del item.value["tune"]
        return "tune" in item.value

    def entries(self, item: Node) -> list[Entry]:
        if not self._is_tuned(item):
            return expand_entry(item, self._files)
        grid = self._grid(item)
        tuned = item.value["tune"].value
        return _grouped(grid, [key for key in grid[0].parameters if key not in tuned])

    def _candidates(self, item: Node, options: dict[str, Node], refine: Node | None) -> list[Entry]:
        """Those of one item of `candidates`. A baseline is tuned unless it says otherwise."""
        if clash := next((key for key in item.value if key in LIMITS or key in options), None):
            raise item.value[clash].fault(f"candidates: {clash} holds for all of them; give it beside `candidates`")
        if "name" in item.value and "tune" not in item.value and isinstance(self._bare(item).source, str):
            item.value["tune"] = item.holding(True)
        whole = item.holding(item.value | options)
        if not self._is_tuned(whole):
            return expand_entry(whole, self._files)
        if refine and not registry.is_own_parameter(self._bare(item).cls, REFINE):
            whole.value.setdefault(REFINE, refine)
        grid = self._grid(whole, is_candidate=True)
        item.value.update({key: whole.value[key] for key in ("tune", REFINE) if key in whole.value})
        return grid

    def strongest(self, item: Node, others: list[Entry]) -> list[Entry]:
        given = item.value
        if "candidates" not in given and (typo := nearest("candidates", given, likeness=0.8)):
            raise given[typo].fault(f"{STRONGEST}: unknown key {typo!r:.80}. Did you mean 'candidates'?")
        if (tune := given.pop("tune", None)) and tune.value is not True:
            raise tune.fault(f"tune: {STRONGEST} is always tuned; to choose the values, list its `candidates`")
        for key, limit in limits_to_match(others).items():
            given.setdefault(key, item.holding(limit))
        listed = given.get("candidates") or _nodes_for(strongest_candidates(self._goal, self._scenarios), item)
        items = [one for each in listed.items() for one in _split(normalise_allocator(each))]
        if self._has_carrier and "turn" not in given:
            items = [with_turn_by_rbg(one, self._files, is_candidate=True) for one in items]
        given["candidates"] = listed.holding(items)
        options = {key: node for key, node in given.items() if key not in ("name", "label", "candidates", REFINE)}
        options = {key: node for key, node in options.items() if (key, node.value) not in NO_LIMITS.items()}
        candidates = [entry for each in items for entry in self._candidates(each, options, given.get(REFINE))]
        if not 1 <= len(candidates) <= MAX_ENTRIES:
            raise listed.fault(f"candidates: there are {len(candidates)}; the limit is 1 to {MAX_ENTRIES}")
        if len({(one.label, one.identity()["code"]) for one in candidates}) > len({one.label for one in candidates}):
            raise listed.fault("candidates: two different allocators have the same name; give one a `label`")
        label = label_of(given.get("label"), STRONGEST)
        return [replace(entry, label=label, is_strongest=True) for entry in _grouped(candidates, list(options))]


def _with_carrier_defaults(items: list[Node], files: Attachments) -> list[Node]:
    """`strongest` takes its limits from the other items, so it needs the default only where it stands alone."""
    if all(map(_has_strongest, items)):
        return [with_whole_rbgs(item, files) for item in items]
    return [item if _has_strongest(item) else with_turn_by_rbg(with_whole_rbgs(item, files), files) for item in items]


def expand_allocators(
    allocators: Node, files: Attachments, scenarios: Sequence[Scenario], has_carrier: bool, goal: str
) -> list[tuple[Entry, Node]]:
    """Each entry with the item that it comes from. `strongest` is made last, as its limits follow the others."""
    items: list[Node] = []
    for item in allocators.value:
        items += _split(item) if has_carrier or "tune" in item.value or _has_strongest(item) else [item]
    if has_carrier:
        items = _with_carrier_defaults(items, files)
    allocators.value[:] = items
    expansion, found = _Expansion(files, scenarios, has_carrier, goal), dict[int, list[Entry]]()
    others: list[Entry] = []
    for index, item in enumerate(items):
        if not _has_strongest(item):
            found[index] = expansion.entries(item)
            others += found[index]
        if len(others) > MAX_ENTRIES:
            raise item.fault(f"more than the limit of {MAX_ENTRIES} allocators")
    return [
        (entry, item)
        for index, item in enumerate(items)
        for entry in found.get(index) or expansion.strongest(item, others)
    ]
