"""Submits jobs to workers a few at a time, and yields each outcome as it arrives."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import TypeVar

from cogrelay.sweeps.job import Outcome, failure, run_job
from cogrelay.sweeps.workers import Workers
from common.system.interruption import Interruption

Run = TypeVar("Run", int, str)  # a run's number or name in its journal

ATTEMPTS = 3  # a run fails if this many workers die while they run it
_POLL_S = 0.1


def dispatch(
    runs: Iterable[Run], job_of: Callable[[Run], bytes], workers: Workers, interruption: Interruption
) -> Iterator[tuple[Run, Outcome]]:
    """Ends when every run has an outcome, or at an interruption."""
    waiting = deque((run, 1) for run in runs)
    running: dict[Future[Outcome], tuple[Run, int]] = {}
    while (waiting or running) and not interruption.reason:
        capacity = workers.capacity()
        while waiting and len(running) < capacity and not interruption.reason:
            run, attempt = waiting.popleft()
            running[workers.submit(run_job, job_of(run))] = run, attempt
        for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
            run, attempt = running.pop(future)
            if not future.cancelled() and not isinstance(error := future.exception(), BrokenExecutor):
                yield run, failure(f"{type(error).__name__}: {error}") if error else future.result()
            elif attempt == ATTEMPTS:
                yield run, failure(f"its worker died {ATTEMPTS} times, as after a crash or when memory runs out")
            elif not interruption.reason:
                if not future.cancelled():
                    logging.getLogger("cogrelay").warning("a worker died; its run starts again in a new one")
                waiting.appendleft((run, attempt + 1))
