"""Every message between nodes. docs/protocol.md specifies them for other implementations.

An array travels as bytes: little-endian float64, or one byte per boolean, in [subchannel, user] order.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from common.limits import MAX_RELAYS, MAX_SEGMENTS, MAX_SUBCHANNELS, MAX_USERS
from common.scenario_tables import Frame, Probability, SchemeName

ORACLE, BS = "oracle", "bs"

Name = Annotated[str, Meta(pattern=r"^[a-z0-9]{1,16}\Z")]
Relay = Annotated[int, Meta(ge=1, le=MAX_RELAYS)]
Relays = Annotated[tuple[Relay, ...], Meta(max_length=MAX_RELAYS)]
Count = Annotated[int, Meta(ge=0, le=2**32)]
Amount = Annotated[float, Meta(ge=0, le=1e100)]
Positive = Annotated[float, Meta(gt=0, le=1e100)]
Sizes = Annotated[tuple[Annotated[int, Meta(ge=0, le=MAX_USERS + MAX_RELAYS)], ...], Meta(max_length=MAX_RELAYS + 1)]
Text = Annotated[str, Meta(max_length=20_000)]
Status = Literal["complete", "interrupted", "failed"]
DropReason = Literal["malformed", "oversize", "stale", "out_of_role", "refused"]


def relay_name(relay: int) -> str:
    return f"rs{relay}"


def agent_names(relays: int) -> list[str]:
    """The agents in cluster order."""
    return [BS, *(relay_name(relay) for relay in range(1, relays + 1))]


class Message(Struct, frozen=True, array_like=True, forbid_unknown_fields=True, gc=False, tag=str.lower):
    """The base of all messages. One is an array of its lower-case name and its fields."""


Outbox = list[tuple[str, Message]]  # what a core wants sent, and to whom


class Hello(Message, frozen=True):
    """A node asks the oracle, or a relay asks the BS, to join. It repeats this until it is answered."""

    name: Name
    token: Annotated[bytes, Meta(max_length=16)]  # random for each process: tells a reconnection from a namesake
    sequence: Count  # of its hellos: tells its newest connection from one that it has given up


class Refused(Message, frozen=True):
    reason: Text
    may_retry: bool


class Welcome(Message, frozen=True):
    """All that an agent ever learns of the scenario: its own links, and the settings that it schedules by."""

    scheme: SchemeName
    solver: Literal["exact", "subgradient"]
    segments: Annotated[int, Meta(ge=1, le=MAX_SEGMENTS)]
    proportional: bool
    subchannels: Annotated[int, Meta(ge=1, le=MAX_SUBCHANNELS)]
    gain: bytes  # l, [user]
    priority: bytes  # [user]; 0 for a relay
    cluster_sizes: Sizes  # of the clusters whose users it serves: just its own, unless relays are unused
    activities: tuple[Probability, ...]  # the prior in each of those
    relay_users: Sizes  # for the BS: how many users each relay serves
    across_cell: bool  # whether it reaches the outer users itself, and so needs every cluster idle
    efficiency: Positive
    power_budget: Positive
    interference_limit: Positive
    primary_gain: Amount
    false_alarm: Probability
    detection: Probability
    csit_error: Probability
    outage: Probability
    quantiles: bytes  # the safe gain's table, a function of `outage` alone
    frame_ms: Positive | None  # set under --realtime


class Linked(Message, frozen=True):
    """The BS accepts a relay."""


class Ready(Message, frozen=True):
    """An agent can take its first observation."""


class RollCall(Message, frozen=True):
    """The oracle asks an agent to say ready again, once it has finished whatever it is doing."""


class Ping(Message, frozen=True):
    """Shows that the sender is there, and by failing that the receiver is not."""


class Observation(Message, frozen=True):
    """Step 1: what an agent's own users measured and acknowledged."""

    frame: Frame
    estimate: bytes  # |Ĥ|², [subchannel, user]
    sensed: bytes  # true = free, [subchannel, user]
    acknowledged: bytes  # last frame's goodput, [user]
    average: bytes  # R̃, [user]
    reachable: Relays  # the relays whose reports get through; a relay is told only of itself
    unreachable: Relays  # for the BS: the relays whose grants do not


class Report(Message, frozen=True):
    """Step 2: a relay's G** curve. `rate` and `value` are [point], and `bits` is [point, user], sparse."""

    frame: Frame
    rate: bytes
    value: bytes
    bits: bytes


class Grant(Message, frozen=True):
    """Step 3: to a relay that is sent bits, its rates [subchannel] and partition [subchannel, user], sparse."""

    frame: Frame
    rate: bytes
    partition: bytes


class Diagnostics(Struct, frozen=True, array_like=True, forbid_unknown_fields=True, gc=False):
    """What an agent tells the recorder of its own work in a frame."""

    control_bytes: Count
    gap: Probability  # the worst of its solves
    stopped_solves: Count
    dropped: dict[DropReason, Count]  # messages, since it last said


class PhaseOne(Message, frozen=True):
    """Step 4: what the BS put on the air."""

    frame: Frame
    share: bytes
    power: bytes
    rate: bytes
    partition: bytes  # [subchannel, user] over all the relays' users
    missed: Relays  # linked and reachable, but their report was not in time
    unlinked: Relays  # not connected to the BS
    diagnostics: Diagnostics


class Decoded(Message, frozen=True):
    """Step 5: which of its packets a relay decoded, [subchannel], and whether a grant is on its way."""

    frame: Frame
    arrived: bytes
    granted: bool


class PhaseTwo(Message, frozen=True):
    """Step 6: what a relay put on the air. The arrays are empty if it stayed silent."""

    frame: Frame
    share: bytes
    power: bytes
    rate: bytes
    granted: bool  # whether it had its grant
    diagnostics: Diagnostics


class Absent(Message, frozen=True):
    """The oracle tells the BS not to wait for a relay that went down in this frame."""

    frame: Frame
    relay: Relay


class Failure(Message, frozen=True):
    """An agent's scheduler failed, which ends the run."""

    reason: Text


class Stop(Message, frozen=True):
    status: Status
    reason: Text


AnyMessage = (
    Hello | Refused | Welcome | Linked | Ready | RollCall | Ping | Observation | Report | Grant
    | PhaseOne | Decoded | PhaseTwo | Absent | Failure | Stop
)  # fmt: skip
