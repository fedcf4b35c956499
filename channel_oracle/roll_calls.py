"""In real time the clock waits for nobody. This keeps it from filling the queues of an agent that is busy."""

from collections import Counter
from collections.abc import Iterable

from common.protocol.messages import BS, Message, Observation, Outbox, Ready, RollCall
from common.transport.sockets import MOST_UNANSWERED


class RollCalls:
    """A silent agent is asked to say ready, and is sent no more frames if it stays silent.

    While that agent is the BS, the relays are sent none either, for their reports would pile up there.
    """

    def __init__(self) -> None:
        self._unanswered: Counter[str] = Counter()  # observations since each agent last spoke
        self._calls: Counter[str] = Counter()  # that each has yet to answer

    def filtered(self, outbox: Outbox) -> Outbox:
        """What may be sent of a frame's messages, and the roll calls that are due."""
        if self._unanswered[BS] >= MOST_UNANSWERED:
            return []
        outbox = [(name, message) for name, message in outbox if self._unanswered[name] < MOST_UNANSWERED]
        observers = [name for name, message in outbox if type(message) is Observation]
        self._unanswered.update(observers)
        return outbox + self.call(name for name in observers if self._unanswered[name] == MOST_UNANSWERED // 2)

    def call(self, names: Iterable[str]) -> Outbox:
        outbox: Outbox = [(name, RollCall()) for name in names]
        self._calls.update(name for name, _ in outbox)
        return outbox

    def hear(self, name: str, message: Message) -> None:
        self._unanswered[name] = 0
        if type(message) is Ready and self._calls[name]:
            self._calls[name] -= 1

    def forget(self, name: str) -> None:
        """Its connection is gone, and with it whatever was queued."""
        del self._unanswered[name], self._calls[name]

    def silent(self) -> list[str]:
        """The agents that owe an answer."""
        return sorted(+self._calls)
