"""Follows every frame, bit and packet of a traced run, and compares the outcome with the run's own results.

It reads only the run's files, and uses none of the oracle's code. Amounts of bits are in the unit of rates.
"""

import itertools
import math
from collections import Counter, deque

import numpy as np

from cogrelay import load_result
from cogrelay.schemes.table import rules_of
from cogrelay.verification.frames import clusters_of, decoded_for
from cogrelay.verification.verdict import find_violations

SATURATED = 1e100
FATES = ("offered", "delivered", "dropped", "expired", "queued")


class Queue:
    """One user's packets, by the rules of docs/traffic.md. Times are in frames."""

    def __init__(self, scenario):
        self.fates, self._packets, self._sent_bits = Counter(), deque(), 0.0
        self._room = scenario.traffic.queue_packets
        self._deadline = max((scenario.traffic.deadline_ms or math.inf) / scenario.run.frame_ms, 1) + 1e-9

    @property
    def bits(self):
        return sum(size * count for _, size, count in self._packets) - self._sent_bits

    def offer(self, frame, size_bytes, count, instant):
        self.fates["offered"] += count
        if frame + 1 - instant > self._deadline:
            self.fates["expired"] += count
            return
        taken = min(count, self._room - self.fates["queued"])
        self.fates.update(queued=taken, dropped=count - taken)
        if taken:
            self._packets.append([instant, 8 * size_bytes, taken])

    def _remove(self, fate, count):
        self.fates.update({fate: count, "queued": -count})
        self._packets[0][2] -= count
        if not self._packets[0][2]:
            self._packets.popleft()

    def deliver(self, bits):
        """A packet is delivered when less than half a bit of it is left."""
        bits += self._sent_bits
        while self._packets and (count := min(int((bits + 0.5) // self._packets[0][1]), self._packets[0][2])):
            bits = max(bits - count * self._packets[0][1], 0.0)
            self._remove("delivered", count)
        self._sent_bits = bits if self._packets else 0.0

    def expire(self, frame):
        """Discard the packets that would be late at the end of this frame."""
        while self._packets and frame + 1 - self._packets[0][0] > self._deadline:
            self._remove("expired", self._packets[0][2])
            self._sent_bits = 0.0


def assert_close(actual, expected, what):
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-7, err_msg=what)


def _delivered(cluster):
    return (cluster["rate"] * cluster["decoded"]).sum(axis=0)


def _by_user(clusters, quantity):
    pairs = [pair for each in clusters for pair in zip(each["user_ids"].astype(int), quantity(each), strict=True)]
    assert len(dict(pairs)) == len(pairs), "a user is in two clusters"
    return {user: amount for user, amount in pairs if user >= 0}


def _follow_packets(result, records, frames):
    """Queue the traced arrivals again, and serve them with the traced deliveries.

    Returns each user's queue at the end, and the goodput [frame, user].
    """
    scenario, users = result.scenario, len(result.users["user"])
    bits_per_rate = 1e3 * scenario.radio.bandwidth_mhz / scenario.cell.subchannels * scenario.run.frame_ms
    queues, goodput = [Queue(scenario) for _ in range(users)], np.zeros((len(frames), users))
    for frame, (record, clusters) in enumerate(zip(records, frames, strict=True)):
        for user, *batch in record.get("arrivals", ()):
            queues[user].offer(frame, *batch)
        backlogs = _by_user(clusters, lambda each: each.get("backlog", np.full(len(each["user_ids"]), SATURATED)))
        for user, delivered in _by_user(clusters, _delivered).items():
            goodput[frame, user] = min(delivered, backlogs[user])
            if backlogs[user] < SATURATED:
                expected = queues[user].bits / bits_per_rate
                assert math.isclose(backlogs[user], expected, rel_tol=1e-7, abs_tol=1e-7), f"backlog in frame {frame}"
                queues[user].deliver(goodput[frame, user] * bits_per_rate)
        for queue in queues:
            queue.expire(frame + 1)
    assert_close(result.frames["goodput_total"], goodput.sum(axis=1), "goodput by frame")
    return queues, goodput


def _follow_bits(result, frames):
    """Bits that left the BS, and were neither delivered nor lost, must be at the relays. Returns those at the end."""
    senders = slice(1 if rules_of(result.summary["scheme"]).uses_relays else None)
    sent = np.cumsum([sum(each["rate"].sum() for each in clusters[senders]) for clusters in frames])
    delivered = np.cumsum([sum(_by_user(clusters, _delivered).values()) for clusters in frames])
    lost = np.cumsum(sum(result.frames[f"bits_{cause}"] for cause in [*result.summary["losses"], "dropped_at_relays"]))
    left, slack = sent - delivered - lost, 1e-8 * (1 + sent[-1])
    for frame, (clusters, following) in enumerate(itertools.pairwise(frames)):
        held = sum(each["held"].sum() for each in following if "held" in each)
        # A relay discards a user's bits when the user leaves it, and they are counted as dropped in that later frame.
        may_discard = sum(
            (each["held"] + decoded_for(clusters, relay))[
                ~np.isin(each["user_ids"], following[relay]["user_ids"])
            ].sum()
            for relay, each in enumerate(clusters)
            if relay and "held" in each
        )
        assert held - slack <= left[frame] <= held + may_discard + slack, f"bits held after frame {frame}"
    return left[-1]


def _follow_handovers(result, frames):
    """A user is served only in the cluster where its start and the rows of handovers.csv put it."""
    cluster, handovers = result.users["cluster"].copy(), deque(zip(*result.handovers.values(), strict=True))
    for frame, clusters in enumerate(frames):
        while handovers and handovers[0][0] == frame:
            _, user, old, new = handovers.popleft()
            assert cluster[user] == old != new
            cluster[user] = new
        for index, each in enumerate(clusters):
            assert all(cluster[int(user)] == index for user in each["user_ids"] if user >= 0), f"frame {frame}"


def _assert_packet_totals(result, queues):
    """A run that is cut short has also queued the packets of the frame that it did not finish."""
    for fate in FATES:
        counted, followed = result.users[f"traffic_{fate}"], [queue.fates[fate] for queue in queues]
        is_exact = fate == "delivered" or result.summary["status"] == "complete"
        assert np.all(counted == followed if is_exact else counted >= followed), f"{fate}: {counted}, not {followed}"
        assert result.summary[f"traffic_{fate}"] == counted.sum(), fate
    assert result.summary["traffic_offered"] == sum(result.summary[f"traffic_{fate}"] for fate in FATES[1:])


def _assert_totals(result, frames, goodput, held):
    summary, delivered = result.summary, sum(sum(_by_user(each, _delivered).values()) for each in frames)
    assert summary["frames"] == len(frames)
    assert summary["status"] != "complete" or len(frames) == result.scenario.run.frames
    assert summary["handovers"] == len(result.handovers.get("frame", ()))
    assert summary["losses"]["node_down"]["count"] == result.frames["nodes_down"].sum()
    for reason, loss in summary["losses"].items():
        assert_close(loss["bits"], result.frames[f"bits_{reason}"].sum(), reason)
    present = result.users.get("frames_present", len(frames))
    assert_close(np.nan_to_num(result.users["goodput"]) * present, goodput.sum(axis=0), "goodput by user")
    assert_close(summary["bits_padding"] + goodput.sum(), delivered, "padding")
    assert_close(summary["bits_held_at_relays"] + delivered, held + delivered, "bits held at the end")


def assert_all_is_accounted_for(folder, *, oracle_was_killed=False):
    """Also checks every constraint. Returns the run's result.

    A killed oracle leaves the totals of its last checkpoint, so then only the frames are checked. Its trace may have
    one frame more than frames.csv.
    """
    result = load_result(folder)
    _, *records = result.trace()
    if oracle_was_killed and len(records) > len(result.frames["frame"]):
        records.pop()
    assert [record["frame"] for record in records] == result.frames["frame"].tolist() == list(range(len(records)))
    checked, _, broken = find_violations(folder)
    assert (checked, broken) == (len(records), []), broken
    frames = [clusters_of(record) for record in records]
    queues, goodput = _follow_packets(result, records, frames)
    held = _follow_bits(result, frames)
    if rules_of(result.summary["scheme"]).uses_relays:
        _follow_handovers(result, frames)
    if not oracle_was_killed:
        _assert_packet_totals(result, queues)
        _assert_totals(result, frames, goodput, held)
    return result
