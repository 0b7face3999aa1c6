"""Validating part of a config, and naming the file and line of what is wrong."""

from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from experiments.errors import InputError
from experiments.files.yaml_tree import Node
from simulator.backend import SettingError

Model = TypeVar("Model", bound=BaseModel)


def nearest_node(root: Node, path: Sequence[str | int]) -> Node:
    """The node at a path or, if the key was left to its default, the closest section that was given."""
    node = root
    for step in map(str, path):
        if isinstance(node.value, dict) and step in node.value:
            node = node.value[step]
        elif isinstance(node.value, list) and step.isdecimal() and int(step) < len(node.value):
            node = node.value[int(step)]
        else:
            break
    return node


def fault_at(root: Node, path: Sequence[str | int], message: str) -> InputError:
    return nearest_node(root, path).fault(f"{'.'.join(map(str, path))}: {message}")


def describe(error: ValidationError) -> tuple[list[str | int], str]:
    """The path and the wording of the first fault. Top-level ones lead, as groups inherit them."""
    first = min(error.errors(), key=lambda found: found["loc"][:1] == ("groups",))
    path, cause = list(first["loc"]), first.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        path += cause.key.split(".")
    if isinstance(cause, ValueError):
        return path, str(cause)
    given = "nothing" if first["input"] is None else f"{first['input']!r:.60}"
    wording = first["msg"].replace("Input should", "must").partition(", unable")[0].partition(", got")[0]
    return path, f"{wording}, got {given}"


def validated(model: type[Model], data: Any, root: Node) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise fault_at(root, *describe(error)) from None
