"""Local worker processes that end when their parent does, and the data that is broadcast to every worker once."""

import atexit
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")
POLL_S = 0.5
Content = TypeVar("Content")
_received: dict[str, Any] = {}


def usable_cores() -> int:
    """The number of cores that this process may use, within its CPU affinity and any container limit."""
    import loky  # every command imports this file, and few need loky

    return int(loky.cpu_count())


def first_done(futures: Collection[Future[Result]]) -> set[Future[Result]]:
    """The futures that finish first. It waits in short steps, because on Windows an endless wait ignores Ctrl-C."""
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


def _start_worker(parent: int, broadcasts: Mapping[str, Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports Ctrl-C, once
    threading.Thread(target=_leave_with, args=[parent], daemon=True).start()
    collect_rarely()
    receive_broadcasts(broadcasts)


def _kill(process: Any) -> None:
    os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    process.join()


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
def local_pool(workers: int, broadcasts: Mapping[str, Any] | None = None) -> Iterator[Executor]:
    """A pool of `workers` processes. Each receives the contents in `broadcasts`, by key, as it starts."""
    import loky
    from loky import process_executor
    from loky.backend import utils as loky_utils

    if loky_utils.psutil is None:  # loky would call pgrep instead, and hang where that is missing too
        process_executor.kill_process_tree = _kill
    # loky, unlike multiprocessing, needs no __main__ guard in the caller and can send notebook classes.
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # loky restarts a worker that has grown by 300 MB, and warns of a leak. A MIMO network rightly takes more.
    environment = one_thread | {"PYTHONSAFEPATH": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": str(4 * 10**9)}
    start = {"initializer": _start_worker, "initargs": (os.getpid(), broadcasts or {})}
    pool = None
    try:
        with _starting_workers():
            pool = loky.ProcessPoolExecutor(workers, env=environment, **start)
            pool.submit(int)  # the first task starts the processes
        yield pool
    finally:
        if pool:
            pool.shutdown(kill_workers=True)


def receive_broadcasts(contents: Mapping[str, Any]) -> None:
    """Keep the contents of the `Broadcast`s, by key. A worker calls this before its first task."""
    _received.update(contents)


class Broadcast(Generic[Content]):
    """A large input, such as a channel trace. Each worker receives it once, and a pickled task carries only its key."""

    def __init__(self, key: str, content: Content | None = None) -> None:
        self.key, self._content = key, content

    @property
    def content(self) -> Content:
        """The input itself, in the main process or in a worker."""
        return _received[self.key] if self._content is None else self._content

    def __reduce__(self) -> tuple[Any, ...]:
        return Broadcast, (self.key,)


def collect_rarely() -> None:
    """Make Python's cycle collector run rarely. Call it only in a process that is ours alone.

    Numba, pandas and Matplotlib make a million long-lived objects, and visiting them takes a fifth of a short run.
    """
    gc.set_threshold(20_000, 100, 100)
    atexit.register(gc.freeze)  # the last collection would only delay the exit
