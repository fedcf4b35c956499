"""The connecting end. It sends hellos until it has joined, and distinguishes a closed peer from a silent one."""

import secrets
import sys
from collections import Counter

import zmq

from common.errors import MessageError, RunError
from common.protocol.axes import Sizes
from common.protocol.messages import ORACLE, Hello, Linked, Loading, Message, Ping, Refused, Welcome
from common.protocol.wire import NO_RUN, ProtocolMismatch, decode, encode, sizes_of
from common.system.clock import awake_s
from common.system.timeouts import DUPLICATE_NAME_S, HELLO_RETRY_S, RECENT_TRAFFIC_S
from common.transport.access import Credentials
from common.transport.sockets import NOBLOCK, Context, Endpoint
from common.version import PROTOCOL

_ANSWERS = (Refused, Welcome, Linked)
# Nodes exchange their versions in `Hello.protocol` and `Welcome.protocol`. Only release 0.1.0 cannot read that field,
# and refuses the hello with this sentence. The client then sends a hello without the field.
_ONLY_PROTOCOL_1 = "it speaks protocol version 2, and this cell 1"
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Client(Endpoint):
    def __init__(
        self, context: Context, name: str, peer: str, address: str, keys: Credentials | None, dropped: Counter[str]
    ) -> None:
        super().__init__(context, zmq.DEALER)
        self.peer, self.address = peer, address
        self.run = NO_RUN
        self.sizes: Sizes | None = None  # of this node's arrays, once it has been welcomed
        self.joined = False
        self.lost_s: float | None = None  # when the connection broke, until the peer is heard again
        self.closed_by_peer = False  # it broke while messages flowed, so the peer ended and the network works
        self.refusal: str | None = None
        self.handshake_failed = False
        self.loading: Loading | None = None  # the oracle's latest answer, if it is still reading its files
        self._name, self._dropped = name, dropped
        self._token, self._hellos, self._hello_due_s = secrets.token_bytes(16), 0, 0.0
        self._offered = PROTOCOL if peer == ORACLE else None  # The oracle alone decides which nodes may join.
        self.heard_s = self._first_refused_s = 0.0
        socket = self._socket
        socket.immediate = True  # nothing queues up for a peer that is away
        socket.rcvhwm = 0  # Heartbeats must not fill the queue of a busy node. The peer limits other messages.
        socket.reconnect_ivl, socket.connect_timeout = 50, 2000
        if keys:
            keys.present(socket, name, peer)
        self._monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | _HANDSHAKE_FAILED)
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise RunError(f"cannot connect to the {peer} at {address}: {zmq.strerror(error.errno or 0)}") from None

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        super().close()

    def send(self, message: Message) -> bool:
        """False if the peer is not connected, and the message is lost."""
        try:
            self._send_part(encode(self.run, message), NOBLOCK)
        except zmq.Again:
            return False
        return True

    def maintain(self) -> None:
        """Notice a broken connection, and say hello if that is due."""
        now_s = awake_s()
        while self._monitor.poll(0):
            event = int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)  # pyzmq's parser needs asyncio
            if event != zmq.EVENT_DISCONNECTED:
                self.handshake_failed = True
                continue
            if self.lost_s is None and self.heard_s:
                self.lost_s, self.closed_by_peer = now_s, now_s - self.heard_s < RECENT_TRAFFIC_S
            self.joined, self._hello_due_s = False, now_s
        hello = Hello(self._name, self._token, self._hellos, self._offered)
        if not self.joined and now_s >= self._hello_due_s and self.send(hello):
            self._hellos, self._hello_due_s = self._hellos + 1, now_s + HELLO_RETRY_S

    def receive(self, timeout_ms: int) -> Message | None:
        """The peer's next message of this run, or None. Raises RunError if the peer refuses this node."""
        while (packet := self._first_part(timeout_ms)) is not None:
            self.heard_s, timeout_ms = awake_s(), 0
            try:
                run, message = decode(packet, self.sizes)
                if isinstance(message, _ANSWERS):
                    self._on_answer(run, message)
                elif type(message) is Loading and self.run == NO_RUN:
                    self.loading, self.lost_s, self.handshake_failed = message, None, False
                elif self.run not in (run, NO_RUN):
                    raise MessageError("stale", "from another run")
                if type(message) not in (Ping, Refused, Loading):
                    return message
            except MessageError as error:
                if isinstance(error, ProtocolMismatch) and not self.joined:
                    raise self._refused(
                        f"it speaks protocol version {error.theirs}, and this node {PROTOCOL}"
                    ) from None
                self._dropped[error.reason] += 1
        return None

    def _on_answer(self, run: int, answer: Refused | Welcome | Linked) -> None:
        if isinstance(answer, Refused) and answer.reason == _ONLY_PROTOCOL_1:
            self._offered, self._hello_due_s = None, 0.0
            return
        if isinstance(answer, Refused):
            self._first_refused_s = self._first_refused_s or self.heard_s
            if not answer.may_retry or self.heard_s - self._first_refused_s > DUPLICATE_NAME_S:
                raise self._refused(answer.reason)
            self.refusal = answer.reason
            return
        if self.run not in (NO_RUN, run):
            raise RunError(f"the {self.peer} at {self.address} belongs to another run")
        self.run, self.joined, self.lost_s, self.refusal, self._first_refused_s = run, True, None, None, 0.0
        if isinstance(answer, Welcome):
            self.sizes = self.sizes or sizes_of(answer)

    def silence(self, how_long: str) -> str:
        """The error message for a peer that has not answered, and what to check."""
        hint = "the handshake failed, so check that both use the same --keys, and " * self.handshake_failed
        return f"no answer from the {self.peer} at {self.address} {how_long}; {hint}check --{self.peer}"

    def _refused(self, reason: str) -> RunError:
        return RunError(f"the {self.peer} at {self.address} refused {self._name}: {reason}")
