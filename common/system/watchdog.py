"""Runs a user's code with a time limit, from any thread."""

import contextlib
import ctypes
import faulthandler
import math
import os
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from common.errors import InputError, RunError
from common.system.clock import awake_s

_VARIABLE = "COGRELAY_PLUGIN_TIMEOUT_S"
_SLICE_S = 0.25
_local = threading.local()
ran_users_code = threading.Event()  # if so, the process must end in full, closing any files that it left open


def call_limit_s() -> float:
    """How long one call into a plug-in may take."""
    text = os.environ.get(_VARIABLE, "10")
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return min(float(text), 1e6)
    raise InputError(f"{_VARIABLE} = {text!r}: wanted a number of seconds above 0")


def stall_limit_s() -> float:
    """How long a node may make no progress at all. It is longer than any limit that the node applies itself."""
    return 2 * call_limit_s() + 10.0


def _set_fuse(limit_s: float) -> None:
    """End this process after so long, or never if 0. Processor time is best: it stands still in a suspended job."""
    if hasattr(signal, "setitimer"):
        faulthandler.register(signal.SIGPROF, 2, chain=True)
        signal.setitimer(signal.ITIMER_PROF, limit_s)
    elif limit_s:  # Windows
        faulthandler.dump_traceback_later(limit_s, file=2, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


@contextlib.contextmanager
def last_resort(needed: bool) -> Iterator[None]:
    """End this process, printing every thread's stack, if compiled code keeps the interpreter lock for good.

    No Python code can run then, so a timer does it, unless a thread keeps winding it up.
    """
    if not needed:
        yield
        return
    limit_s, done = max(3 * call_limit_s(), 3.0), threading.Event()

    def wind() -> None:
        while not done.is_set():
            _set_fuse(limit_s)
            done.wait(1.0)
        _set_fuse(0.0)

    winder = threading.Thread(target=wind, daemon=True)
    winder.start()
    try:
        yield
    finally:
        done.set()
        winder.join()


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
    worker, _local.worker = _local.worker, None  # given back only once it has answered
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
            f"{what} did not return within {limit_s:g} s (set {_VARIABLE} to allow more). It was at:\n{stack}"
        )
    _local.worker = worker
    if failure:
        raise RunError(f"{what} raised an exception:\n{failure}")
    return result
