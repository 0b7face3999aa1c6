"""The base of the allocators that run as one compiled call."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from allocators.allocator import Allocation, Allocator
from allocators.custom import CustomUtility
from allocators.kernels.frame import CUSTOM, MAILBOX_ROW, Floats, new_scratch
from allocators.plumbing.arrays import POSITIVE, block_unit, checked_number
from allocators.problem import Problem


class CompiledAllocator(Allocator):
    batched = True
    _name: ClassVar[str]
    _kernel: ClassVar[Callable[..., None]]
    _for_finite_backlogs: ClassVar[str | None] = None  # set if this one needs full buffers
    _may_overspend: ClassVar[bool] = False
    _kernel_options: tuple[object, ...] = ()

    def __init__(self, block_size: float | None = None) -> None:
        if block_size is not None:
            checked_number("block_size", block_size, POSITIVE)
        super().__init__(block_size)

    @property
    def _unchanged(self) -> bool:
        """False for a subclass with its own `solve`, whose answers need checking like any plug-in's."""
        return type(self).solve is CompiledAllocator.solve

    def solve(self, problem: Problem) -> Floats:
        if self._for_finite_backlogs:
            full_buffers = bool(np.isinf(problem.backlog).all())
            self._check_applies(full_buffers, isinstance(problem.utility, CustomUtility))
        out = np.empty(problem._batch[0].shape)
        # Fresh memory costs a page fault a page, so keep the workspace. Taking it out while in use
        # means that a second thread makes its own.
        users, scratch = vars(self).pop("_workspace", (0, None))
        if users != problem.users:
            scratch = new_scratch(problem.users)
        self._solve_into(problem, block_unit(problem.total, self.block_size), scratch, out)
        self._workspace = problem.users, scratch
        return out[0] if problem._single else out

    def allocate(self, problem: Problem) -> Allocation:
        return Allocation(problem, self.solve(problem)) if self._unchanged else super().allocate(problem)

    def _check_applies(self, full_buffers: bool, custom_utility: bool) -> None:
        if self._for_finite_backlogs and not full_buffers:
            raise ValueError(f"{self._name} needs full buffers; for finite backlogs use {self._for_finite_backlogs}")

    def _solve_into(self, problem: Problem, unit: float, scratch: Floats, out: Floats) -> None:
        kernel, batch = type(self)._kernel, problem._batch
        if batch[7] != CUSTOM:
            kernel(batch, unit, 0, scratch, out, *self._kernel_options)
            return
        assert isinstance(problem.utility, CustomUtility)
        with problem.utility._answering(scratch[MAILBOX_ROW]) as callback:
            kernel(batch, unit, callback, scratch, out, *self._kernel_options)
