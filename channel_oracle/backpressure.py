"""In real time, frames open whether or not an agent answers. This keeps them from filling a busy agent's queue."""

from collections import Counter
from collections.abc import Iterable

from common.protocol.messages import BS, Message, Observation, Outbox, Ready, ReadyCheck
from common.transport.sockets import MOST_UNANSWERED


class Backpressure:
    """An agent that is silent is asked to confirm that it is ready. If it stays silent, it is sent no more frames.

    While that agent is the BS, the relays are sent no frames either, because their reports would fill its queue.
    """

    def __init__(self) -> None:
        self._unanswered: Counter[str] = Counter()  # observations since each agent's last message
        self._checks: Counter[str] = Counter()  # that each agent has not answered yet

    def filtered(self, outbox: Outbox) -> Outbox:
        """The messages that may be sent, and the ready checks that are due."""
        if self._unanswered[BS] >= MOST_UNANSWERED:
            return []
        outbox = [(name, message) for name, message in outbox if self._unanswered[name] < MOST_UNANSWERED]
        observers = [name for name, message in outbox if type(message) is Observation]
        self._unanswered.update(observers)
        return outbox + self.check(name for name in observers if self._unanswered[name] == MOST_UNANSWERED // 2)

    def check(self, names: Iterable[str]) -> Outbox:
        outbox: Outbox = [(name, ReadyCheck()) for name in names]
        self._checks.update(name for name, _ in outbox)
        return outbox

    def note_message(self, name: str, message: Message) -> None:
        self._unanswered[name] = 0
        if type(message) is Ready and self._checks[name]:
            self._checks[name] -= 1

    def forget(self, name: str) -> None:
        """The agent's connection has closed, so its queue no longer exists."""
        del self._unanswered[name], self._checks[name]

    def silent(self) -> list[str]:
        """The agents that have not answered a ready check."""
        return sorted(+self._checks)
