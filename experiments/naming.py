"""How allocators, points and commands are written in messages, tables and legends."""

import shlex
import subprocess
import sys
from collections.abc import Iterable, Mapping
from typing import Any


def show(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return "none" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def describe_point(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={show(value)}" for key, value in values.items())


def listing(items: Iterable[object], most: int, separator: str = ", ") -> str:
    """The first few, as in `a, b and 3 more`."""
    texts = list(map(str, items))
    shown = separator.join(texts[:most])
    return f"{shown} and {len(texts) - most} more" if len(texts) > most else shown


def series_name(label: str, block_size: float | None, parameters: Mapping[str, Any], best_found: bool = False) -> str:
    settings = describe_point({**({} if block_size is None else {"B": block_size}), **parameters})
    details = ", ".join(filter(None, [settings, "best found" if best_found else ""]))
    return f"{label} ({details})" if details else label


def shell_command(*words: str) -> str:
    """Quoted for this platform's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
