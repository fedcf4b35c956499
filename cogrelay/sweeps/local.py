"""Worker processes on this machine.

loky starts them without importing the caller's script, so a sweep needs no `__main__` guard. Each process has its
own executor, because the death of one process fails every job of its executor.
"""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from multiprocessing.connection import Connection
from typing import Any

import loky

from cogrelay.sweeps.workers import Workers
from common.compiler.kernels import load_kernels
from common.errors import RunError
from common.system.descriptors import make_room
from common.system.interruption import blocking_in_children

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DESCRIPTORS_EACH = 15 if sys.platform == "darwin" else 8  # on macOS each semaphore takes one too
log = logging.getLogger("cogrelay")


def _start_worker(parent_pipe: Connection) -> None:
    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            parent_pipe.recv_bytes()  # nothing is sent; this returns when the sweep's process ends
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches workers too, but the sweep stops them itself
    log.setLevel(logging.ERROR)  # the sweep has given each warning already
    threading.Thread(target=watch, daemon=True).start()


class LocalWorkers(Workers):
    def __init__(self, count: int | None) -> None:
        wanted: int = count or loky.cpu_count()  # this respects CPU affinity and a container's quota
        self._count = make_room(wanted, _DESCRIPTORS_EACH)
        if self._count < wanted:
            log.warning("the hard limit on open files (ulimit -Hn) allows only %d of %d workers", self._count, wanted)
        self._parent_pipe = multiprocessing.Pipe(duplex=False)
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
        load_kernels()  # compile once here, so that the workers read the kernels from the cache
        try:
            executor = loky.ProcessPoolExecutor(
                1, initializer=_start_worker, initargs=(self._parent_pipe[0],), env=_ONE_THREAD
            )
            with blocking_in_children({signal.SIGINT}):  # the worker must ignore Ctrl-C while it starts, too
                self._latest_job[executor] = executor.submit(fn, *args, **kwargs)
        except OSError as error:
            raise RunError(f"cannot start worker {len(self._latest_job) + 1}: {error}. Try fewer workers.") from None
        return self._latest_job[executor]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Ends the processes at once, whatever they are doing."""
        while self._latest_job:
            self._latest_job.popitem()[0].shutdown(wait=wait, kill_workers=True)
        for end in self._parent_pipe:
            end.close()
