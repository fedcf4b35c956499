"""A cell in one process whose messages are treated as sockets treat them."""

import random
from collections import defaultdict, deque

from cogrelay.runs.engine import Cell
from common.protocol.messages import BS, ORACLE, Welcome
from common.protocol.wire import FIRST_RUN, decode, encode, sizes_of


class ShuffledCell(Cell):
    """Every message is encoded, and then decoded and checked. Only messages on the same connection keep their order.

    A frame closes as soon as the oracle has all transmissions, so other messages may still arrive in later frames.
    """

    def __init__(self, scenario, seed):
        super().__init__(scenario)
        self._random, self._on_the_way = random.Random(seed), defaultdict(deque)

    def _post(self, sender, outbox):
        for receiver, message in outbox:
            self._on_the_way[sender, receiver].append(encode(FIRST_RUN, message))

    def _deliver(self, first):
        self._post(ORACLE, first)
        while self.oracle.awaited or (first and isinstance(first[0][1], Welcome) and any(self._on_the_way.values())):
            connections = [ends for ends, packets in self._on_the_way.items() if packets]
            assert connections, f"in frame {self.oracle.frame}, the oracle waits for {self.oracle.awaited} for ever"
            sender, receiver = self._random.choice(connections)
            agent = min({sender, receiver} - {ORACLE}, key=lambda name: name == BS)
            _, message = decode(self._on_the_way[sender, receiver].popleft(), sizes_of(self.oracle.welcomes[agent]))
            self._post(receiver, self._nodes[receiver].handle(sender, message))
