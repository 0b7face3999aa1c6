"""Where tasks run: in this process, in a local pool, or on a Dask cluster.

Pool and cluster are both a `concurrent.futures.Executor`. Workers only compute; the process that
holds the folder's lock does all the writing.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import AbstractContextManager
from typing import Any

from allocators.backend import registry
from experiments.campaign.planning import SHORT_TASK_S, for_pool, joined, serial_time_s
from experiments.campaign.tasks import Task, run_task
from experiments.errors import InputError, RunError
from experiments.pool import first_done, local_pool, usable_cores

Store = Callable[[Task, list[bytes]], None]
POOL_START_S = 2.5  # less work than this is finished before a pool is ready...
ASKED_POOL_START_S = 0.25  # ...but if workers were asked for, only trifles go without
POOL_RESTARTS = 2
CLUSTER_TIMEOUT_S = 10
CLUSTER_QUEUE = 1000
CLUSTER_WORKERS = 32
log = logging.getLogger("ofdma_sim")


def worker_count(workers: int | None, scheduler: str | None) -> int:
    """The number of workers to plan for. A cluster may grow, so it gets work for many."""
    return CLUSTER_WORKERS if scheduler else workers or usable_cores()


def check_dask_address(scheduler: str | None) -> None:
    """In a test bench for schedulers, the option's name invites a mistake."""
    if scheduler and (".py:" in scheduler or registry.built_in_name(scheduler)):
        raise InputError(
            f"--scheduler, like --dask, takes the address of a Dask cluster. "
            f"To simulate the scheduler {scheduler}, use --set allocators={scheduler}"
        )


def _cluster(address: str, parcels: Mapping[str, Any]) -> AbstractContextManager[Executor]:
    try:
        from experiments.campaign.cluster import dask_executor
    except ImportError:
        raise InputError('--dask needs Dask: install the `cluster` extra, pip install ".[cluster]"') from None
    return dask_executor(address, parcels, CLUSTER_TIMEOUT_S)


def _drain(executor: Executor, waiting: deque[Task], store: Store, in_flight: int) -> None:
    """Run the tasks. Those that did not finish are back in `waiting` if this raises."""
    running: dict[Future[list[bytes]], Task] = {}
    try:
        while waiting or running:
            while waiting and len(running) < in_flight:
                running[executor.submit(run_task, waiting[0])] = waiting[0]
                waiting.popleft()
            done = first_done(running)
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                store(running[future], future.result())
                del running[future]
    finally:
        waiting.extendleft(running.values())


def _work_here(waiting: deque[Task], store: Store, pool_pays_from_s: float) -> None:
    """Run tasks in this process, for as long as a pool would not pay."""
    left_s, slowdown = serial_time_s(waiting), None
    started, expected_s = time.perf_counter(), 0.0
    while waiting and (len(waiting) == 1 or left_s * (slowdown or 1) <= pool_pays_from_s):
        task = waiting.popleft()
        # A plug-in's runs come in small parts. Once it has proved quick, they are cheaper together.
        while slowdown and waiting and (both := joined(task, waiting[0])):
            if both.expected_s * slowdown > max(SHORT_TASK_S, 4 * task.fixed_s):
                break
            waiting.popleft()
            task = both
        store(task, run_task(task))
        left_s, expected_s = left_s - task.expected_s, expected_s + task.expected_s
        slowdown = max(1.0, (time.perf_counter() - started) / (expected_s + 0.05))


def execute(tasks: list[Task], store: Store, workers: int | None, scheduler: str | None) -> None:
    """Run the tasks, and hand each result to `store` as it arrives. `workers` is None unless the user chose."""
    waiting = deque(tasks)
    parcels = {parcel.key: parcel.content for task in tasks for parcel in task.cases[0].point.parcels()}
    if scheduler and waiting:
        with _cluster(scheduler, parcels) as executor:
            _drain(executor, waiting, store, CLUSTER_QUEUE)
    count = worker_count(workers, None)
    _work_here(waiting, store, float("inf") if count == 1 else ASKED_POOL_START_S if workers else POOL_START_S)
    waiting, deaths = deque(for_pool(waiting, count)), 0
    while waiting:
        try:
            with local_pool(min(count, len(waiting)), parcels) as executor:
                _drain(executor, waiting, store, 2 * count)
        except BrokenExecutor:
            deaths += 1
            if deaths > POOL_RESTARTS:
                causes = "memory runs out, or a plug-in crashes. --workers 1 may show which"
                raise RunError(f"worker processes keep dying: {causes}") from None
            log.warning("A worker process died; starting new ones.")
