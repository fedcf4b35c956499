"""One frame of a trace as a list of packets with their outcomes, and the choice of which frame to explain."""

import enum
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from channel_oracle.link_map import BS_EFFICIENCY, FULL_EFFICIENCY, RELAY_EFFICIENCY
from cogrelay.schemes.table import rules_of
from common.arrays import Bools, Floats
from common.errors import InputError

_MOST_CANDIDATES, _MOST_SEARCHED_BYTES = 300, 8 << 20
_VISIBLE_SHARE = 0.02


class Fate(enum.Enum):
    DECODED = "decoded"
    OUTAGE = "lost to outage"
    PRIMARY_USER = "lost to a primary user"
    RELAY_DOWN = "lost to a relay that was down"


@dataclass(frozen=True)
class Packet:
    sender: int  # 0 is the BS, and m is relay m
    subchannel: int
    receiver: int  # a relay's number if `to_relay`, and otherwise a row of users.csv
    to_relay: bool
    share: float
    power: float  # of the sender's budget
    rate: float
    capacity: float  # what the true channel could carry with no primary user, after the coding gap
    fate: Fate


@dataclass(frozen=True, eq=False)
class TracedFrame:
    number: int
    uses_relays: bool
    idle: Bools  # [cluster, subchannel]: no primary user would destroy a packet to any receiver of the cluster
    down: frozenset[int]  # senders
    packets: list[Packet]  # by sender, then subchannel
    backlog: dict[int, float] | None  # by user, at the frame's start, with traffic
    held: Floats | None  # [cluster] at the frame's start, with relay buffers
    air_time: float  # the share of the frame that sensing and control messages leave for data
    primaries_on: list[int] | None  # None unless the primary users are located

    @property
    def padding(self) -> float:
        """What users decoded beyond their backlogs."""
        if self.backlog is None:
            return 0.0
        received = dict.fromkeys(self.backlog, 0.0)
        for packet in self.packets:
            if packet.fate is Fate.DECODED and not packet.to_relay:
                received[packet.receiver] += packet.rate
        return sum(max(received[user] - waiting, 0.0) for user, waiting in self.backlog.items())


def _receivers(clusters: list[dict[str, Any]]) -> list[list[int]]:
    """For each cluster, the id of each link's user, or -m for relay m. Formats 1 and 2 sort the users by cluster."""
    if "user_ids" in clusters[0]:
        return [cluster["user_ids"] for cluster in clusters]
    ids = itertools.chain(range(-1, -len(clusters), -1), itertools.count())
    return [list(itertools.islice(ids, len(cluster["weight"]))) for cluster in clusters]


def _clear_links(clusters: list[dict[str, Any]], *, uses_relays: bool) -> list[Bools]:
    """For each cluster, whether a packet would meet no primary user, [subchannel, link]."""
    if "clear" in clusters[0]:  # the primary users are located
        return [np.array(cluster["clear"], bool) for cluster in clusters]
    idle = np.array([cluster["idle"] for cluster in clusters], bool)
    if not uses_relays:
        idle[1:] = idle.all(axis=0)
    return [np.tile(row[:, None], len(cluster["weight"])) for row, cluster in zip(idle, clusters, strict=True)]


def _explain(header: dict[str, Any], record: dict[str, Any]) -> TracedFrame:
    clusters, air_time = record["clusters"], record.get("air_time", 1.0)
    relays, uses_relays = len(clusters) - 1, rules_of(header["scenario"]["scheduler"]["scheme"]).uses_relays
    receivers, clear = _receivers(clusters), _clear_links(clusters, uses_relays=uses_relays)
    weights = [clusters[0]["weight"][relays:], *(cluster["weight"] for cluster in clusters[1:])]
    down = frozenset(
        number if uses_relays else 0 for number, weight in enumerate(weights) if weight and not any(weight)
    )
    coding_gap = 10 ** (header["scenario"]["radio"].get("coding_gap_db", 0.0) / 10)
    packets = []
    for number, (cluster, at_start) in enumerate(zip(clusters, header["clusters"], strict=True)):
        sender, gain = number if uses_relays else 0, cluster.get("gain", at_start["gain"])
        efficiency = air_time * (RELAY_EFFICIENCY if sender else BS_EFFICIENCY if uses_relays else FULL_EFFICIENCY)
        for subchannel, link in np.argwhere(np.array(cluster["rate"]) > 0).tolist():
            share, power, rate, fading, decoded = (
                cluster[key][subchannel][link] for key in ("share", "power", "rate", "fading", "decoded")
            )
            receiver, to_relay = abs(receivers[number][link]), receivers[number][link] < 0
            if decoded:
                fate = Fate.DECODED
            elif to_relay and receiver in down:
                fate = Fate.RELAY_DOWN
            else:
                fate = Fate.OUTAGE if clear[number][subchannel, link] else Fate.PRIMARY_USER
            capacity = efficiency * share * math.log1p(power * gain[link] * fading / share / coding_gap) / math.log(2)
            budget = header["power_rs" if sender else "power_bs"]
            packets.append(Packet(sender, subchannel, receiver, to_relay, share, power / budget, rate, capacity, fate))
    packets.sort(key=lambda packet: (packet.sender, packet.subchannel))
    backlog = None
    if "backlog" in clusters[0]:
        amounts = zip(
            itertools.chain(*receivers), itertools.chain(*(each["backlog"] for each in clusters)), strict=True
        )
        backlog = {user: amount for user, amount in amounts if user >= 0}
    idle = [links.all(axis=1) if "clear" in each else each["idle"] for links, each in zip(clear, clusters, strict=True)]
    return TracedFrame(
        number=record["frame"],
        uses_relays=uses_relays,
        idle=np.array(idle, bool),
        down=down,
        packets=packets,
        backlog=backlog,
        held=np.array([sum(each["held"]) for each in clusters]) if "held" in clusters[0] else None,
        air_time=air_time,
        primaries_on=record.get("primaries"),
    )


def _interest(frame: TracedFrame) -> tuple[bool, bool, bool, bool, int, int]:
    """A key for choosing the frame to explain.

    In order, it prefers a frame with a relayed delivery, with a direct delivery, with a located primary user on,
    with no packet too narrow to see, and with many different outcomes. Among equal frames, it prefers the later one.
    """
    arrived = [packet for packet in frame.packets if packet.fate is Fate.DECODED]
    relayed = any(packet.sender for packet in arrived)
    direct = any(not packet.sender and not packet.to_relay for packet in arrived)
    visible = all(packet.share >= _VISIBLE_SHARE for packet in frame.packets)
    outcomes = len({packet.fate for packet in frame.packets})
    return relayed, direct, bool(frame.primaries_on), visible, outcomes, frame.number


def _candidates(header: dict[str, Any], records: msgpack.Unpacker) -> Iterator[TracedFrame]:
    for record in itertools.islice(records, _MOST_CANDIDATES):
        yield _explain(header, record)
        if records.tell() > _MOST_SEARCHED_BYTES:
            return


def _numbered(header: dict[str, Any], records: msgpack.Unpacker, number: int) -> TracedFrame:
    passed = 0
    try:
        while passed < number:
            records.skip()
            passed += 1
        return _explain(header, records.unpack())
    except msgpack.OutOfData:
        held = f"frames 0 to {passed - 1}" if passed else "no frames"
        raise InputError(f"there is no frame {number} to explain: the trace has {held}") from None


def read_frame(path: Path, number: int | None) -> TracedFrame | None:
    """The frame of that number, or else the best early one to explain. None if there is none. Raises InputError."""
    try:
        with path.open("rb") as stream:
            records = msgpack.Unpacker(stream)
            header: dict[str, Any] = next(records, {})
            if number is None:
                return max(_candidates(header, records), key=_interest, default=None)
            return _numbered(header, records, number)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, ArithmeticError, msgpack.UnpackException):
        raise InputError(f"{path} is damaged or was edited. Move it away to get a report without it.") from None
