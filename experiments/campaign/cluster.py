"""A Dask cluster as an executor. Importing this module needs the extra `cluster`."""

import importlib.util
import logging
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, suppress
from typing import Any

import distributed

from experiments.errors import RunError
from experiments.pool import receive_broadcasts

log = logging.getLogger("ofdma_sim")


class _BroadcastPlugin(distributed.WorkerPlugin):
    """The plug-in that gives each Dask worker the broadcast data once, also a worker that joins later."""

    def __init__(self, broadcasts: Mapping[str, Any]) -> None:
        self._broadcasts = broadcasts

    def setup(self, worker: Any) -> None:
        receive_broadcasts(self._broadcasts)


def _require_package(client: distributed.Client, address: str) -> None:
    def is_installed() -> bool:  # Dask sends a nested function by value, so it runs without the package
        return importlib.util.find_spec("allocators") is not None

    if not client.run_on_scheduler(is_installed):
        raise RunError(f"the Dask scheduler at {address} lacks ofdma-sim; install it there as on the workers")
    if lacking := [worker for worker, has_it in client.run(is_installed, on_error="ignore").items() if not has_it]:
        raise RunError(f"the Dask worker at {lacking[0]} lacks ofdma-sim; install it on every worker")


@contextmanager
def dask_executor(address: str, broadcasts: Mapping[str, Any], timeout_s: float) -> Iterator[Executor]:
    """An executor on the cluster at `address`. Any failure of the cluster is raised as a RunError."""
    try:
        client = distributed.Client(address, timeout=timeout_s, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            _require_package(client, address)
            if not client.nthreads():
                log.warning("The cluster at %s has no workers yet; waiting for them.", address)
            plugin = f"ofdma-sim-{uuid.uuid4().hex}"
            client.register_plugin(_BroadcastPlugin(broadcasts), name=plugin)
            yield client.get_executor(pure=False)
            with suppress(OSError):  # the work is done, even if a worker is gone
                client.unregister_worker_plugin(plugin)
        except distributed.KilledWorker:
            raise RunError("a task keeps killing the cluster's workers") from None
        except (OSError, CancelledError) as error:
            raise RunError(f"lost the cluster at {address}: {error!r}") from None
