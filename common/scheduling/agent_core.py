"""What the cores of the BS and the relays share: the welcome, the start of a frame, and the handling of errors."""

import logging
import traceback
from collections import Counter
from collections.abc import Callable
from typing import Any

from common.arrays import Floats
from common.errors import InputError, MessageError, RunError
from common.protocol.messages import (
    ORACLE,
    Diagnostics,
    DropReason,
    Failure,
    Message,
    Notice,
    Observation,
    Outbox,
    Welcome,
)
from common.scheduling.observer import Observer
from common.scheduling.scheduler import Scheduler
from common.scheduling.scheme import FindScheme, SchemeSpec
from common.scheduling.view import View

_LONGEST_FAILURE = 8000


class AgentCore:
    """A core takes messages and returns messages. It has no socket and no clock.

    When a deadline passes, the process that owns the core calls the subclass's `expire`.
    """

    welcome: Welcome
    observer: Observer
    own_scheduler: Scheduler  # as the scheme made it, without any wrapper

    def __init__(self, name: str, cluster: int, find_scheme: FindScheme) -> None:
        self.name, self._cluster, self._find_scheme = name, cluster, find_scheme
        self.frame = -1
        self.welcomed = self.failed = False
        self.dropped: Counter[Any] = Counter()  # the messages that were discarded, by reason
        self._handlers: dict[tuple[bool, type], Callable[[str, Any], Outbox]] = {}  # by (is from the oracle, type)
        self._belief: Floats | None = None  # this frame's, if the scheduler has a fusion rule of its own
        self._user_ids: tuple[int, ...] | None = None  # this frame's, if users move
        self._warnings: list[str] = []  # A plug-in's guard adds to this list.

    def handle(self, sender: str, message: Message) -> Outbox:
        """React to a message. A message that cannot be used is counted and discarded."""
        handler = self._handlers.get((sender == ORACLE, type(message)))
        if self.failed:
            return []
        try:
            if handler and self.welcomed:
                outbox = handler(sender, message)
                return self._take_warnings() + outbox if self._warnings else outbox
            if type(message) is Welcome and sender == ORACLE:
                return self._on_welcome(message)
            raise MessageError("out_of_role", f"{type(message).__name__} from {sender}")
        except Exception as error:
            return self._on_error(error)

    def _attempt(self, step: Callable[[], Outbox]) -> Outbox:
        """Run a step that was not caused by a message. Errors are treated as in `handle`."""
        try:
            return [] if self.failed else step()
        except Exception as error:
            return self._on_error(error)

    def _on_error(self, error: Exception) -> Outbox:
        """Discard the message if it is invalid. Any other error ends the run."""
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
        if not self.welcomed:  # An agent that rejoins keeps its scheduler.
            self.welcome, self.observer = welcome, Observer(self._cluster, welcome)
            self._extensions = self.observer.transmitter.extensions
            self._has_protocol_3 = (welcome.protocol or 0) >= 3  # If not, no field of protocol 3 may be sent.
            self._prepare(self._find_scheme(welcome.scheme))
            self._warnings = getattr(self.own_scheduler, "pending_warnings", [])
            self.welcomed = True
        return []

    def _prepare(self, scheme: SchemeSpec) -> None:
        raise NotImplementedError

    def _begin_frame(self, observation: Observation) -> View:
        """The frame's view, with the scheduler's own belief and weights."""
        if observation.frame <= self.frame:
            raise MessageError("stale", f"observation of frame {observation.frame}")
        if observation.clusters is not None and (observation.clusters >= len(self.welcome.cluster_sizes)).any():
            raise MessageError("malformed", "the observation has a user in an unknown cluster")
        view = self.observer.observe(observation)
        self.frame, self._user_ids, self._belief = observation.frame, observation.user_ids, None
        if (belief := self.own_scheduler.fuse_sensing_bits(view)) is not view.primary_belief:
            self._require_protocol_3("a fusion rule of the scheduler's own")
            self._belief = belief
            self.observer.use_belief(belief)
        if (weight := self.own_scheduler.weights(view)) is not view.weight:
            self.observer.use_weights(weight)
        return view

    def _diagnostics(self, control_bytes: int) -> Diagnostics:
        dropped: dict[DropReason, int] = {}
        if self.dropped:
            dropped = dict(self.dropped)
            self.dropped.clear()
        gap, stopped_solves = self.observer.transmitter.take_record()
        return Diagnostics(control_bytes=control_bytes, gap=gap, stopped_solves=stopped_solves, dropped=dropped)

    def _take_warnings(self) -> Outbox:
        """The oracle shows a warning once for all nodes. With an older oracle, each node logs it."""
        texts = self._warnings.copy()
        self._warnings.clear()
        if self._has_protocol_3:
            return [(ORACLE, Notice(text)) for text in texts]
        for text in texts:
            logging.getLogger("cogrelay").warning(text)
        return []

    def _require_protocol_3(self, feature: str) -> None:
        if not self._has_protocol_3:
            raise RunError(f"{feature} needs protocol 3, which the oracle does not speak; upgrade the oracle")
