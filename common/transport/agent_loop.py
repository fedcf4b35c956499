"""The loop that the processes of the BS and the relays share. It joins the oracle, rejoins it, and applies timeouts."""

import gc
import logging
import math

from common.errors import RunError
from common.protocol.messages import ORACLE, Failure, Message, Observation, Outbox, Ready, ReadyCheck, Stop, Welcome
from common.scheduling.agent_core import AgentCore
from common.system.clock import awake_s
from common.system.timeouts import ORACLE_GRACE_S
from common.transport.client import Client
from common.transport.options import NodeOptions
from common.transport.sockets import SLICE_MS, Context

_SHOW_LOADING_EVERY_S = 10.0
log = logging.getLogger("cogrelay")


class AgentLoop:
    """A subclass adds its second connection: `_send_to_peer`, `_wait`, `_maintain_peers` and `_may_start`."""

    def __init__(self, *, context: Context, core: AgentCore, oracle_address: str, options: NodeOptions) -> None:
        self._core, self._options = core, options
        self._oracle = Client(context, core.name, ORACLE, oracle_address, options.keys, core.dropped)
        self._stop: Stop | None = None
        self._failure: Failure | None = None
        self._started_s = self._welcomed_s = awake_s()
        self._said_ready = False
        self._shown_loading_s = -math.inf
        self._frame_s: float | None = None  # set under --realtime
        self._step_started_s = 0.0  # when the oracle's last message for the core arrived; deadlines count from it

    def _send_to_peer(self, name: str, message: Message) -> None:
        raise NotImplementedError

    def _wait(self) -> None:
        """Receive one message from the connection that the core waits for, or tell the core that its time is up."""
        raise NotImplementedError

    def _maintain_peers(self) -> None:
        raise NotImplementedError

    def _may_start(self) -> bool:
        """Whether the agent is connected well enough to tell the oracle that it is ready."""
        raise NotImplementedError

    def run(self) -> Stop:
        """Run until the oracle sends `Stop`. Raises RunError if the oracle refuses this node or cannot be reached."""
        maintenance_due_s = 0.0
        try:
            while self._stop is None:
                if (now_s := awake_s()) >= maintenance_due_s:
                    maintenance_due_s = now_s + (4 if self._said_ready else 1) * SLICE_MS / 1e3
                    self._maintain()
                else:
                    self._wait()
        finally:
            self._oracle.close()
        return self._stop

    def _send(self, outbox: Outbox) -> None:
        for name, message in outbox:
            if name != ORACLE:
                self._send_to_peer(name, message)
                continue
            if type(message) is Failure:
                self._failure = message
            self._oracle.send(message)

    def _receive_from_oracle(self, timeout_ms: int) -> bool:
        message = self._oracle.receive(timeout_ms)
        if message is None:
            return False
        if self._frame_s and type(message) is Observation:
            self._skip_to_newest_frame(message)
        else:
            self._on_oracle_message(message)
        return True

    def _skip_to_newest_frame(self, observation: Observation) -> None:
        """In real time, a node that has fallen behind skips to the newest frame."""
        waiting: list[Message] = [observation]
        while (message := self._oracle.receive(0)) is not None:
            if type(message) is Observation:
                kept = [each for each in waiting if not hasattr(each, "frame")]
                self._core.dropped["stale"] += len(waiting) - len(kept)
                waiting = kept
            waiting.append(message)
        for message in waiting:
            self._on_oracle_message(message)

    def _on_oracle_message(self, message: Message) -> None:
        if type(message) is Stop:
            self._stop = message
            return
        if type(message) is ReadyCheck:
            self._oracle.send(Ready())
            return
        self._step_started_s = self._oracle.heard_s
        self._send(self._core.handle(ORACLE, message))
        if type(message) is Welcome:
            self._frame_s = message.frame_ms and message.frame_ms / 1e3
            self._said_ready, self._welcomed_s = False, awake_s()
            if self._failure:
                self._oracle.send(self._failure)
            gc.freeze()  # Otherwise each full garbage collection would take longer than a frame.

    def _maintain(self) -> None:
        """Periodic work: read waiting messages, keep the connections alive, and check the timeouts."""
        for _ in range(100):
            if self._stop or not self._receive_from_oracle(0):
                break
        oracle, options = self._oracle, self._options
        if options.interruption.reason:
            self._stop = self._stop or Stop("interrupted", options.interruption.reason)
        if self._stop:
            return
        oracle.maintain()
        if oracle.loading and not oracle.run and oracle.heard_s - self._shown_loading_s >= _SHOW_LOADING_EVERY_S:
            self._shown_loading_s, task, done = oracle.heard_s, oracle.loading.task, oracle.loading.done
            log.debug("waiting for the oracle, which is %s%s", task, f" ({done:.0%} done)" if done else "")
        if self._core.welcomed:
            self._maintain_peers()
            if oracle.joined and not self._said_ready and self._may_start():
                self._said_ready = oracle.send(Ready())
                log.debug("joined the oracle at %s", oracle.address)
        self._check_oracle_timeouts()

    def _check_oracle_timeouts(self) -> None:
        oracle, now_s, wait_s = self._oracle, awake_s(), self._options.wait_s
        where = f"the oracle at {oracle.address}"
        if oracle.lost_s is not None:
            if now_s - oracle.lost_s <= (ORACLE_GRACE_S if oracle.closed_by_peer else wait_s):
                return
            problem = f"{where} is gone" if oracle.closed_by_peer else f"cut off from {where} for {wait_s:g} s"
        elif not oracle.run and now_s - (oracle.heard_s if oracle.loading else self._started_s) > wait_s:
            problem = oracle.silence(f"within {wait_s:g} s")
        else:
            return
        raise RunError(f"{where} refused {self._core.name}: {oracle.refusal}" if oracle.refusal else problem)
