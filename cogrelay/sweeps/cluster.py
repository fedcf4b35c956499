"""The workers of an existing Dask cluster. Dask itself reruns the jobs of a worker that is lost."""

import contextlib
import logging
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any

from cogrelay.sweeps.workers import Workers
from common.errors import InputError, RunError
from common.system.clock import awake_s
from common.version import __version__

CONNECT_S = 10.0  # the wait for the scheduler, and then for its first worker
NO_WORKERS_S = 300.0  # the wait for a worker to come back when all have gone
_RECOUNT_S = 2.0
_JOBS_PER_THREAD = 2  # one running and one waiting, to hide the network's delay
log = logging.getLogger("cogrelay")


class ClusterWorkers(Workers):
    def __init__(self, address: str) -> None:
        if not isinstance(address, str) or not address.strip():
            raise InputError(f"dask = {address!r}: wanted a scheduler's address, such as tcp://127.0.0.1:8786")
        try:
            import distributed
        except ImportError:
            raise InputError(
                "running on a Dask cluster needs the extra cogrelay[cluster]: pip install '.[cluster]'"
            ) from None
        self._address = address
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"{address} is not a Dask address such as tcp://127.0.0.1:8786: {error}") from None
        except (OSError, RuntimeError) as error:
            raise RunError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            self._check_cluster()
        except BaseException:
            self._client.close()
            raise
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted_s, self._had_workers_s = 0, -_RECOUNT_S, awake_s()

    def _check_cluster(self) -> None:
        """Ask Dask for the versions. Sending our own code to do that could crash a worker that has another Python."""
        try:
            self._client.wait_for_workers(1, timeout=CONNECT_S)
        except TimeoutError:
            raise RunError(
                f"the Dask cluster at {self._address} has no workers. "
                f"Start some with: dask worker {self._address} --nworkers auto --nthreads 1"
            ) from None
        try:
            versions = self._client.get_versions(packages=["cogrelay"])
        except (OSError, RuntimeError, CancelledError):
            raise self._lost() from None
        nodes = {f"worker {name}": answer for name, answer in versions["workers"].items()}
        nodes["the scheduler"] = versions["scheduler"]  # it needs cogrelay to unpickle a job
        found = {node: answer["packages"].get("cogrelay") for node, answer in nodes.items()}
        ours = versions["client"]["packages"].get("cogrelay") or __version__
        if wrong := [f"{node} has {theirs or 'none'}" for node, theirs in found.items() if theirs != ours]:
            raise RunError(f"install cogrelay {ours} on the whole Dask cluster, and restart it: {'; '.join(wrong[:5])}")

    def _lost(self) -> RunError:
        return RunError(f"lost the Dask scheduler at {self._address}")

    def capacity(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        if (now_s := awake_s()) - self._counted_s >= _RECOUNT_S:
            try:
                threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError, CancelledError):
                raise self._lost() from None
            if threads:
                self._had_workers_s = now_s
            elif self._threads:
                log.warning("the Dask cluster has lost all its workers; waiting up to %g s for one", NO_WORKERS_S)
            elif now_s - self._had_workers_s > NO_WORKERS_S:
                raise RunError(f"the Dask cluster at {self._address} has had no workers for {NO_WORKERS_S:g} s")
            self._threads, self._counted_s = threads, now_s
        return _JOBS_PER_THREAD * max(self._threads, 1)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        try:
            future: Future[Any] = self._executor.submit(fn, *args, **kwargs)
        except Exception:
            if self._client.status != "running":
                raise self._lost() from None
            raise
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Disconnect, and leave the cluster running. Dask discards the jobs that have not started."""
        dask_log = logging.getLogger("distributed.client")
        was_disabled, dask_log.disabled = dask_log.disabled, True  # hides the traceback of a lost scheduler
        try:
            with contextlib.suppress(OSError):
                self._client.close(timeout=CONNECT_S)
        finally:
            dask_log.disabled = was_disabled
