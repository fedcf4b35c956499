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
from common.system.watchdog import call_limit_s
from common.transport.agent_loop import AgentLoop
from common.transport.hub import Hub
from common.transport.options import Listen, NodeOptions
from common.transport.sockets import MOST_UNANSWERED, QUEUE_LIMIT, SLICE_MS, Context, milliseconds_until

_REPORT_SHARE = 0.7  # of a real-time frame, for which the BS waits for reports
_RELINK_S = 1.0  # a restarted BS gives its relays this long to find it before it takes frames again


class _Loop(AgentLoop):
    def __init__(self, context: Context, core: BaseStationCore, hub: Hub, oracle: str, options: NodeOptions) -> None:
        super().__init__(context, core, oracle, options)
        self._station, self._hub = core, hub
        self._stall_s = call_limit_s() + 5.0
        self._unanswered: Counter[str] = Counter()  # grants to each overdue relay

    def _send_to_peer(self, name: str, message: Message) -> None:
        if self._frame_s and self._station.relays[name] in self._station.overdue:
            self._unanswered[name] += 1
            if self._unanswered[name] > MOST_UNANSWERED:
                return
        self._hub.send(name, message)

    def _hear_relay(self, timeout_ms: int) -> bool:
        received = self._hub.receive(timeout_ms)
        self._note_departures()
        if received is None:
            return False
        name, message = received
        self._unanswered[name] = 0
        if type(message) is Hello:
            if name in self._hub.members:  # it may be gone again already
                self._send(self._station.link(name))
        else:
            self._send(self._station.handle(name, message))
        return True

    def _drain_relays(self) -> None:
        for _ in range(QUEUE_LIMIT * (len(self._hub.members) + 1)):
            if not self._hear_relay(0):
                break

    def _obey(self, message: Message) -> None:
        if self._station.overdue and type(message) is Observation:
            self._drain_relays()  # a late report shows that its relay is worth waiting for again
        super()._obey(message)

    def _note_departures(self) -> None:
        while self._hub.departed:
            self._send(self._station.unlink(self._hub.departed.pop()))

    def _wait(self) -> None:
        if not self._station.awaited:
            self._hear_oracle(SLICE_MS)
            return
        deadline_s = self._heard_s + (_REPORT_SHARE * self._frame_s if self._frame_s else self._stall_s)
        if self._hear_relay(milliseconds_until(deadline_s)):
            return
        if awake_s() >= deadline_s:
            self._send(self._station.expire())
        else:
            self._hub.probe(name for name, relay in self._station.relays.items() if relay in self._station.awaited)
            self._note_departures()

    def _tend_peers(self) -> None:
        hub, welcome = self._hub, self._station.welcome
        hub.run, hub.greetings = self._oracle.run, dict.fromkeys(self._station.relays, Linked())
        hub.sizes = {
            name: {**sizes_of(welcome), "user": users}
            for name, users in zip(hub.greetings, welcome.relay_users, strict=True)
        }
        self._drain_relays()
        self._hub.keep_alive()
        self._note_departures()

    def _may_start(self) -> bool:
        everyone = len(self._station.linked) == len(self._station.relays)
        return everyone or awake_s() - self._welcomed_s > _RELINK_S


def serve(listen: Listen, oracle_address: str, find_scheme: FindScheme, options: NodeOptions) -> Stop:
    core = BaseStationCore(find_scheme)
    with zmq.Context() as context, contextlib.closing(Hub(context, listen, options.keys, core.dropped)) as hub:
        logging.getLogger("cogrelay").debug("listening on %s", hub.address)
        return _Loop(context, core, hub, oracle_address, options).run()
