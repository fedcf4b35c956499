"""The sockets on which a launcher's oracle and BS listen. No other host can reach them."""

import contextlib
import secrets
import socket
import sys

_BACKLOG = 256
_HAS_ABSTRACT_SOCKETS = sys.platform == "linux"


def open_listener() -> tuple[socket.socket, str]:
    """A listening socket, and its address for ZeroMQ.

    A Unix socket is faster than TCP. Linux's abstract Unix sockets have no file, so a killed run leaves none behind.
    """
    if _HAS_ABSTRACT_SOCKETS:
        name = f"cogrelay-{secrets.token_hex(8)}"
        with contextlib.suppress(OSError):  # a sandbox may forbid them
            return socket.create_server(f"\0{name}", family=socket.AF_UNIX, backlog=_BACKLOG), f"ipc://@{name}"
    listener = socket.create_server(("127.0.0.1", 0), backlog=_BACKLOG)
    return listener, f"tcp://127.0.0.1:{listener.getsockname()[1]}"
