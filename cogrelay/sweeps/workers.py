"""Where jobs run: on this machine's cores or on a Dask cluster, behind one `concurrent.futures` interface."""

from concurrent.futures import Executor

from cogrelay.sweeps.plan import checked_count
from common.errors import InputError


class Workers(Executor):
    def capacity(self) -> int:
        """How many jobs may be in flight now. Raises RunError if none can ever finish."""
        raise NotImplementedError


def open_workers(workers: int | None, dask: str | None) -> Workers:
    """A cluster is checked at once. Local processes start only when there is a job for them."""
    if dask is None:
        from cogrelay.sweeps.local import LocalWorkers  # `import cogrelay` loads neither loky nor Dask

        return LocalWorkers(None if workers is None else checked_count("workers", workers))
    if workers is not None:
        raise InputError("give either workers or dask: a cluster has the workers that it was started with")
    from cogrelay.sweeps.cluster import ClusterWorkers

    return ClusterWorkers(dask)
