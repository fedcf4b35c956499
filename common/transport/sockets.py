"""The settings that both ends of a connection share."""

import math

import zmq

from common.protocol.wire import MAX_MESSAGE_BYTES
from common.system.clock import awake_s

HEARTBEAT_MS = 500
DEAD_LINK_MS = 3000  # ZeroMQ's own thread answers heartbeats, so a node that is merely busy stays connected
# A full queue stops a connection's heartbeats. So a hub's queue from each peer is longer than a cell can fill: in real
# time nothing more is sent to a node, or caused to be sent to it, once it has left MOST_UNANSWERED frames unanswered.
QUEUE_LIMIT, MOST_UNANSWERED = 1000, 200
SLICE_MS = 25  # the longest that a node waits before it looks at its other duties

# pyzmq's enums are slow to combine, and these are used for every message.
NOBLOCK, MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE | zmq.NOBLOCK)
RCVTIMEO = int(zmq.RCVTIMEO)

Context = zmq.Context[zmq.Socket[bytes]]


def milliseconds_until(deadline_s: float) -> int:
    """How long one receive may wait."""
    return max(0, math.ceil(min(SLICE_MS, 1e3 * (deadline_s - awake_s()))))


class Endpoint:
    """A socket that never blocks on sending, and waits a given time on receiving."""

    def __init__(self, context: Context, kind: int) -> None:
        self._socket = socket = context.socket(kind)
        socket.linger = 500
        socket.maxmsgsize = 2 * MAX_MESSAGE_BYTES  # past this ZeroMQ hangs up, and nothing can be counted
        socket.heartbeat_ivl, socket.heartbeat_timeout = HEARTBEAT_MS, DEAD_LINK_MS
        self._timeout_ms = -1
        self._send_part = super(zmq.Socket, socket).send  # pyzmq's wrapper in Python costs as much as the call itself

    def _first_part(self, timeout_ms: int) -> bytes | None:
        if timeout_ms and timeout_ms != self._timeout_ms:
            self._socket.set(RCVTIMEO, timeout_ms)
            self._timeout_ms = timeout_ms
        try:
            return self._socket.recv(0 if timeout_ms else NOBLOCK)
        except zmq.Again:
            return None

    def close(self) -> None:
        self._socket.close()
