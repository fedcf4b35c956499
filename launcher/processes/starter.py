"""Starts a launcher's nodes with `multiprocessing`.

On Linux they are forked from one process that has loaded numba and the kernels (see `preload`). Elsewhere forking
is unsafe once NumPy has loaded, so each starts afresh. Either way a node's orders reach it by a pipe of its own.
"""

import contextlib
import ctypes
import functools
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
from common.system.interruption import STOP_SIGNALS, children_deaf_to
from common.system.watchdog import ran_users_code

SERVER_LOST = 255  # multiprocessing's exit code for every node, dead or alive, once its fork server has died
_MAY_FORK = sys.platform == "linux" and sys.version_info >= (3, 11, 1)  # 3.11.0's fork server obeys any local user


@contextlib.contextmanager
def _starting() -> Iterator[None]:
    """What starts meanwhile imports nothing from the working folder, and leaves signals to the launcher."""
    users = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        with children_deaf_to(STOP_SIGNALS):
            yield
    finally:
        if users is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = users


@functools.cache
def start_method() -> str:
    """How nodes start here. The first call sets any fork server loading. Raises InputError on Windows."""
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
    process: BaseProcess = context.Process(target=_be_node, name=name, args=(name, arguments, stdin, stdout, listener))
    with _starting():
        process.start()
    return process


def _be_node(
    name: str, arguments: list[str], stdin: Connection, stdout: Connection | None, listener: socket.socket | None
) -> None:
    os.setpgid(0, 0)  # which keeps Ctrl-C away
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # and this forgets one that came before
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    os.dup2(stdin.fileno(), 0)
    os.dup2(stdout.fileno() if stdout else 2, 1)
    sys.stdin, sys.stdout = os.fdopen(0, closefd=False), os.fdopen(1, "w", buffering=1, closefd=False)
    with contextlib.suppress(OSError, AttributeError):  # both are Linux's
        Path("/proc/self/comm").write_text(f"cogrelay-{name}")
        # Let a node finish sending its messages before the ones it wakes take its core.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    from launcher.cli import main

    command, *rest = arguments
    sys.argv = ["cogrelay", command, *([f"--listener={listener.detach()}"] if listener else []), *rest]
    try:
        main()
    except SystemExit as end:
        code = end.code if isinstance(end.code, int) else 1
    if ran_users_code.is_set():  # multiprocessing's own exit would close no file that a plug-in left open
        ctypes.pythonapi.Py_Exit(code)
    sys.exit(code)
