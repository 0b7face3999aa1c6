"""Where tasks run: in this process, in a local pool, or on a Dask cluster.

Pool and cluster are both a `concurrent.futures.Executor`. Workers only compute; the process that
holds the folder's lock does all the writing.
"""

import logging
import math
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from allocators.backend import registry
from experiments.campaign.tasks import Finished, Task, TaskQueue, run_task, warm_up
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
    """Refuse an allocator's name as the value of `--scheduler`, which is the address of a Dask scheduler."""
    if scheduler and (".py:" in scheduler or registry.built_in_name(scheduler)):
        raise InputError(
            f"--scheduler, like --dask, takes the address of a Dask cluster. "
            f"To simulate the scheduler {scheduler}, use --set allocators={scheduler}"
        )


def _cluster(address: str, broadcasts: Mapping[str, Any]) -> AbstractContextManager[Executor]:
    try:
        from experiments.campaign.cluster import dask_executor
    except ImportError:
        raise InputError('--dask needs Dask: install the `cluster` extra, pip install ".[cluster]"') from None
    return dask_executor(address, broadcasts, CLUSTER_TIMEOUT_S)


def _drain(executor: Executor, queue: TaskQueue, store: Store, workers: int, in_flight: int) -> None:
    """Run the tasks. Those that did not finish are back in the queue if this raises."""
    running: dict[Future[Finished], Task] = {}
    try:
        while queue.waiting or running:
            while queue.waiting and len(running) < in_flight:
                task = queue.take(workers)
                try:
                    running[executor.submit(run_task, task)] = task
                except BrokenExecutor:
                    queue.put_back(task)
                    raise
            done = first_done(running)
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                finished = future.result()
                store(running[future], finished.pieces)
                queue.learn(running.pop(future), finished.took_s)
    finally:
        for task in running.values():
            queue.put_back(task)


def _work_here(queue: TaskQueue, store: Store, pool_pays_from_s: float) -> None:
    """Run tasks in this process, for as long as a pool would not pay."""
    while queue.waiting and queue.left_s <= pool_pays_from_s:
        task = queue.take(workers=1)
        finished = run_task(task)
        store(task, finished.pieces)
        queue.learn(task, finished.took_s)


class Workers:
    """The processes or the cluster that run a campaign's tasks.

    A local pool starts only when it saves time, and then stays until `close`. `count` is None unless the user chose
    it.
    """

    def __init__(self, count: int | None, scheduler: str | None, broadcasts: Mapping[str, Any]) -> None:
        self._count, self._scheduler, self._broadcasts = count or usable_cores(), scheduler, broadcasts
        self._pool_pays_from_s = ASKED_POOL_START_S if count else POOL_START_S
        self._open = ExitStack()
        self._pool: Executor | None = None
        self._pool_size = 0

    def close(self) -> None:
        """End the local pool, if there is one."""
        self._pool, self._pool_size = None, 0
        self._open.close()

    def _pool_for(self, queue: TaskQueue) -> Executor:
        size = min(self._count, sum(len(task.cases) * len(task.runs) for task in queue.waiting))
        if self._pool is None or size > self._pool_size:
            self.close()
            self._pool, self._pool_size = self._open.enter_context(local_pool(size, self._broadcasts)), size
        return self._pool

    def execute(self, tasks: list[Task], store: Store) -> None:
        """Run the tasks in parts, and hand each result to `store` as it arrives."""
        queue, deaths = TaskQueue(tasks), 0
        warm_up(tasks)
        if self._scheduler and tasks:
            with _cluster(self._scheduler, self._broadcasts) as executor:
                _drain(executor, queue, store, CLUSTER_WORKERS, CLUSTER_QUEUE)
        if self._pool is None:
            _work_here(queue, store, math.inf if self._count == 1 else self._pool_pays_from_s)
        while queue.waiting:
            try:
                _drain(self._pool_for(queue), queue, store, self._count, self._count)
            except BrokenExecutor:
                self.close()
                deaths += 1
                if deaths > POOL_RESTARTS:
                    causes = "memory runs out, or a plug-in crashes. --workers 1 may show which"
                    raise RunError(f"worker processes keep dying: {causes}") from None
                log.warning("A worker process died; starting new ones.")
