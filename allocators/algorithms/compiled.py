"""The base of the allocators that run as one compiled call."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from allocators.allocation import Allocation
from allocators.allocator import Allocator
from allocators.custom import custom_callback
from allocators.kernels.frame import CUSTOM, Floats, new_scratch
from allocators.plumbing.arrays import POSITIVE, block_unit, checked_number
from allocators.plumbing.jit import direct_kernel
from allocators.problem import Problem

Memory = TypeVar("Memory")


class Workspaces(Generic[Memory]):
    """Scratch memory for kernels, kept between calls because fresh memory costs a page fault for each page.

    `take` removes a workspace from the list in one step, so no two threads ever hold the same one.
    """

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


class CompiledAllocator(Allocator):
    """An allocator that solves a whole batch in one call of its `_kernel`."""

    batched = True
    _name: ClassVar[str]
    _kernel: ClassVar[direct_kernel[..., None]]
    _for_finite_backlogs: ClassVar[str | None] = None  # set if this one needs full buffers
    _may_overspend: ClassVar[bool] = False
    _kernel_options: tuple[object, ...] = ()

    def __init__(self, block_size: float | None = None) -> None:
        if block_size is not None:
            checked_number("block_size", block_size, POSITIVE)
        super().__init__(block_size)
        self._check_block_size()

    @property
    def _unchanged(self) -> bool:
        """False for a subclass with its own `solve`, whose answers need checking like any plug-in's."""
        return type(self).solve is CompiledAllocator.solve

    @cached_property
    def _scratches(self) -> Workspaces[Floats]:
        return Workspaces(new_scratch)

    def solve(self, problem: Problem) -> Floats:
        self._check_block_size()
        if self._for_finite_backlogs:
            self._check_applies(bool(np.isinf(problem.backlog).all()), problem._storage.batch.form == CUSTOM)
        answers = self._solve_rows(problem)
        return answers if problem._row is None else answers[0]

    def allocate(self, problem: Problem) -> Allocation:
        return Allocation(problem, self.solve(problem)) if self._unchanged else super().allocate(problem)

    def _check_block_size(self) -> None:
        if self.whole_subbands:
            raise ValueError(f"{self._name} does not choose subbands, so it takes no whole_subbands; optimal does")

    def _check_applies(self, full_buffers: bool, custom_utility: bool) -> None:
        if self._for_finite_backlogs and not full_buffers:
            raise ValueError(f"{self._name} needs full buffers; for finite backlogs use {self._for_finite_backlogs}")

    def _solve_rows(self, problem: Problem) -> Floats:
        """Shape (rows, users), or (rows, users, subbands) from an allocator that chooses subbands."""
        return self._solve_flat(problem, block_unit(problem._storage.batch.total, self.block_size))

    def _solve_flat(self, problem: Problem, unit: float) -> Floats:
        batch = problem._batch()
        out = np.empty(batch.quality.shape)
        users, scratches = batch.quality.shape[1], self._scratches
        scratch = scratches.take(users)
        callback = custom_callback(problem._storage.utility, scratch) if batch.form == CUSTOM else None
        self._kernel.call(batch, unit, id(callback), scratch, out, *self._kernel_options)
        scratches.give_back(scratch, users)
        return out
