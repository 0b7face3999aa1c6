"""Matching names as people type them."""

import difflib
from collections.abc import Iterable


def canonical(name: str) -> str:
    """`On_Off` and `on-off` are one name."""
    return name.strip().lower().replace("_", "-")


def nearest(name: object, choices: Iterable[str], likeness: float = 0.6) -> str | None:
    """The choice that a name is probably a misspelling of, or the only one that contains it."""
    by_spelling = {canonical(choice): choice for choice in choices}
    typed = canonical(str(name))[:100]
    close = difflib.get_close_matches(typed, by_spelling, n=1, cutoff=likeness)
    containing = [spelling for spelling in by_spelling if len(typed) >= 4 and typed in spelling]
    if close or len(containing) == 1:
        return by_spelling[(close or containing)[0]]
    return None


def unknown(kind: str, name: object, choices: Iterable[str], *, guess: bool = True, meant: str | None = None) -> str:
    """The message for a name that is not among the choices, with the one that was probably meant."""
    choices = list(choices)
    meant = meant or (nearest(name, choices) if guess else None)
    hint = f" Did you mean '{meant}'?" if meant else ""
    return f"unknown {kind} {name!r:.80}.{hint} Choices: {', '.join(choices) or 'none'}"
