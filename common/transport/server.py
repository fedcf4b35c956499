"""The listening end of the connections, at the oracle and the BS. It admits nodes by name, and notices their loss."""

import logging
from collections import Counter
from collections.abc import Iterable

import zmq

from common.errors import MessageError, RunError
from common.protocol.axes import Sizes
from common.protocol.messages import Hello, Linked, Loading, Message, Ping, Refused
from common.protocol.wire import NO_RUN, ProtocolMismatch, decode, encode
from common.system.clock import awake_s
from common.system.timeouts import HEARTBEAT_S
from common.transport.access import DOMAIN, Credentials
from common.transport.options import Listen
from common.transport.sockets import MORE, NOBLOCK, QUEUE_LIMIT, Context, Endpoint
from common.version import PROTOCOL

log = logging.getLogger("cogrelay")


class Server(Endpoint):
    """A member is known by its connection, to which ZeroMQ gives an id that no other peer can take over.

    With fixed routing ids, an old connection from before a network failure could replace the node's current one.
    """

    def __init__(self, context: Context, listen: Listen, keys: Credentials | None, dropped: Counter[str]) -> None:
        super().__init__(context, zmq.ROUTER)
        self.run = NO_RUN
        self.loading: Loading | None = None  # While this is set, it is the answer to every hello, and nobody joins.
        self.greetings: dict[str, Message] = {}  # the names that may join, and the answer to each one's hello
        self.older_greetings: dict[tuple[str, int], Message] = {}  # by name and protocol, for nodes of earlier ones
        self.sizes: dict[str, Sizes] = {}  # of the arrays that each of them sends
        self._hellos: dict[str, Hello] = {}
        self.disconnected: list[str] = []  # members whose connection has closed; the owner empties this list
        self.refusals: dict[str, str] = {}  # why a name that may join was turned away, until it does join
        self.members: dict[str, bytes] = {}
        self._names: dict[bytes, str] = {}
        self._keys, self._dropped = keys, dropped
        self._next_ping_s = 0.0
        self._authenticator = None
        socket = self._socket
        socket.router_mandatory, socket.rcvhwm = True, QUEUE_LIMIT
        if keys:
            from zmq.auth.thread import ThreadAuthenticator  # It imports asyncio, which relays do not need.

            self._authenticator = ThreadAuthenticator(context)
            self._authenticator.start()
            keys.guard(socket, self._authenticator)
            socket.zap_domain, socket.zap_enforce_domain = DOMAIN.encode(), True
        if listen.descriptor is not None:
            socket.use_fd = listen.descriptor
        try:
            socket.bind(listen.address)
        except zmq.ZMQError as error:
            self.close()
            raise RunError(f"cannot listen on {listen.address}: {zmq.strerror(error.errno or 0)}") from None
        self.address = socket.get_string(zmq.LAST_ENDPOINT)

    def close(self) -> None:
        super().close()
        if self._authenticator:
            self._authenticator.stop()

    def _packet(self) -> zmq.Frame:
        """The rest of the message. A packet is one part, so any more make it malformed."""
        packet = part = self._socket.recv(copy=False)
        while part.more:
            part = self._socket.recv(copy=False)
        if part is not packet:
            raise MessageError("malformed", "more than one part")
        return packet

    def _reaches(self, peer: bytes, message: Message) -> bool:
        try:
            self._send_part(peer, MORE)
            self._send_part(encode(self.run, message), NOBLOCK)
        except zmq.Again:  # its queue is full: this message is lost, but the peer may only be slow
            pass
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return False
        return True

    def send(self, name: str, message: Message) -> None:
        if name in self.members and not self._reaches(self.members[name], message):
            del self._names[self.members.pop(name)]
            self.disconnected.append(name)

    def probe(self, names: Iterable[str]) -> None:
        """Find out which of these members have disconnected."""
        for name in list(names):
            self.send(name, Ping())

    def keep_alive(self) -> None:
        """Send each member a heartbeat when one is due."""
        if awake_s() >= self._next_ping_s:
            self._next_ping_s = awake_s() + HEARTBEAT_S
            self.probe(self.members)

    def receive(self, timeout_ms: int) -> tuple[str, Message] | None:
        """A member's message, or the hello of a node just admitted and greeted. None if nothing usable came."""
        peer = self._first_part(timeout_ms)
        if peer is None:
            return None
        name = self._names.get(peer)
        try:
            if name is None:
                return self._admit(peer)
            run, message = decode(self._packet().bytes, self.sizes.get(name))
            if type(message) is Hello and message.name == name:  # it asked again before the answer came
                self.send(name, self._greeting(message))
                return None
            if type(message) is Hello:
                raise MessageError("out_of_role", f"{name} says hello as {message.name}")
            if run != self.run:
                raise MessageError("stale", "from another run")
        except MessageError as error:
            self._dropped[error.reason] += 1
            return None
        return name, message

    def _admit(self, peer: bytes) -> tuple[str, Message] | None:
        part = self._packet()
        try:
            run, hello = decode(part.bytes)
        except ProtocolMismatch as error:
            raise self._refusal(peer, f"it speaks protocol version {error.theirs}, and this cell {PROTOCOL}") from None
        if not isinstance(hello, Hello):
            raise MessageError("out_of_role", "a message before the hello")
        if self.loading:
            if (hello.protocol or 1) >= Loading.since:  # An older node could not read the answer.
                self._reaches(peer, self.loading)
            return None
        name = hello.name
        if name not in self.greetings:
            names = list(self.greetings)
            known = names if len(names) < 9 else [*names[:2], "...", names[-1]]
            raise self._refusal(peer, f"unknown node {name}: this cell expects {', '.join(known) or 'none here'}")
        if self._keys and self._keys.user_id(name) != part.get("User-Id"):  # type: ignore[call-overload,unused-ignore]
            raise self._noted_refusal(peer, name, f"its key is not the one made for {name}")
        if isinstance(greeting := self._greeting(hello), Refused):
            raise self._noted_refusal(peer, name, greeting.reason)
        if mistake := self._wrong_address(run, hello, at_bs=type(greeting) is Linked):
            raise self._noted_refusal(peer, name, mistake)
        last = self._hellos.get(name)
        if last and last.token == hello.token:
            if hello.sequence <= last.sequence:
                raise MessageError("stale", "a hello on an old connection")
        else:
            self.probe([name])
            if name in self.members:
                raise self._refusal(peer, f"duplicate name: another {name} is connected", may_retry=True)
        if name in self.members:
            del self._names[self.members[name]]
        self.members[name], self._names[peer], self._hellos[name] = peer, name, hello
        self.refusals.pop(name, None)
        self.send(name, greeting)
        return name, hello

    def _greeting(self, hello: Hello) -> Message:
        return self.older_greetings.get((hello.name, hello.protocol or 1)) or self.greetings[hello.name]

    def _wrong_address(self, run: int, hello: Hello, *, at_bs: bool) -> str | None:
        """Only a hello to the oracle has a protocol, and only a first hello to the BS already has the run's id."""
        if at_bs and hello.protocol is not None:
            return "that address is the bs's, not the oracle's; check --oracle"
        if not at_bs and run == self.run != NO_RUN and hello.sequence == 0:
            return "that address is the oracle's, not the bs's; check --bs"
        return None

    def _noted_refusal(self, peer: bytes, name: str, reason: str) -> MessageError:
        if self.refusals.get(name) != reason:
            self.refusals[name] = reason
            log.warning("refused %s: %s", name, reason)
        return self._refusal(peer, reason)

    def _refusal(self, peer: bytes, reason: str, *, may_retry: bool = False) -> MessageError:
        self._reaches(peer, Refused(reason, may_retry))
        return MessageError("refused", reason)
