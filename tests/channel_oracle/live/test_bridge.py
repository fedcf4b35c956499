import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_oracle.live.bridge import Bridge
from channel_oracle.live.network import CORE, SUBNET, address_of
from channel_oracle.mobiles.queues import Queues, bits_per_rate
from common.limits import MAX_USERS
from tests.channel_oracle.live.bench import packet
from tests.support import scenario


class Link:
    """A bridge to mobiles 0 and 1, whose frames deliver what the test says."""

    def __init__(self, **changes):
        cell = scenario(**changes)
        self.queues, self._rate_per_byte = Queues(cell, np.ones(2, bool), 0), 8 / bits_per_rate(cell)
        self.bridge = Bridge(self.queues, [0, 1], cell.run.frame_ms, lambda *_: True)

    def frame(self, sent=None, delivered_bytes=(0, 0), waits=()):
        self.offers = self.bridge.accept(sent or {}, waits)
        self.queues.close_frame(np.array(delivered_bytes) * self._rate_per_byte)
        self.bridge.close_frame()
        return self.bridge.release()


def test_every_possible_end_has_an_address_of_its_own():
    addresses = {address_of(end) for end in range(CORE, MAX_USERS)}
    assert len(addresses - {SUBNET.network_address, SUBNET.broadcast_address}) == MAX_USERS + 1


def test_a_packet_comes_out_whole_after_the_frame_of_its_last_bit():
    link, first, second, other = Link(), packet(0, 100, 1), packet(0, 50, 2), packet(1, 60)
    assert link.frame({CORE: [first, other, second]}, (99, 0)) == {}
    assert link.frame(None, (1, 59)) == {0: [first]}
    assert link.frame(None, (500, 1)) == {0: [second], 1: [other]}
    assert link.bridge.metrics()["0"].items() >= {"delivered_bytes": 150, "delay_frames": 2 + 3, "queued": 0}.items()


def test_the_uplink_takes_one_frame_and_then_another_mobiles_queue_if_it_is_for_one():
    link, up, across = Link(), packet(CORE), packet(1)
    assert link.frame({0: [up, across]}, (1000, 1000)) == {CORE: [up]}
    assert link.frame(None, (1000, 1000)) == {1: [across]}


def test_packets_that_are_dropped_or_expire_never_come_out():
    link = Link(traffic__queue_packets=3, traffic__deadline_ms=10)
    packets = [packet(0, 100, mark) for mark in range(6)]
    assert link.frame({CORE: packets[:5]}, (100, 0)) == {0: [packets[0]]}
    assert [offer.rejected for offer in link.offers] == [False, False, False, True, True]
    assert link.frame({CORE: packets[5:]}, (150, 0)) == {0: [packets[1]]}  # and the half-sent one expires
    assert link.frame(None, (100, 0)) == {0: [packets[5]]}
    assert link.bridge.metrics()["0"].items() >= {"delivered": 3, "dropped": 2, "expired": 1}.items()


def test_delay_and_deadline_count_from_when_the_core_sent_a_packet():
    link, late, in_time = Link(traffic__deadline_ms=7), packet(0, 100, 1), packet(0, 100, 2)
    link.frame()
    assert link.frame({CORE: [late, in_time]}, (1000, 0), waits=[0.5, 0.3]) == {0: [in_time]}  # 7.5 and 6.5 ms
    totals = link.bridge.metrics()["0"]
    assert (totals["expired"], totals["delay_frames"]) == (1, pytest.approx(1.3))


_BYTES = st.lists(st.binary(max_size=40) | st.builds(packet, st.integers(CORE, 2), st.integers(24, 70_000)), max_size=8)


@settings(max_examples=40)
@given(st.lists(st.fixed_dictionaries({CORE: _BYTES, 0: _BYTES, 1: _BYTES}), max_size=4))
def test_any_bytes_come_out_or_are_counted(frames):
    link = Link(traffic__queue_packets=2)
    out = sum(len(packets) for sent in [*frames, {}] for packets in link.frame(sent, (1e6, 1e6)).values())
    dropped = sum(totals["dropped"] for totals in link.bridge.metrics().values())
    assert out + dropped + link.bridge.unroutable == sum(len(packets) for sent in frames for packets in sent.values())
