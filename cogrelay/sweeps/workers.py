"""Where jobs run: on this machine's cores or on a Dask cluster, behind one `concurrent.futures` interface."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from common.system.interruption import catch_signals


class Workers(Executor):
    def capacity(self) -> int:
        """How many jobs may be submitted and unfinished now. Raises RunError if none can ever finish."""
        raise NotImplementedError


class CallingProcess(Workers):
    """Runs each job as it is submitted, for a process that is not allowed to start child processes."""

    def capacity(self) -> int:
        return 1

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with catch_signals() as interruption:
            future.set_result(fn(*args, **kwargs, interruption=interruption))
        if interruption.reason:
            raise KeyboardInterrupt
        return future
