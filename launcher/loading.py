"""Answers the agents that come while the oracle is still reading its scenario and input files."""

import contextlib
import threading
from collections.abc import Iterator

from channel_oracle.inputs.fading import watching_scans
from common.protocol.messages import Loading
from common.system.timeouts import HELLO_RETRY_S
from common.transport.server import Server
from common.transport.sockets import SLICE_MS


@contextlib.contextmanager
def keeping_agents_waiting(server: Server) -> Iterator[None]:
    """Answer each hello with `Loading`. A thread does this, so the caller must not use the server meanwhile."""
    loaded = threading.Event()

    def answer() -> None:
        # After a quick start, the first hellos are still in the queue, so their agents join without asking again.
        loaded.wait(HELLO_RETRY_S)
        while not loaded.is_set():
            server.receive(SLICE_MS)

    def watch(done: int, total: int) -> None:
        server.loading = Loading("checking the fading file", done / total)

    server.loading = Loading("reading its scenario", 0.0)
    thread = threading.Thread(target=answer)
    thread.start()
    try:
        with watching_scans(watch):
            yield
    finally:
        loaded.set()
        thread.join()
        server.loading = None
