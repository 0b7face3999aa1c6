"""How allocators, points and commands are written in messages, tables and legends."""

import shlex
import subprocess
import sys
from collections.abc import Mapping
from typing import Any


def show(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return "none" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def describe_point(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={show(value)}" for key, value in values.items())


def series_name(label: str, block_size: float | None, parameters: Mapping[str, Any], best_found: bool = False) -> str:
    settings = describe_point({**({} if block_size is None else {"B": block_size}), **parameters})
    details = ", ".join(filter(None, [settings, "best found" * best_found]))
    return f"{label} ({details})" if details else label


def shell_command(*words: str) -> str:
    """Quoted for this platform's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
