"""What tuning chose for a case, as the manifest records it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from experiments.naming import show


def parameter_name(key: str) -> str:
    return "window" if key == "window_frames" else key


class Tuned(NamedTuple):
    strongest: bool
    allocator: str
    parameters: dict[str, Any]
    """Only those that were tuned."""
    tried: dict[str, dict[str, list[Any]]]
    """The values of each parameter, by allocator."""
    limits: dict[str, Any]
    """The limits on blocks and subbands that `strongest` took over from the user's scheduler."""
    at_edge: list[str]
    """The parameters whose chosen value is the least or the largest that was tried."""
    candidates: int
    training_runs: int

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Tuned":
        given = {"limits": {}, **record}
        return cls(*(given[field] for field in cls._fields))

    def choice(self) -> str:
        """`proportional-fair, window 500`. Only `strongest` chooses the allocator too."""
        settings = [f"{parameter_name(key)} {show(value)}" for key, value in self.parameters.items()]
        return ", ".join([self.allocator, *settings] if self.strongest else settings)
