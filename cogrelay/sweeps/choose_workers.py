"""Chooses between local processes, a Dask cluster and the calling process."""

import logging
import multiprocessing

from cogrelay.sweeps.plan import checked_count
from cogrelay.sweeps.workers import CallingProcess, Workers
from common.errors import InputError


def open_workers(workers: int | None, dask: str | None) -> Workers:
    """A cluster is checked at once. Local processes start only when there is a job for them."""
    if dask is None:
        count = None if workers is None else checked_count("workers", workers)
        if multiprocessing.current_process().daemon:  # as in a multiprocessing.Pool or a Dask worker
            if count not in (None, 1):
                logging.getLogger("cogrelay").warning(
                    "this process belongs to a pool and cannot start workers, so it makes the runs itself"
                )
            return CallingProcess()
        from cogrelay.sweeps.local import LocalWorkers  # `import cogrelay` loads neither loky nor Dask

        return LocalWorkers(count)
    if workers is not None:
        raise InputError("give either workers or dask: a cluster has the workers that it was started with")
    from cogrelay.sweeps.cluster import ClusterWorkers

    return ClusterWorkers(dask)
