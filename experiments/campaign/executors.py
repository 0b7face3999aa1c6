"""Where tasks run: in this process, in a local pool, or on a Dask cluster.

Pool and cluster are both a `concurrent.futures.Executor`. Workers only compute; the process that
holds the folder's lock does all the writing.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager

from experiments.campaign.tasks import Task, run_task
from experiments.errors import InputError, RunError
from experiments.pool import local_pool, usable_cores

Store = Callable[[Task, list[bytes]], None]
POOL_START_S = 2.0  # less work than this is finished before a pool is ready
POOL_RESTARTS = 2
CLUSTER_TIMEOUT_S = 10
CLUSTER_QUEUE = 1000
CLUSTER_WORKERS = 32
log = logging.getLogger("ofdma_sim")


def worker_count(workers: int | None, scheduler: str | None) -> int:
    """The number of workers to plan for. A cluster may grow, so it gets work for many."""
    return CLUSTER_WORKERS if scheduler else workers or usable_cores()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: install the `cluster` extra, pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=CLUSTER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            log.warning("The cluster at %s has no workers yet; waiting for them.", address)
        try:
            yield client.get_executor(pure=False)
        except distributed.KilledWorker:
            raise RunError("a task keeps killing the cluster's workers") from None
        except (OSError, CancelledError) as error:
            raise RunError(f"lost the cluster at {address}: {error!r}") from None


def _drain(executor: Executor, waiting: deque[Task], store: Store, in_flight: int) -> None:
    """Run the tasks. Those that did not finish are back in `waiting` if this raises."""
    running: dict[Future[list[bytes]], Task] = {}
    try:
        while waiting or running:
            while waiting and len(running) < in_flight:
                running[executor.submit(run_task, waiting[0])] = waiting[0]
                waiting.popleft()
            done = wait(running, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                store(running[future], future.result())
                del running[future]
    finally:
        waiting.extendleft(running.values())


def execute(tasks: list[Task], store: Store, workers: int, scheduler: str | None) -> None:
    """Run the tasks, and hand each result to `store` as it arrives."""
    waiting = deque(tasks)
    if not waiting:
        return
    if scheduler:
        with _cluster(scheduler) as executor:
            _drain(executor, waiting, store, CLUSTER_QUEUE)
        return
    left_s, estimated_s, started = sum(task.estimate_s for task in tasks), 0.0, time.perf_counter()
    while waiting:  # in this process, for as long as a pool would not pay
        slowdown = max(1.0, (time.perf_counter() - started) / (estimated_s + 0.05))
        if workers > 1 and len(waiting) > 1 and left_s * slowdown > POOL_START_S:
            break
        task = waiting.popleft()
        store(task, run_task(task))
        left_s, estimated_s = left_s - task.estimate_s, estimated_s + task.estimate_s
    deaths = 0
    while waiting:
        before = len(waiting)
        try:
            with local_pool(min(workers, before)) as executor:
                _drain(executor, waiting, store, 2 * workers)
        except BrokenExecutor:
            deaths += 1
            if deaths > POOL_RESTARTS:
                raise RunError("worker processes keep dying: out of memory, or a plug-in crashes") from None
            log.warning("A worker process died; starting new ones.")
