"""What the BS's core and a relay's share: the welcome, dropping bad messages, and reporting a failure."""

import traceback
from collections import Counter
from collections.abc import Callable
from typing import Any

from common.errors import InputError, MessageError, RunError
from common.protocol.messages import ORACLE, Diagnostics, DropReason, Failure, Message, Observation, Outbox, Welcome
from common.scheduling.observer import Observer
from common.scheduling.scheme import Declaration, FindScheme
from common.scheduling.view import View

_LONGEST_FAILURE = 8000


class AgentCore:
    """Messages in, messages out; no sockets and no clock. `expire` stands for a deadline that has passed."""

    welcome: Welcome
    observer: Observer

    def __init__(self, name: str, cluster: int, find_scheme: FindScheme) -> None:
        self.name, self._cluster, self._find_scheme = name, cluster, find_scheme
        self.frame = -1
        self.welcomed = self.failed = False
        self.dropped: Counter[Any] = Counter()
        self._handlers: dict[tuple[bool, type], Callable[[str, Any], Outbox]] = {}

    def handle(self, sender: str, message: Message) -> Outbox:
        """React to a message. One that is unusable is counted and changes nothing."""
        handler = self._handlers.get((sender == ORACLE, type(message)))
        if self.failed:
            return []
        try:
            if handler and self.welcomed:
                return handler(sender, message)
            if type(message) is Welcome and sender == ORACLE:
                return self._on_welcome(message)
            raise MessageError("out_of_role", f"{type(message).__name__} from {sender}")
        except Exception as error:
            return self._give_up(error)

    def _attempt(self, step: Callable[[], Outbox]) -> Outbox:
        """A step that no message set off, with the same outcome as `handle` if it fails."""
        try:
            return [] if self.failed else step()
        except Exception as error:
            return self._give_up(error)

    def _give_up(self, error: Exception) -> Outbox:
        """On the message if that was at fault, and otherwise on the run."""
        if isinstance(error, MessageError):
            self.dropped[error.reason] += 1
            return []
        reason = str(error) if isinstance(error, RunError | InputError) else traceback.format_exc().rstrip()
        self.failed = True
        if len(reason) > _LONGEST_FAILURE:
            reason = f"{reason[: _LONGEST_FAILURE // 2]}\n...\n{reason[-_LONGEST_FAILURE // 2 :]}"
        when = f"frame {self.frame}" if self.frame >= 0 else "before its first frame"
        return [(ORACLE, Failure(f"{self.name}, {when}: {reason}".encode(errors="replace").decode()))]

    def _on_welcome(self, welcome: Welcome) -> Outbox:
        if not self.welcomed:  # an agent that rejoins keeps its scheduler
            self.welcome, self.observer = welcome, Observer(self._cluster, welcome)
            self._prepare(self._find_scheme(welcome.scheme))
            self.welcomed = True
        return []

    def _prepare(self, scheme: Declaration) -> None:
        raise NotImplementedError

    def _begin_frame(self, observation: Observation) -> View:
        if observation.frame <= self.frame:
            raise MessageError("stale", f"observation of frame {observation.frame}")
        self.frame = observation.frame
        return self.observer.observe(observation)

    def _diagnostics(self, control_bytes: int) -> Diagnostics:
        dropped: dict[DropReason, int] = {}
        if self.dropped:
            dropped = dict(self.dropped)
            self.dropped.clear()
        return Diagnostics(control_bytes, *self.observer.transmitter.take_record(), dropped)
