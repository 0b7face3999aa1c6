"""Compiling a study's kernels on the other cores, while this process compiles them in the order that it needs them.

Numba compiles a kernel at its first call, for the types of that call, and on one core. So when this process first
has to compile, it starts some processes that find out what the study will call. They run a few frames of it with
kernels that do nothing, and then compile their share into the disk cache, the last kernel first. This process finds
them there when it arrives. It never waits for those processes and takes no result from them, so if one fails, only
time is lost.

A kernel that does nothing returns 0 or True. So a Python loop around a kernel must end on those values.
"""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from allocators.backend import COMPILATION
from experiments.campaign.tasks import Task, warm_up
from experiments.config.campaign import Campaign
from experiments.pool import local_pool, usable_cores

# Its kernels do run, because what is called later depends on the packets. They are small, and need no other kernel.
TRAFFIC_PACKAGE = "simulator.traffic"
MOST_PROCESSES = 7  # more would only wait for the largest of a study's 40 or so kernels


def _tasks_of(campaigns: Iterable[Campaign]) -> list[Task]:
    """One task for each point, with the candidates of its tunings. The user's own code is left out."""
    cases = [
        replace(case, entry=entry)
        for campaign in campaigns
        for case in campaign.cases
        for entry in case.entry.candidates or [case.entry]
        if isinstance(entry.source, str) and not entry.levels
        if not (case.point.parts or case.point.recorders or case.point.utility)
    ]
    return [Task(tuple(group), range(1)) for _, group in itertools.groupby(cases, key=lambda case: id(case.point))]


def find_kernels(tasks: list[Task]) -> list[Callable[[], object]]:
    """A function that compiles each kernel that the tasks call, in order. It spoils the process for other work."""
    found = {}

    def defer(kernel: tuple[Any, Any], compile_kernel: Callable[[], object]) -> bool:
        if kernel[0].__module__.startswith(TRAFFIC_PACKAGE):
            return False
        found[kernel] = compile_kernel
        return True

    COMPILATION.defer = defer
    np.empty = np.zeros  # type: ignore[misc]  # an output that no kernel fills may still be used as an index
    with warnings.catch_warnings(action="ignore"), suppress(Exception):  # meaningless numbers may raise anything
        warm_up(tasks)
    COMPILATION.defer = None
    return list(found.values())


def compile_share(tasks: list[Task], share: int, shares: int) -> None:
    """Compile every `shares`-th kernel that the tasks call, beginning with the last."""
    for compile_kernel in find_kernels(tasks)[::-1][share::shares]:
        compile_kernel()


@contextmanager
def compiling_in_parallel(
    campaigns: Iterable[Campaign], cores: int | None, broadcasts: Mapping[str, Any]
) -> Iterator[None]:
    """Within this context, the first kernel that must be compiled starts the other processes. They end with it."""

    def start() -> None:
        COMPILATION.on_begin = None
        processes = min(cores or usable_cores(), usable_cores(), MOST_PROCESSES + 1) - 1
        if processes and (tasks := _tasks_of(campaigns)):
            for share in range(processes):  # a pool for each, because a process can take only one share
                pools.enter_context(local_pool(1, broadcasts)).submit(compile_share, tasks, share, processes)

    with ExitStack() as pools:
        COMPILATION.on_begin = start
        try:
            yield
        finally:
            COMPILATION.on_begin = None
