"""Worker processes on this machine.

loky starts them without importing the caller's script, so a sweep needs no `__main__` guard. Each process has an
executor to itself, because the death of one process fails every job of its executor.
"""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from multiprocessing import resource_tracker
from typing import Any

import loky

from cogrelay.sweeps.workers import Workers
from common.compiler.kernels import load_kernels
from common.errors import RunError

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PARENT_CHECK_S = 0.5


def _start_worker(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_S)
        os._exit(1)

    logging.getLogger("cogrelay").setLevel(logging.ERROR)  # the sweep has given each warning already
    threading.Thread(target=watch, daemon=True).start()


class LocalWorkers(Workers):
    def __init__(self, count: int | None) -> None:
        self._count: int = count or loky.cpu_count()  # which heeds affinity and a container's quota
        self._latest_job: dict[Any, Future[Any]] = {}  # by executor

    def capacity(self) -> int:
        return self._count

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        for executor, job in list(self._latest_job.items()):
            if job.done():
                try:
                    self._latest_job[executor] = executor.submit(fn, *args, **kwargs)
                    return self._latest_job[executor]
                except BrokenExecutor:
                    del self._latest_job[executor]
                    executor.shutdown(kill_workers=True)
        load_kernels()  # compiled once here, and read from the cache there
        try:
            resource_tracker.ensure_running()  # starting it later would unblock SIGINT
            executor = loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)
            # A terminal sends Ctrl-C to the workers too. They inherit this mask, and leave the stopping to us.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            try:
                self._latest_job[executor] = executor.submit(fn, *args, **kwargs)
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        except OSError as error:
            raise RunError(f"cannot start worker {len(self._latest_job) + 1}: {error}. Try fewer workers.") from None
        return self._latest_job[executor]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Ends the processes at once, whatever they are doing."""
        while self._latest_job:
            self._latest_job.popitem()[0].shutdown(wait=wait, kill_workers=True)
