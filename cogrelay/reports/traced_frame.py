"""One frame of a trace as a list of packets with their fates, and the choice of a frame worth explaining."""

import enum
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from channel_oracle.welcomes import BS_EFFICIENCY, FULL_EFFICIENCY, RELAY_EFFICIENCY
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
    capacity: float  # what the true channel could carry with no primary user, less the coding gap
    fate: Fate


@dataclass(frozen=True, eq=False)
class TracedFrame:
    number: int
    uses_relays: bool
    idle: Bools  # [cluster, subchannel]
    down: frozenset[int]  # senders
    packets: list[Packet]  # by sender, then subchannel
    backlog: Floats | None  # [user] at the frame's start, with traffic
    held: Floats | None  # [cluster] at the frame's start, with relay buffers

    @property
    def padding(self) -> float:
        """What users decoded beyond their backlogs."""
        if self.backlog is None:
            return 0.0
        received = np.zeros_like(self.backlog)
        for packet in self.packets:
            if packet.fate is Fate.DECODED and not packet.to_relay:
                received[packet.receiver] += packet.rate
        return float(np.maximum(received - self.backlog, 0.0).sum())


def _explain(header: dict[str, Any], record: dict[str, Any]) -> TracedFrame:
    clusters = record["clusters"]
    relays, uses_relays = len(clusters) - 1, rules_of(header["scenario"]["scheduler"]["scheme"]).uses_relays
    idle = np.array([cluster["idle"] for cluster in clusters], bool)
    weights = [clusters[0]["weight"][relays:], *(cluster["weight"] for cluster in clusters[1:])]
    down = frozenset(
        number if uses_relays else 0 for number, weight in enumerate(weights) if weight and not any(weight)
    )
    coding_gap = 10 ** (header["scenario"]["radio"].get("coding_gap_db", 0.0) / 10)
    packets = []
    first_user = -relays  # cluster 0 starts with the relays
    for number, (cluster, constants) in enumerate(zip(clusters, header["clusters"], strict=True)):
        sender = number if uses_relays else 0
        efficiency = RELAY_EFFICIENCY if sender else BS_EFFICIENCY if uses_relays else FULL_EFFICIENCY
        clear = (idle[number] if sender == number else np.logical_and.reduce(idle)).tolist()
        for subchannel, link in np.argwhere(np.array(cluster["rate"]) > 0).tolist():
            share, power, rate, fading, decoded = (
                cluster[key][subchannel][link] for key in ("share", "power", "rate", "fading", "decoded")
            )
            to_relay = first_user + link < 0
            if decoded:
                fate = Fate.DECODED
            elif to_relay and link + 1 in down:
                fate = Fate.RELAY_DOWN
            else:
                fate = Fate.OUTAGE if clear[subchannel] else Fate.PRIMARY_USER
            snr = power * constants["gain"][link] * fading / share
            capacity = efficiency * share * math.log1p(snr / coding_gap) / math.log(2)
            receiver, budget = link + (1 if to_relay else first_user), header["power_rs" if sender else "power_bs"]
            packets.append(Packet(sender, subchannel, receiver, to_relay, share, power / budget, rate, capacity, fate))
        first_user += len(constants["gain"])
    packets.sort(key=lambda packet: (packet.sender, packet.subchannel))
    backlog = np.concatenate([each["backlog"] for each in clusters])[relays:] if "backlog" in clusters[0] else None
    held = np.array([sum(each["held"]) for each in clusters]) if "held" in clusters[0] else None
    return TracedFrame(record["frame"], uses_relays, idle, down, packets, backlog, held)


def _interest(frame: TracedFrame) -> tuple[bool, bool, bool, int, int]:
    """In order: both hops crossed, a direct delivery, no packet too thin to see, many fates, past the start-up."""
    arrived = [packet for packet in frame.packets if packet.fate is Fate.DECODED]
    relayed = any(packet.sender for packet in arrived)
    direct = any(not packet.sender and not packet.to_relay for packet in arrived)
    visible = all(packet.share >= _VISIBLE_SHARE for packet in frame.packets)
    return relayed, direct, visible, len({packet.fate for packet in frame.packets}), frame.number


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
    """The frame of that number, or else the most telling early one; None if there is none. Raises InputError."""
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
