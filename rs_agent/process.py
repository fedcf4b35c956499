"""A relay's sockets and deadlines."""

import contextlib
import logging

import zmq

from common.errors import RunError
from common.protocol.messages import BS, Linked, Message, Stop
from common.scheduling.scheme import FindScheme
from common.system.clock import awake_s
from common.system.timeouts import GRANT_WAIT_S
from common.transport.agent_loop import AgentLoop
from common.transport.client import Client
from common.transport.options import NodeOptions
from common.transport.sockets import SLICE_MS, Context, milliseconds_until
from rs_agent.core import RelayCore


class _Loop(AgentLoop):
    def __init__(
        self, *, context: Context, core: RelayCore, bs: Client, oracle_address: str, options: NodeOptions
    ) -> None:
        super().__init__(context=context, core=core, oracle_address=oracle_address, options=options)
        self._relay, self._bs = core, bs

    def run(self) -> Stop:
        stop = super().run()
        if stop.status == "failed" and self._relay.welcomed and not self._said_ready and not self._may_start():
            return Stop(stop.status, f"{stop.reason}. This relay had {self._bs.silence('by then')}")
        return stop

    def _send_to_peer(self, name: str, message: Message) -> None:
        self._bs.send(message)

    def _receive_from_bs(self, timeout_ms: int) -> bool:
        message = self._bs.receive(timeout_ms)
        if message is not None and type(message) is not Linked:
            self._send(self._relay.handle(BS, message))
        return message is not None

    def _wait(self) -> None:
        # The grant is read only after the decoding result. It has usually arrived by then, which saves a wake-up.
        # With `forward_next_frame` no grant is awaited, and `_maintain_peers` reads them between frames.
        if not self._relay.awaits_grant:
            self._receive_from_oracle(SLICE_MS)
            return
        deadline_s = self._step_started_s + (self._frame_s / 2 if self._frame_s else GRANT_WAIT_S)
        if not self._receive_from_bs(milliseconds_until(deadline_s)) and (
            not self._bs.joined or awake_s() >= deadline_s
        ):
            self._send(self._relay.expire())

    def _is_idle(self) -> bool:
        """Whether the scheme uses no relays."""
        return self._relay.welcome.across_cell

    def _maintain_peers(self) -> None:
        if self._is_idle():
            return
        bs = self._bs
        bs.run, bs.sizes = self._oracle.run, self._oracle.sizes
        for _ in range(1000):
            if not self._receive_from_bs(0):
                break
        bs.maintain()
        wait_s = self._options.wait_s + 1.0  # The oracle should give up first, because it names every missing node.
        if not self._said_ready and not bs.joined and awake_s() - self._welcomed_s > wait_s:
            raise RunError(bs.silence(f"within {self._options.wait_s:g} s"))

    def _may_start(self) -> bool:
        return self._bs.joined or self._is_idle()


def serve(name: str, oracle_address: str, bs_address: str, find_scheme: FindScheme, options: NodeOptions) -> Stop:
    core = RelayCore(name, find_scheme)
    with (
        zmq.Context() as context,
        contextlib.closing(Client(context, name, BS, bs_address, options.keys, core.dropped)) as bs,
    ):
        logging.getLogger("cogrelay").debug(
            "connecting to the oracle at %s and to the bs at %s", oracle_address, bs_address
        )
        return _Loop(context=context, core=core, bs=bs, oracle_address=oracle_address, options=options).run()
