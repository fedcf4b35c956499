"""Keeps the payloads of the packets in the live mobiles' queues. It has no device and no clock."""

import itertools
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from channel_oracle.live.network import CORE, address_of
from channel_oracle.mobiles.queues import Queue, Queues

_HEADER_BYTES, _DESTINATION = 20, slice(16, 20)  # of IPv4


class Offer(NamedTuple):
    """Packets of one size that came to a queue together."""

    user: int
    size_bytes: int
    taken: int
    dropped: int


@dataclass
class _Mobile:
    queue: Queue
    payloads: deque[bytes] = field(default_factory=deque)  # one for each packet in the queue
    delivered: int = 0  # this and the next are the queue's counts when the last frame closed
    expired: int = 0
    delivered_bytes: int = 0
    uplink_packets: int = 0


def _is_ipv4(packet: bytes) -> bool:
    return len(packet) >= _HEADER_BYTES and packet[0] >> 4 == 4


class Bridge:
    """Between two frames, call `release` and then `accept`. An *end* is CORE or a mobile's number.

    What a frame delivers is released after it. So is what the mobiles sent before it, for the uplink is ideal and
    takes one frame. Nothing else may offer packets to these mobiles' queues.
    """

    def __init__(self, queues: Queues, mobiles: Iterable[int]) -> None:
        self._queues = queues
        self._mobiles = {user: _Mobile(queues.by_user[user]) for user in mobiles}
        self._user_at = {address_of(user).packed: user for user in self._mobiles}
        self._due: defaultdict[int, list[bytes]] = defaultdict(list)
        self._between_mobiles: list[bytes] = []  # on the uplink, and bound for a queue
        self.unroutable = 0  # not IPv4, or from the core to no live mobile

    def accept(self, sent: Mapping[int, Sequence[bytes]]) -> list[Offer]:
        """Take whatever bytes each end has sent, before a frame opens. Returns what was offered to the queues."""
        downlink, self._between_mobiles = [*self._between_mobiles, *sent.get(CORE, ())], []
        for user, mobile in self._mobiles.items():
            for packet in sent.get(user, ()):
                if _is_ipv4(packet):
                    mobile.uplink_packets += 1
                    (self._between_mobiles if packet[_DESTINATION] in self._user_at else self._due[CORE]).append(packet)
                else:
                    self.unroutable += 1
        by_user: defaultdict[int, list[bytes]] = defaultdict(list)
        for packet in downlink:
            if _is_ipv4(packet) and packet[_DESTINATION] in self._user_at:
                by_user[self._user_at[packet[_DESTINATION]]].append(packet)
            else:
                self.unroutable += 1
        return [
            self._offer(user, list(alike))
            for user, packets in by_user.items()
            for _, alike in itertools.groupby(packets, len)
        ]

    def _offer(self, user: int, packets: list[bytes]) -> Offer:
        taken = self._queues.offer(user, len(packets[0]), len(packets))
        self._mobiles[user].payloads.extend(packets[:taken])
        return Offer(user, len(packets[0]), taken, len(packets) - taken)

    def close_frame(self) -> None:
        """Follow the queues, which first deliver their oldest packets and then expire the oldest that are left."""
        for user, mobile in self._mobiles.items():
            for _ in range(mobile.queue.delivered - mobile.delivered):
                mobile.delivered_bytes += len(mobile.payloads[0])
                self._due[user].append(mobile.payloads.popleft())
            for _ in range(mobile.queue.expired - mobile.expired):
                mobile.payloads.popleft()
            mobile.delivered, mobile.expired = mobile.queue.delivered, mobile.queue.expired

    def release(self) -> dict[int, list[bytes]]:
        """The packets that now come out at each end, in order."""
        due, self._due = self._due, defaultdict(list)
        return dict(due)

    def figures(self) -> dict[str, dict[str, int]]:
        """Each mobile's totals so far."""
        return {
            str(user): {
                "delivered": mobile.delivered,
                "delivered_bytes": mobile.delivered_bytes,
                "delay_frames": mobile.queue.delay_frames,
                "queued": mobile.queue.queued,
                "dropped": mobile.queue.dropped,
                "expired": mobile.expired,
                "uplink_packets": mobile.uplink_packets,
            }
            for user, mobile in self._mobiles.items()
        }
