"""The limits on blocks, subbands and users that `strongest` shares with the user's scheduler."""

from collections.abc import Iterator, Sequence
from typing import Any

from experiments.config.entries import Entry, whole_if_possible
from experiments.naming import describe_point

NO_LIMITS = {"block_size": None, "whole_subbands": False, "max_users": None}
LIMITS = tuple(NO_LIMITS)


def loosest_limits(entries: Sequence[Entry]) -> dict[str, Any]:
    """Limits that hold none of these back. They are read from instances, since a class may set its own."""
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


def _to_match(entries: Sequence[Entry]) -> list[Entry]:
    """The user's own schedulers or, if there are none, the built-in ones that the config lists."""
    others = [entry for entry in entries if not entry.is_strongest]
    return [entry for entry in others if not isinstance(entry.source, str)] or others


def limits_to_match(entries: Sequence[Entry]) -> dict[str, Any]:
    """Where they differ, the loosest hold: no scheduler is to win because its rival was held back."""
    return loosest_limits(_to_match(entries))


def unequal_limits(entries: Sequence[Entry]) -> Iterator[str]:
    """A warning for each scheduler that no `strongest` meets on equal terms."""
    rivals = [loosest_limits([entry]) for entry in entries if entry.is_strongest]
    for entry in _to_match(entries) if rivals else []:
        own = loosest_limits([entry])
        if own not in rivals:
            keys = [key for key in LIMITS if own[key] != rivals[0][key]]
            mine, theirs = (describe_point({key: limits[key] for key in keys}) for limits in (own, rivals[0]))
            yield (
                f"{entry.label} has {mine}, but strongest has {theirs}. "
                "For a rival on equal terms, give these keys to an entry `name: strongest`."
            )
