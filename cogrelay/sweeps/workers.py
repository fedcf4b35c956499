"""Where jobs run: on this machine's cores or on a Dask cluster, behind one `concurrent.futures` interface."""

import logging
import multiprocessing
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from cogrelay.sweeps.plan import checked_count
from common.errors import InputError
from common.system.interruption import catch_signals


class Workers(Executor):
    def capacity(self) -> int:
        """How many jobs may be in flight now. Raises RunError if none can ever finish."""
        raise NotImplementedError


class CallingProcess(Workers):
    """Runs each job as it is submitted, for a process that may start no others."""

    def capacity(self) -> int:
        return 1

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with catch_signals() as interruption:
            future.set_result(fn(*args, **kwargs, interruption=interruption))
        if interruption.reason:
            raise KeyboardInterrupt
        return future


def open_workers(workers: int | None, dask: str | None) -> Workers:
    """A cluster is checked at once. Local processes start only when there is a job for them."""
    if dask is None:
        count = None if workers is None else checked_count("workers", workers)
        if multiprocessing.current_process().daemon:  # as in a multiprocessing.Pool or a Dask worker
            if count not in (None, 1):
                logging.getLogger("cogrelay").warning(
                    "a pool's process may start no workers, so it makes the runs itself"
                )
            return CallingProcess()
        from cogrelay.sweeps.local import LocalWorkers  # `import cogrelay` loads neither loky nor Dask

        return LocalWorkers(count)
    if workers is not None:
        raise InputError("give either workers or dask: a cluster has the workers that it was started with")
    from cogrelay.sweeps.cluster import ClusterWorkers

    return ClusterWorkers(dask)
