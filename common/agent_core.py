"""What the BS's core and a relay's share: the welcome, dropping bad messages, and reporting a failure."""

import traceback
from collections import Counter
from collections.abc import Callable
from typing import Any

from common.errors import InputError, MessageError, RunError
from common.messages import ORACLE, Diagnostics, DropReason, Failure, Message, Observation, Outbox, Welcome
from common.view import Sight, View

_LONGEST_FAILURE = 8000


class AgentCore:
    """Messages in, messages out; no sockets and no clock. `expire` stands for a deadline that has passed."""

    sight: Sight

    def __init__(self, name: str) -> None:
        self.name = name
        self.frame = -1
        self.welcomed = self.failed = False
        self.dropped: Counter[Any] = Counter()
        self._handlers: dict[tuple[bool, type], Callable[[str, Any], Outbox]] = {}

    def handle(self, sender: str, message: Message) -> Outbox:
        """React to a message. One that is unusable is counted and changes nothing."""
        if type(message) is Welcome and sender == ORACLE:
            return self._attempt(self._on_welcome, message)
        handler = self._handlers.get((sender == ORACLE, type(message)))
        if handler is None or not self.welcomed:
            self.dropped["out_of_role"] += 1
            return []
        return self._attempt(handler, sender, message)

    def _attempt(self, step: Callable[..., Outbox], *arguments: Any) -> Outbox:
        if self.failed:
            return []
        try:
            return step(*arguments)
        except MessageError as error:
            self.dropped[error.reason] += 1
            return []
        except (RunError, InputError) as error:
            reason = str(error)
        except Exception:
            reason = traceback.format_exc().rstrip()
        self.failed = True
        if len(reason) > _LONGEST_FAILURE:
            reason = f"{reason[: _LONGEST_FAILURE // 2]}\n...\n{reason[-_LONGEST_FAILURE // 2 :]}"
        when = f"frame {self.frame}" if self.frame >= 0 else "before its first frame"
        return [(ORACLE, Failure(f"{self.name}, {when}: {reason}".encode(errors="replace").decode()))]

    def _on_welcome(self, welcome: Welcome) -> Outbox:
        if not self.welcomed:  # an agent that rejoins keeps its scheduler
            self.sight = Sight(welcome)
            self._prepare(welcome)
            self.welcomed = True
        return []

    def _prepare(self, welcome: Welcome) -> None:
        raise NotImplementedError

    def _begin_frame(self, observation: Observation) -> View:
        if observation.frame <= self.frame:
            raise MessageError("stale", f"observation of frame {observation.frame}")
        self.sight.observe(
            observation.frame, observation.estimate, observation.sensed, observation.acknowledged, observation.average
        )
        self.frame = observation.frame
        return self.sight.view

    def _diagnostics(self, control_bytes: int) -> Diagnostics:
        dropped: dict[DropReason, int] = {}
        if self.dropped:
            dropped = dict(self.dropped)
            self.dropped.clear()
        sight = self.sight
        diagnostics = Diagnostics(control_bytes, sight.gap, sight.stopped_solves, dropped)
        sight.gap, sight.stopped_solves = 0.0, 0
        return diagnostics
