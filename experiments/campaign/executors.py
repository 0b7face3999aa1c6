"""Where tasks run: in this process, in a local pool, or on a Dask cluster.

Pool and cluster are both a `concurrent.futures.Executor`. Workers only compute; the process that
holds the folder's lock does all the writing.
"""

import logging
import math
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import AbstractContextManager
from typing import Any

from allocators.backend import registry
from experiments.campaign.planning import Agenda
from experiments.campaign.tasks import Finished, Task, run_task, warm_up
from experiments.errors import InputError, RunError
from experiments.pool import first_done, local_pool, usable_cores

Store = Callable[[Task, list[bytes]], None]
POOL_START_S = 2.5  # less work than this is finished before a pool is ready...
ASKED_POOL_START_S = 0.25  # ...but if workers were asked for, only trifles go without
POOL_RESTARTS = 2
CLUSTER_TIMEOUT_S = 10
CLUSTER_QUEUE = 1000
CLUSTER_WORKERS = 32  # a cluster may grow, so it gets work for many
log = logging.getLogger("ofdma_sim")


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


def _drain(executor: Executor, agenda: Agenda, store: Store, workers: int, in_flight: int) -> None:
    """Run the tasks. Those that did not finish are back on the agenda if this raises."""
    running: dict[Future[Finished], Task] = {}
    try:
        while agenda.waiting or running:
            while agenda.waiting and len(running) < in_flight:
                task = agenda.take(workers)
                try:
                    running[executor.submit(run_task, task)] = task
                except BrokenExecutor:
                    agenda.put_back(task)
                    raise
            done = first_done(running)
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                finished = future.result()
                store(running[future], finished.pieces)
                agenda.learn(running.pop(future), finished.took_s)
    finally:
        for task in running.values():
            agenda.put_back(task)


def _work_here(agenda: Agenda, store: Store, pool_pays_from_s: float) -> None:
    """Run tasks in this process, for as long as a pool would not pay."""
    while agenda.waiting and agenda.left_s <= pool_pays_from_s:
        task = agenda.take(workers=1)
        finished = run_task(task)
        store(task, finished.pieces)
        agenda.learn(task, finished.took_s)


def execute(tasks: list[Task], store: Store, workers: int | None, scheduler: str | None) -> None:
    """Run the tasks in parts, and hand each result to `store` as it arrives. `workers` is None unless it was chosen."""
    agenda, count = Agenda(tasks), workers or usable_cores()
    parcels = {parcel.key: parcel.content for task in tasks for parcel in task.cases[0].point.parcels()}
    warm_up(tasks)
    if scheduler and tasks:
        with _cluster(scheduler, parcels) as executor:
            _drain(executor, agenda, store, CLUSTER_WORKERS, CLUSTER_QUEUE)
    pool_pays_from_s = ASKED_POOL_START_S if workers else POOL_START_S
    _work_here(agenda, store, math.inf if count == 1 else pool_pays_from_s)
    deaths = 0
    while agenda.waiting:
        try:
            most_tasks = sum(len(task.cases) * len(task.runs) for task in agenda.waiting)
            with local_pool(min(count, most_tasks), parcels) as executor:
                _drain(executor, agenda, store, count, count)
        except BrokenExecutor:
            deaths += 1
            if deaths > POOL_RESTARTS:
                causes = "memory runs out, or a plug-in crashes. --workers 1 may show which"
                raise RunError(f"worker processes keep dying: {causes}") from None
            log.warning("A worker process died; starting new ones.")
