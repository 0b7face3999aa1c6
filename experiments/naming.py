"""How cells and points are called in messages, tables and legends."""

from collections.abc import Mapping
from typing import Any


def show(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return "none" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def describe_point(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={show(value)}" for key, value in values.items())


def series_name(label: str, block_size: float | None, parameters: Mapping[str, Any]) -> str:
    details = describe_point({**({} if block_size is None else {"B": block_size}), **parameters})
    return f"{label} ({details})" if details else label
