"""With a carrier, schedulers grant whole RBGs, one at a time, unless their item of `allocators` says otherwise.

The options `whole_subbands: true` and `turn: block` are written into the config's tree, so the resolved config shows
them. An allocator that does not take an option, such as a class with a `solve` of its own, is left as it is.
"""

from typing import Any

from allocators import Allocator
from allocators.backend import Baseline, declared_values, is_by_group, registry
from experiments.config.attachments import Attachments
from experiments.config.document import normalise_allocator
from experiments.config.entries import Entry, find_source, is_strongest
from experiments.files.yaml_tree import Node

CARRIER_ALLOCATORS = ("proportional-fair", "round-robin")
"""What a config with a carrier and without `allocators` compares."""


def _class_of(item: Node, files: Attachments) -> type[Allocator]:
    return Entry(*find_source(item.value["name"], files), {}).cls


def _given(item: Node, key: str) -> Node | None:
    """An option's value, or the values that `tune` lists for it."""
    tune = item.value.get("tune")
    tuned = tune.value if tune and isinstance(tune.value, dict) else {}
    return item.value.get(key) or tuned.get(key)


def _is_on(item: Node, key: str) -> bool:
    given = _given(item, key)
    return given is not None and any(choice.value not in (None, False) for choice in given.items())


def _with_default(item: Node, key: str, value: Any) -> Node:
    return item if _given(item, key) else item.holding(item.value | {key: item.holding(value)})


def with_whole_rbgs(item: Node, files: Attachments) -> Node:
    """The item of one allocator with `whole_subbands: true`, unless it allocates in blocks of another size."""
    if "name" not in item.value or _is_on(item, "block_size"):
        return item
    takes_it = is_strongest(item.value["name"]) or "whole_subbands" in registry.parameters_of(_class_of(item, files))
    return _with_default(item, "whole_subbands", True) if takes_it else item


def with_turn_by_rbg(item: Node, files: Attachments, is_candidate: bool = False) -> Node:
    """The item of one allocator with `turn: block`, if it ranks UEs. Where tuning chooses the turn, it still does.

    Args:
        item: its `name` is one name.
        files: loads a plug-in.
        is_candidate: whether it is a candidate of `strongest`, which is tuned unless it says otherwise.
    """
    if "name" not in item.value:
        return item
    cls = _class_of(item, files)
    if cls is registry.BUILT_IN["sliced"]:
        within = item.value.get("within") or item.holding("proportional-fair")
        return item.holding(item.value | {"within": _within_slices(within, files)})
    is_tuned = item.value["tune"].value is True if "tune" in item.value else is_candidate
    tunes_turn = is_tuned and "turn" in declared_values(cls)
    has_no_blocks = _is_on(item, "wideband") and not (_is_on(item, "whole_subbands") or _is_on(item, "block_size"))
    takes_it = issubclass(cls, Baseline) and "turn" in registry.parameters_of(cls)
    return _with_default(item, "turn", "block") if takes_it and not (tunes_turn or has_no_blocks) else item


def _within_slices(within: Node, files: Attachments) -> Node:
    """The same for the schedulers inside the slices of `sliced`."""
    if isinstance(within.value, list):
        return within.holding([_within_slices(choice, files) for choice in within.value])
    if is_by_group(within.value):
        return within.holding({group: _within_slices(inner, files) for group, inner in within.value.items()})
    return with_turn_by_rbg(normalise_allocator(within), files)
