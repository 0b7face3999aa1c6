"""Local worker processes that end when their parent does."""

import os
import signal
import sys
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import loky
from loky import process_executor
from loky.backend import utils as loky_utils

from experiments.garbage import collect_rarely
from experiments.parcels import deliver

Result = TypeVar("Result")
POLL_S = 0.5


def usable_cores() -> int:
    """It respects CPU affinity and container limits."""
    return int(loky.cpu_count())


def first_done(futures: Collection[Future[Result]]) -> set[Future[Result]]:
    """Wait in short steps, because on Windows a wait without a timeout ignores Ctrl-C."""
    while not (done := wait(futures, timeout=POLL_S, return_when=FIRST_COMPLETED).done):
        pass
    return done


def _leave_with(parent: int) -> None:
    if sys.platform == "win32":  # there, getppid() never changes
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(POLL_S)
    os._exit(1)


def _start_worker(parent: int, parcels: Mapping[str, Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports Ctrl-C, once
    threading.Thread(target=_leave_with, args=[parent], daemon=True).start()
    collect_rarely()
    deliver(parcels)


def _kill(process: Any) -> None:
    os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    process.join()


if loky_utils.psutil is None:  # loky would call pgrep instead, and hang where that is missing too
    process_executor.kill_process_tree = _kill


@contextmanager
def _starting_workers() -> Iterator[None]:
    """Processes started meanwhile print no traceback on Ctrl-C, and import no `random.py` from the working folder."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_main_thread else None
    was_safe = "PYTHONSAFEPATH" in os.environ
    os.environ.setdefault("PYTHONSAFEPATH", "1")
    try:
        yield
    finally:
        if not was_safe:
            del os.environ["PYTHONSAFEPATH"]
        if in_main_thread:
            signal.signal(signal.SIGINT, handler)


@contextmanager
def local_pool(workers: int, parcels: Mapping[str, Any] | None = None) -> Iterator[Executor]:
    """`parcels` are delivered to each worker as it starts."""
    # loky, unlike multiprocessing, needs no __main__ guard in the caller and can send notebook classes.
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    start = {"initializer": _start_worker, "initargs": (os.getpid(), parcels or {})}
    pool = None
    try:
        with _starting_workers():
            pool = loky.ProcessPoolExecutor(workers, env=one_thread | {"PYTHONSAFEPATH": "1"}, **start)
            pool.submit(int)  # the first task starts the processes
        yield pool
    finally:
        if pool:
            pool.shutdown(kill_workers=True)
