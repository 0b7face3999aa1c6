"""Scratch memory for kernels, kept between calls because fresh memory costs a page fault a page."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Memory = TypeVar("Memory")


class Workspaces(Generic[Memory]):
    """`take` removes a workspace from the list in one step, so no two threads ever hold the same one."""

    def __init__(self, make: Callable[..., Memory]) -> None:
        self._make = make
        self._idle: list[tuple[tuple[int, ...], Memory]] = []

    def take(self, *size: int) -> Memory:
        try:
            its_size, memory = self._idle.pop()
        except IndexError:
            return self._make(*size)
        return memory if its_size == size else self._make(*size)

    def give_back(self, memory: Memory, *size: int) -> None:
        self._idle.append((size, memory))

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspaces, (self._make,)
