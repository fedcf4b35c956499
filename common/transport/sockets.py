"""The settings that both ends of a connection share."""

import math

import zmq

from common.protocol.wire import MAX_MESSAGE_BYTES
from common.system.clock import awake_s
from common.system.timeouts import DEAD_LINK_S, HEARTBEAT_S

# A full queue stops a connection's heartbeats, so QUEUE_LIMIT is more than a cell can fill. To ensure that in real
# time, nobody sends more messages to a node that has not answered its last MOST_UNANSWERED frames.
QUEUE_LIMIT, MOST_UNANSWERED = 1000, 200
SLICE_MS = 25  # the longest time that a node waits for a message before it does its periodic work

# pyzmq's enums are slow to combine, and these are used for every message.
NOBLOCK, MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE | zmq.NOBLOCK)
RCVTIMEO = int(zmq.RCVTIMEO)

Context = zmq.Context[zmq.Socket[bytes]]


def milliseconds_until(deadline_s: float) -> int:
    """The timeout for one receive call: the time to the deadline, but at most SLICE_MS."""
    return max(0, math.ceil(min(SLICE_MS, 1e3 * (deadline_s - awake_s()))))


class Endpoint:
    """A socket that never blocks on sending, and waits a given time on receiving."""

    def __init__(self, context: Context, kind: int) -> None:
        self._socket = socket = context.socket(kind)
        socket.linger = 500
        socket.maxmsgsize = 2 * MAX_MESSAGE_BYTES  # ZeroMQ disconnects a peer that sends a longer message.
        socket.heartbeat_ivl, socket.heartbeat_timeout = math.ceil(1e3 * HEARTBEAT_S), math.ceil(1e3 * DEAD_LINK_S)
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
