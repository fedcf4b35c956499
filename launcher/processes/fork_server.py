"""The process that a launcher's nodes are forked from, and the launcher's handle on it.

It loads numba and the compiled kernels once, which is most of a node's start-up, and its children share
that memory and so the processor's caches. It never sees a scenario or a key: each node reads its own orders
from a pipe that leads straight to the launcher.
"""

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
from pathlib import Path

from common.errors import RunError
from common.system.watchdog import ran_users_code

_POLL_S = 0.02


class ForkServer:
    """The launcher's end. Requests and news are datagrams of JSON."""

    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
        with theirs:
            # -P keeps the working folder off the import path. A process group of its own keeps Ctrl-C away.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                process_group=0,
            )
        self.ready = False
        self.exit_codes: dict[int, int] = {}  # by process id; negative for a signal
        self._born: list[int] = []

    def listen(self, timeout_s: float = _POLL_S) -> None:
        """Wait for a piece of news, and take it in. Raises RunError if the fork server is dead."""
        if not select.select([self._socket], [], [], timeout_s)[0]:
            if self._process.poll() is not None:
                raise RunError(f"the process that starts the nodes died (exit code {self._process.returncode})")
            return
        news, pid, code = json.loads(self._socket.recv(256))
        if news == "born":
            self.exit_codes.pop(pid, None)
            self._born.append(pid)
        elif news == "died":
            self.exit_codes[pid] = code
        self.ready = True

    def spawn(self, name: str, arguments: list[str], descriptors: list[int]) -> int:
        """Run `cogrelay ARGUMENTS` with these as its standard input, its standard output and any listening socket."""
        socket.send_fds(self._socket, [json.dumps([name, arguments]).encode()], descriptors)
        while not self._born:
            self.listen()
        return self._born.pop()

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()
        self._socket.close()


def _preload() -> None:
    """Import what every kind of node uses."""
    import gc

    gc.set_threshold(50_000)

    import common.scheduling.agent_core
    import common.transport.agent_loop  # noqa: F401
    import launcher.processes.node  # noqa: F401
    from common.compiler.kernels import load_kernels
    from launcher.terminal import start_logging

    start_logging()
    load_kernels()
    gc.freeze()  # a collection would write to every object, and so unshare its page


def _serve(launcher: socket.socket) -> tuple[str, list[str], list[int]]:
    """Fork on request and report deaths, until the launcher is gone. Returns only in a child, with its request."""
    launcher.send(json.dumps(["ready", 0, 0]).encode())
    while True:
        readable = select.select([launcher, sys.stdin], [], [], _POLL_S)[0]
        if sys.stdin in readable:
            os._exit(0)
        if readable:
            request, descriptors, _, _ = socket.recv_fds(launcher, 1 << 17, 3)
            if (pid := os.fork()) == 0:
                name, arguments = json.loads(request)
                return name, arguments, descriptors
            for descriptor in descriptors:
                os.close(descriptor)
            launcher.send(json.dumps(["born", pid, 0]).encode())
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                launcher.send(json.dumps(["died", ended[0], os.waitstatus_to_exitcode(ended[1])]).encode())


def _main() -> None:
    _preload()
    try:
        with socket.socket(fileno=int(sys.argv[1])) as launcher:
            name, arguments, descriptors = _serve(launcher)
    except ConnectionError:  # the launcher is gone
        return
    for target in (0, 1):
        os.dup2(descriptors[target], target)
        os.close(descriptors[target])
    sys.stdin, sys.stdout = os.fdopen(0, closefd=False), os.fdopen(1, "w", buffering=1, closefd=False)
    with contextlib.suppress(OSError, AttributeError):  # both are Linux's
        Path("/proc/self/comm").write_text(f"cogrelay-{name}")
        # Let a node finish sending its messages before the ones it wakes take its core.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    from launcher.cli import main

    command, *rest = arguments
    sys.argv = ["cogrelay", command, *(f"--listener={descriptor}" for descriptor in descriptors[2:]), *rest]
    try:
        main()
    except SystemExit as end:  # taking the interpreter apart would copy every page that it shares
        if ran_users_code.is_set():
            raise
        sys.stdout.flush()
        os._exit(end.code if isinstance(end.code, int) else 1)


if __name__ == "__main__":
    _main()
