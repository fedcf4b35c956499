"""Starts a launcher's nodes with `multiprocessing`.

On Linux they are forked from one process that has loaded numba and the kernels (see `preload`). Elsewhere forking
is unsafe once NumPy has loaded, so each node is a new interpreter. Each node gets its keys through a pipe of its own.
"""

import contextlib
import ctypes
import functools
import gc
import io
import multiprocessing
import os
import signal
import socket
import sys
from collections.abc import Iterator
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from common.errors import InputError
from common.system.interruption import STOP_SIGNALS, blocking_in_children
from common.system.watchdog import ran_users_code

SERVER_LOST = 255  # multiprocessing's exit code for every node, dead or alive, once its fork server has died
_MAY_FORK = sys.platform == "linux" and sys.version_info >= (3, 11, 1)  # any local user can use 3.11.0's fork server


@contextlib.contextmanager
def _starting() -> Iterator[None]:
    """A process started in this block imports nothing from the working folder, and has the stop signals blocked."""
    users = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        with blocking_in_children(STOP_SIGNALS):
            yield
    finally:
        if users is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = users


@functools.cache
def start_method() -> str:
    """The start method for `multiprocessing`. The first call starts any fork server. Raises InputError on Windows."""
    if not hasattr(os, "setpgid"):
        raise InputError(
            "the socket engine needs Linux or macOS; `cogrelay run --engine inprocess` gives the same results"
        )
    if _MAY_FORK:
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload(["launcher.processes.preload"])
        with contextlib.suppress(OSError), _starting():  # its socket's path may be too long, under a deep TMPDIR
            forkserver.ensure_running()
            return "forkserver"
    return "spawn"


def start_node(
    name: str, arguments: list[str], stdin: Connection, stdout: Connection | None, listener: socket.socket | None
) -> BaseProcess:
    """Run `cogrelay ARGUMENTS`. With no `stdout`, what it prints goes to stderr."""
    context: Any = multiprocessing.get_context(start_method())
    process: BaseProcess = context.Process(target=_run_node, name=name, args=(name, arguments, stdin, stdout, listener))
    with _starting():
        process.start()
    return process


def _run_node(
    name: str, arguments: list[str], stdin: Connection, stdout: Connection | None, listener: socket.socket | None
) -> None:
    os.setpgid(0, 0)  # Ctrl-C now reaches only the launcher
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # this discards a Ctrl-C that is already pending
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    os.dup2(stdin.fileno(), 0)
    os.dup2(stdout.fileno() if stdout else 2, 1)
    sys.stdin, sys.stdout = os.fdopen(0, closefd=False), os.fdopen(1, "w", buffering=1, closefd=False)
    with contextlib.suppress(OSError, AttributeError):  # only Linux has these two
        Path("/proc/self/comm").write_text(f"cogrelay-{name}")
        # With this policy, a node sends all its messages before a receiver can take over its core.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    from launcher.cli import main

    command, *rest = arguments
    sys.argv = ["cogrelay", command, *([f"--listener={listener.detach()}"] if listener else []), *rest]
    try:
        main()
    except SystemExit as end:
        code = end.code if isinstance(end.code, int) else 1
    if ran_users_code.is_set():
        _shut_down_python(code)
    sys.exit(code)


def _shut_down_python(code: int) -> None:
    """Write out the files that a plug-in left open, and exit as a script does, running its `atexit` functions.

    `multiprocessing` ends a forked process without doing either. `Py_Exit` is part of CPython's stable C API. If it
    cannot be called, this function returns after writing out the files.
    """
    for each in gc.get_objects():
        if issubclass(type(each), io.IOBase):
            with contextlib.suppress(Exception):  # for example, the file is closed
                each.flush()
    with contextlib.suppress(AttributeError):
        ctypes.pythonapi.Py_Exit(code)
