"""Large inputs go to each worker once. A task carries only their keys."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

Content = TypeVar("Content")
_delivered: dict[str, Any] = {}


def deliver(contents: Mapping[str, Any]) -> None:
    """Called in a worker, before its first task."""
    _delivered.update(contents)


class Parcel(Generic[Content]):
    def __init__(self, key: str, content: Content | None = None) -> None:
        self.key, self._content = key, content

    @property
    def content(self) -> Content:
        return _delivered[self.key] if self._content is None else self._content

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.key,)
