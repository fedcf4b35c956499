"""The packets that wait for each mobile. They are cut and joined freely, and delivered in order."""

import math
from collections import Counter, deque

import numpy as np

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.arrivals import Batch
from common.arrays import Bools, Floats
from common.limits import LARGEST

_HALF_A_BIT = 0.5  # a packet with less than this to go is delivered, for rates are not whole numbers of bits
_EXACT_BITS = 10  # delays are exact up to 2^10 frames, and keep that many leading bits beyond, which bounds memory


def bits_per_rate(scenario: Scenario) -> float:
    """The bits that a rate of 1 bit/s/Hz carries on one subchannel in one frame."""
    return 1e3 * scenario.radio.bandwidth_mhz / scenario.cell.subchannels * scenario.run.frame_ms


class Queue:
    """One user's packets, and how many have met each fate. Those from the frame `timed_from` on are *timed*."""

    def __init__(self, most_packets: int, timed_from: float = 0.0) -> None:
        self.offered = self.delivered = self.dropped = self.expired = self.queued = 0
        self.delay_frames = 0  # summed over the delivered packets
        self.timed_delay_frames = 0  # and over the timed ones among them
        self.delays: Counter[int] = Counter()  # how many of those took each number of frames
        self._most_packets, self._timed_from = most_packets, timed_from
        self._batches: deque[list[int]] = deque()  # [first frame, bits each, packets]
        self._whole_bits, self._sent_bits = 0, 0.0  # of the queued packets, and of the first so far

    @property
    def bits(self) -> float:
        return self._whole_bits - self._sent_bits

    @property
    def oldest_frame(self) -> float:
        """The first frame of the oldest packet, or infinity."""
        return self._batches[0][0] if self._batches else math.inf

    def offer(self, frame: int, size_bytes: int, packets: int) -> int:
        """Returns how many there was room for."""
        taken = min(packets, self._most_packets - self.queued)
        self.offered += packets
        self.dropped += packets - taken
        if taken:
            self._batches.append([frame, 8 * size_bytes, taken])
            self.queued += taken
            self._whole_bits += 8 * size_bytes * taken
        return taken

    def deliver(self, frame: int, bits: float) -> None:
        bits += self._sent_bits
        while self._batches:
            first_frame, size, packets = self._batches[0]
            if not (done := min(packets, int((bits + _HALF_A_BIT) // size))):
                break
            bits = max(bits - done * size, 0.0)
            self._remove(done)
            delay = frame + 1 - first_frame
            coarse = max(delay.bit_length() - _EXACT_BITS, 0)
            self.delivered += done
            self.delay_frames += done * delay
            if first_frame >= self._timed_from:
                self.timed_delay_frames += done * delay
                self.delays[delay >> coarse << coarse] += done
        self._sent_bits = bits if self._batches else 0.0

    def expire(self, before_frame: float) -> None:
        while self.oldest_frame < before_frame:
            self.expired += self._batches[0][2]
            self._remove(self._batches[0][2])
            self._sent_bits = 0.0

    def _remove(self, packets: int) -> None:
        first = self._batches[0]
        first[2] -= packets
        self.queued -= packets
        self._whole_bits -= first[1] * packets
        if not first[2]:
            self._batches.popleft()


class Queues:
    """Every mobile's queue, by its number. A saturated mobile has none. Arrays are [link], and in units of rate."""

    def __init__(self, scenario: Scenario, has_queue: Bools, backhauls: int) -> None:
        traffic, self._frame_ms = scenario.traffic, scenario.run.frame_ms
        timed_from = traffic.warm_up_ms / self._frame_ms - 1e-9
        self.by_user = {user: Queue(traffic.queue_packets, timed_from) for user in np.flatnonzero(has_queue).tolist()}
        self.frame = 0  # the one that packets now offered can first be sent in
        self.backlog = np.concatenate([np.full(backhauls, LARGEST), np.where(has_queue, 0.0, LARGEST)])
        self.batches: list[Batch] = []  # offered for this frame, whether or not there was room
        self.expired = np.zeros(len(self.backlog))  # the unsent bits of the packets that expired in the last frame
        self.largest_packet = np.zeros(len(self.backlog))  # of those queued so far
        self._oldest_frame = np.full(len(self.backlog), np.inf)
        self._backhauls, self._bits_per_rate = backhauls, bits_per_rate(scenario)
        self._life_frames = traffic.deadline_ms and math.floor(traffic.deadline_ms / self._frame_ms + 1e-9)

    def offer(self, user: int, size_bytes: int, packets: int = 1) -> int:
        """Call it before the frame's observations are made. Returns how many packets there was room for."""
        self.batches.append((user, size_bytes, packets))
        taken = self.by_user[user].offer(self.frame, size_bytes, packets)
        self._note(user)
        if taken:
            link = self._backhauls + user
            self.largest_packet[link] = max(self.largest_packet[link], 8 * size_bytes / self._bits_per_rate)
        return taken

    def wait_ms(self) -> Floats:
        """The delay that each oldest packet has if this frame delivers it, or 0 where there is no packet."""
        frames: Floats = np.maximum(self.frame + 1 - self._oldest_frame, 0.0)
        return frames * self._frame_ms

    def close_frame(self, delivered: Floats) -> Floats:
        """Deliver packets, and expire those that the next frame would be too late for.

        Returns the goodput: what was delivered, less the padding beyond each backlog.
        """
        goodput: Floats = np.minimum(delivered, self.backlog)
        for user, rate in enumerate(goodput[self._backhauls :].tolist()):
            if rate and user in self.by_user:
                self.by_user[user].deliver(self.frame, rate * self._bits_per_rate)
                self._note(user)
        self.frame, self.batches = self.frame + 1, []
        if self._life_frames is not None:
            before_frame, before = self.frame + 1 - self._life_frames, self.backlog.copy()
            for user in np.flatnonzero(self._oldest_frame[self._backhauls :] < before_frame).tolist():
                self.by_user[user].expire(before_frame)
                self._note(user)
            self.expired = before - self.backlog
        return goodput

    def _note(self, user: int) -> None:
        queue, link = self.by_user[user], self._backhauls + user
        self.backlog[link], self._oldest_frame[link] = queue.bits / self._bits_per_rate, queue.oldest_frame
