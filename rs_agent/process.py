"""A relay's sockets and deadlines."""

import contextlib
import logging

import zmq

from common.errors import RunError
from common.protocol.messages import BS, Linked, Message, Stop
from common.scheduling.scheme import FindScheme
from common.system.clock import awake_s
from common.transport.agent_loop import AgentLoop
from common.transport.options import NodeOptions
from common.transport.sockets import DEAD_LINK_MS, SLICE_MS, Context, milliseconds_until
from common.transport.uplink import Uplink
from rs_agent.core import RelayCore

_GRANT_WAIT_S = DEAD_LINK_MS / 1000 + 2.0  # a grant leaves together with phase one, so by then it is lost


class _Loop(AgentLoop):
    def __init__(self, context: Context, core: RelayCore, bs: Uplink, oracle: str, options: NodeOptions) -> None:
        super().__init__(context, core, oracle, options)
        self._relay, self._bs = core, bs

    def run(self) -> Stop:
        stop = super().run()
        if stop.status == "failed" and self._relay.welcomed and not self._said_ready and not self._may_start():
            return Stop(stop.status, f"{stop.reason}. This relay had {self._bs.silence('by then')}")
        return stop

    def _send_to_peer(self, name: str, message: Message) -> None:
        self._bs.send(message)

    def _hear_bs(self, timeout_ms: int) -> bool:
        message = self._bs.receive(timeout_ms)
        if message is not None and type(message) is not Linked:
            self._send(self._relay.handle(BS, message))
        return message is not None

    def _wait(self) -> None:
        # The grant is read only once the decoding is in. It is usually there by then, which saves a wake-up.
        if not self._relay.awaits_grant:
            self._hear_oracle(SLICE_MS)
            return
        deadline_s = self._heard_s + (self._frame_s / 2 if self._frame_s else _GRANT_WAIT_S)
        if not self._hear_bs(milliseconds_until(deadline_s)) and (not self._bs.joined or awake_s() >= deadline_s):
            self._send(self._relay.expire())

    def _is_idle(self) -> bool:
        return self._relay.welcome.across_cell

    def _tend_peers(self) -> None:
        if self._is_idle():
            return
        bs = self._bs
        bs.run, bs.sizes = self._oracle.run, self._oracle.sizes
        for _ in range(1000):
            if not self._hear_bs(0):
                break
        bs.maintain()
        wait_s = self._options.wait_s + 1.0  # the oracle's own wait should end first, for it can name everyone
        if not self._said_ready and not bs.joined and awake_s() - self._welcomed_s > wait_s:
            raise RunError(bs.silence(f"within {self._options.wait_s:g} s"))

    def _may_start(self) -> bool:
        return self._bs.joined or self._is_idle()


def serve(name: str, oracle_address: str, bs_address: str, find_scheme: FindScheme, options: NodeOptions) -> Stop:
    core = RelayCore(name, find_scheme)
    with (
        zmq.Context() as context,
        contextlib.closing(Uplink(context, name, BS, bs_address, options.keys, core.dropped)) as bs,
    ):
        logging.getLogger("cogrelay").debug("dialling the oracle at %s and the bs at %s", oracle_address, bs_address)
        return _Loop(context, core, bs, oracle_address, options).run()
