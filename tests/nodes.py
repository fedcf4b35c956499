"""Real single nodes for the tests, and a link between them that can be cut."""

import contextlib
import os
import re
import select
import socket
import threading
import uuid

import psutil
from xprocess import ProcessStarter

from tests.support import COMMAND, read_json

ANY_PORT = "tcp://127.0.0.1:*"


class Node:
    def __init__(self, info):
        self.info, self.process = info, psutil.Process(info.pid)

    @property
    def log(self):
        return self.info.logpath.read_text(encoding="utf-8")

    @property
    def address(self):
        return re.search(r"listening on (tcp://[\d.:]+)", self.log)[1]

    def exit_code(self, limit_s=90):
        return self.process.wait(limit_s)


class Nodes:
    def __init__(self, xprocess, folder):
        self._xprocess, self._names = xprocess, []
        self.out = folder / "run"

    def start(self, *arguments, until=None):
        """Start a node, and wait for a line of its log. By default that is the line which says that it is ready."""
        ready = "waiting up to" if arguments[0] == "oracle" else "listening on|connecting to|dialling"

        class Starter(ProcessStarter):
            args = (*COMMAND, *map(str, arguments))
            env = {**os.environ, "PYTHONUNBUFFERED": "1"}  # noqa: RUF012
            pattern = f"{until or ready}|Error"  # Earlier releases say "dialling".
            timeout = 90

        self._names.append(f"{arguments[0]}-{uuid.uuid4().hex}")
        self._xprocess.ensure(self._names[-1], Starter, persist_logs=False)
        return Node(self._xprocess.getinfo(self._names[-1]))

    def oracle(self, *arguments, bind=ANY_PORT, until=None):
        return self.start("oracle", "--bind", bind, "--out", self.out, *arguments, until=until)

    def bs(self, oracle, *arguments, bind=ANY_PORT):
        return self.start("bs", "--oracle", oracle, "--bind", bind, *arguments)

    def relay(self, name, oracle, bs, *arguments):
        return self.start("rs", "--name", name, "--oracle", oracle, "--bs", bs, *arguments)

    def summary(self):
        return read_json(self.out / "summary.json")

    def close(self):
        for name in self._names:
            info = self._xprocess.getinfo(name)
            print(f"--- {name}\n{info.logpath.read_text(encoding='utf-8')}")
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(info.pid)
                if process.ppid() == os.getpid():  # else it is long gone, and the number is someone else's
                    process.kill()
            info.pidpath.remove()


class Cable:
    """A TCP forwarder on loopback. While `cut`, it moves no byte and closes nothing, like a pulled plug.

    Its own port is known before the far end's, so it also lets nodes start before the node that they dial.
    """

    def __init__(self, target=None):
        self.target, self.cut = target, False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._forward, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        self._listener.close()

    def _forward(self):
        other = {}
        while not self._closing.is_set():
            if self.cut or not self.target:
                self._closing.wait(0.02)
                continue
            for end in select.select([self._listener, *other], [], [], 0.02)[0]:
                if end is self._listener:
                    self._join(other)
                elif end in other:
                    with contextlib.suppress(OSError):
                        if data := end.recv(1 << 16):
                            other[end].sendall(data)
                            continue
                    for closed in (other[end], end):
                        del other[closed]
                        closed.close()
        for end in other:
            end.close()

    def _join(self, other):
        near = self._listener.accept()[0]
        try:
            far = socket.create_connection(("127.0.0.1", int(self.target.rpartition(":")[2])))
        except OSError:
            near.close()
            return
        other[near], other[far] = far, near
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
