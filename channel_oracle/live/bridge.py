"""Keeps the payloads of the packets in the live mobiles' queues. It uses no device and no clock."""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from channel_oracle.live.network import CORE, address_of
from channel_oracle.mobiles.queues import Queues
from channel_oracle.truth.arrivals import batches_of, instants_of

_HEADER_BYTES, _DESTINATION = 20, slice(16, 20)  # of IPv4
_LONGEST_WAIT = 0.999  # of a frame; with a wait of a whole frame, a replay would offer the packet a frame earlier


class Offer(NamedTuple):
    """A packet that was offered to a queue."""

    user: int
    size_bytes: int
    time_s: float  # when it arrived, in the time of the run
    rejected: bool  # by a full queue


def _is_ipv4(packet: bytes) -> bool:
    return len(packet) >= _HEADER_BYTES and packet[0] >> 4 == 4


class Bridge:
    """Between two frames, call `release` and then `accept`. An *end* is CORE or a mobile's number.

    The packets that a frame delivers are released after that frame. The uplink is ideal and takes one frame, so the
    packets that the mobiles sent before the frame are released with them. Only the bridge may offer packets to the
    queues of these mobiles. `is_present` says whether a user is in the cell in a frame.
    """

    def __init__(
        self, queues: Queues, mobiles: Iterable[int], frame_ms: float, is_present: Callable[[int, int], bool]
    ) -> None:
        self._queues, self._frame_ms, self._is_present = queues, frame_ms, is_present
        self._payloads: dict[int, deque[bytes]] = {user: deque() for user in mobiles}  # of each queue's packets
        self._uplink_packets = dict.fromkeys(self._payloads, 0)
        self._removed = {fate: queues.packets(fate) for fate in ("delivered", "expired")}  # from the payloads, so far
        self._user_at = {address_of(user).packed: user for user in self._payloads}
        self._due: defaultdict[int, list[bytes]] = defaultdict(list)
        self._between_mobiles: list[bytes] = []  # on the uplink, and addressed to another live mobile
        self.unroutable = 0  # packets that are not IPv4, or whose mobile is not live or not in the cell

    def accept(self, sent: Mapping[int, Sequence[bytes]], waits: Sequence[float] = ()) -> list[Offer]:
        """Take the bytes that each end has sent, before a frame opens. Returns what was offered to the queues.

        `waits` says how long ago each of the core's packets was sent, as a fraction of a frame. The default is 0.
        """
        downlink, self._between_mobiles = [*sent.get(CORE, ()), *self._between_mobiles], []
        present = {user for user in self._payloads if self._is_present(user, self._queues.frame)}
        for user in self._payloads:
            for packet in sent.get(user, ()):
                if _is_ipv4(packet) and user in present:
                    self._uplink_packets[user] += 1
                    (self._between_mobiles if packet[_DESTINATION] in self._user_at else self._due[CORE]).append(packet)
                else:
                    self.unroutable += 1
        users, packets, times_s = [], [], []
        for packet, wait in itertools.zip_longest(downlink, waits):
            if _is_ipv4(packet) and self._user_at.get(packet[_DESTINATION]) in present:
                users.append(self._user_at[packet[_DESTINATION]])
                packets.append(packet)
                times_s.append(self._time_s(wait or 0.0))
            else:
                self.unroutable += 1
        return self._offer(users, packets, times_s) if packets else []

    def _time_s(self, wait: float) -> float:
        """The arrival time to save, which is a whole number of microseconds before the start of this frame."""
        frame_us = 1e3 * self._frame_ms
        wait_us = int(min(wait, _LONGEST_WAIT) * frame_us)
        return max(round(1e-6 * (self._queues.frame * frame_us - wait_us), 11), 0.0)

    def _offer(self, users: list[int], packets: list[bytes], times_s: list[float]) -> list[Offer]:
        sizes_bytes = [len(packet) for packet in packets]
        instants = instants_of(np.array(times_s), self._frame_ms)  # exactly as a replay will compute them
        rejected = self._queues.offer(batches_of(users, sizes_bytes, 1, instants)).astype(bool).tolist()
        for user, packet, is_rejected in zip(users, packets, rejected, strict=True):
            if not is_rejected:
                self._payloads[user].append(packet)
        self._remove_payloads("expired")
        return list(map(Offer, users, sizes_bytes, times_s, rejected))

    def close_frame(self) -> None:
        """Remove payloads in the same order as the queues remove packets: first the delivered, then the expired."""
        for user, packet in self._remove_payloads("delivered"):
            self._due[user].append(packet)
        self._remove_payloads("expired")

    def _remove_payloads(self, fate: str) -> list[tuple[int, bytes]]:
        """Remove the payloads of the packets that were delivered, or that expired, since the last such call."""
        before, now = self._removed[fate], self._queues.packets(fate)
        self._removed[fate] = now
        return [
            (user, payloads.popleft())
            for user, payloads in self._payloads.items()
            for _ in range(now[user] - before[user])
        ]

    def release(self) -> dict[int, list[bytes]]:
        """The packets that now come out at each end, in order."""
        due, self._due = self._due, defaultdict(list)
        return dict(due)

    def metrics(self) -> dict[str, dict[str, float]]:
        """Each mobile's totals so far."""
        totals = {fate: self._queues.packets(fate).tolist() for fate in ("delivered", "queued", "dropped", "expired")}
        totals["delivered_bytes"] = (self._queues.delivered_bits() // 8).tolist()
        totals["delay_frames"] = self._queues.delay_frames().tolist()
        return {
            str(user): {name: values[user] for name, values in totals.items()} | {"uplink_packets": uplink_packets}
            for user, uplink_packets in self._uplink_packets.items()
        }
