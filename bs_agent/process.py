"""The base station's sockets and deadlines."""

import contextlib
import logging
from collections import Counter

import zmq

from bs_agent.core import BaseStationCore
from common.protocol.messages import Hello, Linked, Message, Observation, Stop
from common.protocol.wire import sizes_of
from common.scheduling.scheme import FindScheme
from common.system.clock import awake_s
from common.system.timeouts import RELINK_S, report_wait_s
from common.transport.agent_loop import AgentLoop
from common.transport.options import Listen, NodeOptions
from common.transport.server import Server
from common.transport.sockets import MOST_UNANSWERED, QUEUE_LIMIT, SLICE_MS, Context, milliseconds_until

_REPORT_SHARE = 0.7  # the share of a real-time frame for which the BS waits for reports


class _Loop(AgentLoop):
    def __init__(
        self, *, context: Context, core: BaseStationCore, server: Server, oracle_address: str, options: NodeOptions
    ) -> None:
        super().__init__(context=context, core=core, oracle_address=oracle_address, options=options)
        self._bs, self._server = core, server
        self._report_wait_s = report_wait_s()
        self._unanswered: Counter[str] = Counter()  # the grants sent to each relay since it became late

    def _send_to_peer(self, name: str, message: Message) -> None:
        if self._frame_s and self._bs.relays[name] in self._bs.late:
            self._unanswered[name] += 1
            if self._unanswered[name] > MOST_UNANSWERED:
                return
        self._server.send(name, message)

    def _receive_from_relay(self, timeout_ms: int) -> bool:
        received = self._server.receive(timeout_ms)
        self._unlink_disconnected()
        if received is None:
            return False
        name, message = received
        self._unanswered[name] = 0
        if type(message) is Hello:
            if name in self._server.members:  # It may have disconnected again.
                self._send(self._bs.link(name))
        else:
            self._send(self._bs.handle(name, message))
        return True

    def _drain_relays(self) -> None:
        for _ in range(QUEUE_LIMIT * (len(self._server.members) + 1)):
            if not self._receive_from_relay(0):
                break

    def _on_oracle_message(self, message: Message) -> None:
        if self._bs.late and type(message) is Observation:
            self._drain_relays()  # Once a late relay's report has arrived, the BS waits for that relay again.
        super()._on_oracle_message(message)

    def _unlink_disconnected(self) -> None:
        while self._server.disconnected:
            self._send(self._bs.unlink(self._server.disconnected.pop()))

    def _wait(self) -> None:
        if not self._bs.awaited:
            # Delayed reports that have already arrived are read now, so that the next frame does not wait for that.
            if not (self._bs.expects_reports and self._receive_from_relay(0)):
                self._receive_from_oracle(SLICE_MS)
            return
        deadline_s = self._step_started_s + (_REPORT_SHARE * self._frame_s if self._frame_s else self._report_wait_s)
        if self._receive_from_relay(milliseconds_until(deadline_s)):
            return
        if awake_s() >= deadline_s:
            self._send(self._bs.expire())
        else:
            self._server.probe(name for name, relay in self._bs.relays.items() if relay in self._bs.awaited)
            self._unlink_disconnected()

    def _maintain_peers(self) -> None:
        server, welcome = self._server, self._bs.welcome
        server.run, server.greetings = self._oracle.run, dict.fromkeys(self._bs.relays, Linked())
        server.sizes = {
            name: {**sizes_of(welcome), "user": users}
            for name, users in zip(server.greetings, welcome.relay_users, strict=True)
        }
        self._drain_relays()
        self._server.keep_alive()
        self._unlink_disconnected()

    def _may_start(self) -> bool:
        all_linked = len(self._bs.linked) == len(self._bs.relays)
        return all_linked or awake_s() - self._welcomed_s > RELINK_S


def serve(listen: Listen, oracle_address: str, find_scheme: FindScheme, options: NodeOptions) -> Stop:
    core = BaseStationCore(find_scheme)
    with zmq.Context() as context, contextlib.closing(Server(context, listen, options.keys, core.dropped)) as server:
        logging.getLogger("cogrelay").debug("listening on %s", server.address)
        return _Loop(context=context, core=core, server=server, oracle_address=oracle_address, options=options).run()
