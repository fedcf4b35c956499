"""The packets that wait for each user. They may be split and joined freely, and are delivered in order.

Times are instants, in frames, as `channel_oracle.truth.arrivals` defines them.
"""

import math

import numpy as np

from channel_oracle.mobiles.delays import DelayHistogram
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.arrivals import NO_BATCHES, Batches
from common.arrays import Bools, Floats, Ints
from common.limits import LARGEST

FATES = ("offered", "delivered", "dropped", "expired", "queued")  # "dropped" means rejected by a full queue
_LEAST_LOGGED_DELAYS = 8192  # delays are added to the histogram in large groups, which is faster
_ROUNDING_FRAMES = 1e-9


def bits_per_rate(scenario: Scenario) -> float:
    """The bits that a rate of 1 bit/s/Hz carries on one subchannel in one frame."""
    return 1e3 * scenario.radio.bandwidth_mhz / scenario.cell.subchannels * scenario.run.frame_ms


class Queues:
    """The queues of the users in `has_queue`. The other users are saturated.

    Arrays are [link] and in units of rate, unless they are described as [user].
    """

    def __init__(self, scenario: Scenario, has_queue: Bools, backhauls: int) -> None:
        from channel_oracle.mobiles.packet_lists import PacketLists
        from common.compiler.kernels import load_kernels

        load_kernels()
        traffic, self._frame_ms = scenario.traffic, scenario.run.frame_ms
        self.has_queue = has_queue
        self.frame = 0  # the first frame in which a packet that is offered now can be sent
        self.batches = NO_BATCHES  # offered for this frame, whether or not there was room
        # The backlog of a link without a queue is LARGEST. Each change makes a new array, so a reader can keep it.
        self.backlog = self._empty_backlog = np.append(np.full(backhauls, LARGEST), np.where(has_queue, 0.0, LARGEST))
        self.expired = np.zeros(len(self.backlog))  # the undelivered bits of the packets that expired in the last frame
        self._lists, self._histogram = PacketLists(len(has_queue)), DelayHistogram()
        self._backhauls, self._bits_per_rate = backhauls, bits_per_rate(scenario)
        self._most_packets = traffic.queue_packets
        self._warm_up_frames = traffic.warm_up_ms / self._frame_ms - _ROUNDING_FRAMES
        self._deadline_frames = max((traffic.deadline_ms or math.inf) / self._frame_ms, 1.0) + _ROUNDING_FRAMES

    def offer(self, batches: Batches) -> Ints:
        """Offer packets, before the frame's observations are made. Returns how many of each batch were rejected.

        Packets that cannot meet the deadline even in this frame expire at once, and take no room in a queue.
        """
        self.batches = np.concatenate([self.batches, batches]) if len(self.batches) else batches
        rejected = self._lists.append(batches, self.frame, self._expiry_instant(), self._most_packets)
        self._update_backlog()
        return rejected

    def wait_ms(self) -> Floats:
        """Each oldest packet's wait from the start of its first frame to the end of this one, or 0 with no packet."""
        frames = np.zeros(len(self.backlog))
        np.maximum(self.frame + 1.0 - self._lists.oldest_frame, 0.0, out=frames[self._backhauls :])
        return frames * self._frame_ms

    def close_frame(self, delivered: Floats) -> Floats:
        """Deliver packets, and then expire those that could not meet the deadline in the next frame.

        Returns the goodput, which is what was delivered without the padding beyond each backlog.
        """
        goodput: Floats = np.minimum(delivered, self.backlog)
        self._lists.deliver(goodput[self._backhauls :], self._bits_per_rate, self.frame, self._warm_up_frames)
        self._update_backlog()
        self.frame, self.batches = self.frame + 1, NO_BATCHES
        if self._deadline_frames < math.inf:
            before = self.backlog
            self._lists.expire(self._expiry_instant())
            self._update_backlog()
            self.expired = before - self.backlog
        if len(self._lists.delay_log) > _LEAST_LOGGED_DELAYS + len(self._histogram.key) // 2:
            self._histogram = self.delays()
            self._lists.clear_delay_log()
        return goodput

    def _expiry_instant(self) -> float:
        """A packet that arrived before this instant is late even if this frame delivers it."""
        return self.frame + 1 - self._deadline_frames

    def _update_backlog(self) -> None:
        self.backlog = self._empty_backlog.copy()
        self.backlog[self._backhauls :] += self._lists.bits() / self._bits_per_rate

    @property
    def largest_packet(self) -> Floats:
        """The largest packet that each link has queued so far."""
        return np.concatenate([np.zeros(self._backhauls), self._lists.largest_bits / self._bits_per_rate])

    def packets(self, fate: str) -> Ints:
        """The number of packets so far with one of the `FATES` [user]."""
        packets: Ints = self._lists.fates()[FATES.index(fate)].copy()
        return packets

    def delivered_bits(self) -> Ints:
        """The bits of the whole packets delivered so far [user]."""
        return self._lists.delivered_bits.copy()

    def delay_frames(self) -> Floats:
        """The sum of the delays of all packets delivered so far, including those of the warm-up [user]."""
        return self._lists.delay_frames.copy()

    def delays(self) -> DelayHistogram:
        """The delays of the packets delivered so far, without those that could be sent during the warm-up."""
        return self._histogram.with_delays(self._lists.delay_log)
