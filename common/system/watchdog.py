"""Runs a user's code with a time limit, from any thread."""

import contextlib
import ctypes
import faulthandler
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from common.errors import RunError
from common.system.clock import awake_s
from common.system.timeouts import CALL_LIMIT_VARIABLE, call_limit_s

_SLICE_S = 0.25
_local = threading.local()
ran_users_code = threading.Event()  # if set, Python must shut down fully, to close files that the code left open


def start_hang_timer(limit_s: float) -> None:
    """End this process after `limit_s`; 0 cancels. It counts processor time if it can, so a suspended job survives."""
    if hasattr(signal, "setitimer"):
        faulthandler.register(signal.SIGPROF, 2, chain=True)
        signal.setitimer(signal.ITIMER_PROF, limit_s)
    elif limit_s:  # Windows
        faulthandler.dump_traceback_later(limit_s, file=2, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


@contextlib.contextmanager
def exit_if_hung(needed: bool) -> Iterator[None]:
    """End this process, printing every thread's stack, if compiled code never releases the interpreter lock.

    No Python code can run in that state. So a system timer ends the process, and a thread keeps restarting the timer.
    """
    if not needed:
        yield
        return
    limit_s, done = max(3 * call_limit_s(), 3.0), threading.Event()

    def keep_restarting() -> None:
        while not done.is_set():
            start_hang_timer(limit_s)
            done.wait(1.0)
        start_hang_timer(0.0)

    restarter = threading.Thread(target=keep_restarting, daemon=True)
    restarter.start()
    try:
        yield
    finally:
        done.set()
        restarter.join()


def _work(calls: "queue.SimpleQueue[Callable[[], Any]]", answers: "queue.SimpleQueue[tuple[Any, str]]") -> None:
    while True:
        call = calls.get()
        try:
            answers.put((call(), ""))
        except BaseException as error:  # sys.exit() in a plug-in is a failure too
            lines = traceback.format_exception(type(error), error, error.__traceback__.tb_next)  # type: ignore[union-attr]
            answers.put((None, "".join(lines).rstrip()))
        del call


def call_guarded(what: str, call: Callable[[], Any], limit_s: float) -> Any:
    """The call's result. Raises RunError with its traceback if it raises, or with its stack if it hangs.

    The call runs in a daemon thread, which is abandoned if it hangs.
    """
    if getattr(_local, "worker", None) is None:
        queues: tuple[Any, Any] = (queue.SimpleQueue(), queue.SimpleQueue())
        _local.worker = (threading.Thread(target=_work, args=queues, daemon=True), *queues)
        _local.worker[0].start()
    worker, _local.worker = _local.worker, None  # it is reused only if the call returns
    thread, calls, answers = worker
    ran_users_code.set()
    calls.put(call)
    deadline_s = awake_s() + limit_s
    while awake_s() < deadline_s or not answers.empty():
        with contextlib.suppress(queue.Empty):
            result, failure = answers.get(timeout=_SLICE_S)
            break
    else:
        frame = sys._current_frames()[thread.ident]  # noqa: SLF001 (documented, despite its name)
        stack = "".join(traceback.format_stack(frame)[4:]).rstrip()
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))
        raise RunError(
            f"{what} did not return within {limit_s:g} s (set {CALL_LIMIT_VARIABLE} to allow more). It was at:\n{stack}"
        )
    _local.worker = worker
    if failure:
        raise RunError(f"{what} raised an exception:\n{failure}")
    return result
