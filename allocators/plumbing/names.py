"""Matching names as people type them."""

import difflib
from collections.abc import Iterable


def canonical(name: str) -> str:
    """`On_Off` and `on-off` are one name."""
    return name.strip().lower().replace("_", "-")


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """The message for a name that is not among the choices, with the nearest one."""
    by_spelling = {canonical(choice): choice for choice in choices}
    typed = canonical(str(name))[:100]
    nearest = difflib.get_close_matches(typed, by_spelling, n=1, cutoff=0.5) or [
        spelling for spelling in by_spelling if typed and typed in spelling
    ]
    hint = f" Did you mean '{by_spelling[nearest[0]]}'?" if nearest else ""
    return f"unknown {kind} {name!r:.80}.{hint} Choices: {', '.join(by_spelling.values()) or 'none'}"
