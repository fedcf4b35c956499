"""Every message between nodes. docs/protocol.md specifies them for other implementations.

A message holds NumPy arrays, which nobody changes once it is sent. Only `wire` knows them as bytes.
The fields that default to None are those of protocol 2. A message in which none is set is one of protocol 1.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from common.arrays import Bools, Floats
from common.limits import LARGEST, MAX_FRAMES, MAX_RELAYS, MAX_SEGMENTS, MAX_SUBCHANNELS, MAX_USERS
from common.protocol.axes import Array

ORACLE, BS = "oracle", "bs"

Frame = Annotated[int, Meta(ge=0, le=MAX_FRAMES)]
Probability = Annotated[float, Meta(ge=0, le=1, title="a probability")]
SchemeName = Annotated[
    str, Meta(pattern=r"^[\w.-]{1,64}\Z", title="a scheme's name: letters, digits, '.', '-' and '_'")
]
Name = Annotated[str, Meta(pattern=r"^[a-z0-9]{1,16}\Z")]
Relay = Annotated[int, Meta(ge=1, le=MAX_RELAYS)]
Relays = Annotated[tuple[Relay, ...], Meta(max_length=MAX_RELAYS)]
Count = Annotated[int, Meta(ge=0, le=2**32)]
Amount = Annotated[float, Meta(ge=0, le=LARGEST)]
Positive = Annotated[float, Meta(gt=0, le=LARGEST)]
Counts = Annotated[tuple[Annotated[int, Meta(ge=0, le=MAX_USERS + MAX_RELAYS)], ...], Meta(max_length=MAX_RELAYS + 1)]
Text = Annotated[str, Meta(max_length=20_000)]
Status = Literal["complete", "interrupted", "failed"]
DropReason = Literal["malformed", "oversize", "stale", "out_of_role", "refused"]
Rounding = tuple[Amount, Amount] | None  # with subcarriers: its solutions' worth before and after rounding
ByUser = Annotated[Floats, Array(("user",))]
ByUserOrNone = Annotated[Floats | None, Array(("user",))]
ByLink = Annotated[Floats, Array(("subchannel", "user"))]
ByLinkOrNone = Annotated[Floats | None, Array(("subchannel", "user"), empty_if_none=True)]
ByPoint = Annotated[Floats, Array(("point",))]


def relay_name(relay: int) -> str:
    return f"rs{relay}"


def relay_number(name: str) -> int:
    return int(name.removeprefix("rs"))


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
    protocol: Count | None = None  # the newest that it speaks, said to the oracle alone


class Refused(Message, frozen=True):
    reason: Text
    may_retry: bool


class Extensions(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The settings that go beyond the paper's model. It travels as a map of those that are not at their default."""

    traffic: bool = False  # observations will have backlogs
    least_wait_ms: Positive | None = None  # if set, w is multiplied by `wait_ms`, or by this if that is less
    max_collision: Probability = 1.0  # no power where 1 - β is above it
    subcarriers: Annotated[int, Meta(ge=1, le=1 << 20)] | None = None  # in one subchannel
    max_bits_per_symbol: Positive | None = None
    coding_gap: Positive = 1.0  # Γ, a power ratio that divides φ
    options: dict[str, bool | int | float | str] = {}  # a plug-in's own


class Welcome(Message, frozen=True):
    """All that an agent ever learns of the scenario: its own links, and the settings that it schedules by."""

    scheme: SchemeName
    solver: Literal["exact", "subgradient"]
    segments: Annotated[int, Meta(ge=1, le=MAX_SEGMENTS)]
    proportional: bool
    subchannels: Annotated[int, Meta(ge=1, le=MAX_SUBCHANNELS)]
    gain: ByUser  # l
    priority: ByUser  # 0 for a relay
    cluster_sizes: Counts  # of the clusters whose users it serves: just its own, unless relays are unused
    activities: tuple[Probability, ...]  # the prior in each of those
    relay_users: Counts  # for the BS: how many users each relay serves
    across_cell: bool  # whether it reaches the outer users itself, and so needs every cluster idle
    efficiency: Positive
    power_budget: Positive
    interference_limit: Positive
    primary_gain: Amount
    false_alarm: Probability
    detection: Probability
    csit_error: Probability
    outage: Probability
    quantiles: Annotated[Floats, Array(("quantile",), "signed")]  # the safe gain's table, a function of `outage` alone
    frame_ms: Positive | None  # set under --realtime
    extensions: Extensions | None = None  # for every agent that speaks protocol 2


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
    estimate: ByLink  # |Ĥ|²
    sensed: Annotated[Bools, Array(("subchannel", "user"), "bool")]  # true = free
    acknowledged: ByUser  # last frame's goodput
    average: ByUser  # R̃
    reachable: Relays  # the relays whose reports get through; a relay is told only of itself
    unreachable: Relays  # for the BS: the relays whose grants do not
    prior: Annotated[Floats | None, Array(("subchannel", "cluster"))] = None  # with memory, in place of `activities`
    backlog: ByUserOrNone = None  # with traffic: the bits queued, as a rate for one frame; LARGEST if saturated
    wait_ms: ByUserOrNone = None  # with traffic: the oldest packet's delay if it were delivered in this frame
    held: ByUserOrNone = None  # for a relay with buffers: the bits that it holds
    buffer_size: ByUserOrNone = None  # and the most that it should


class Report(Message, frozen=True):
    """Step 2: a relay's G** curve."""

    frame: Frame
    rate: ByPoint
    value: ByPoint
    bits: Annotated[Floats, Array(("point", "user"), "sparse")]


class Grant(Message, frozen=True):
    """Step 3: to a relay that is sent bits, the rates of its packets and whose bits they hold."""

    frame: Frame
    rate: Annotated[Floats, Array(("subchannel",))]
    partition: Annotated[Floats, Array(("subchannel", "user"), "sparse")]


class Diagnostics(Struct, frozen=True, array_like=True, forbid_unknown_fields=True, gc=False):
    """What an agent tells the recorder of its own work in a frame."""

    control_bytes: Count
    gap: Probability  # the worst of its solves
    stopped_solves: Count
    dropped: dict[DropReason, Count]  # messages, since it last said


class PhaseOne(Message, frozen=True):
    """Step 4: what the BS put on the air."""

    frame: Frame
    share: ByLink
    power: ByLink
    rate: ByLink
    partition: Annotated[Floats, Array(("subchannel", "relayed_user"))]  # over all the relays' users
    missed: Relays  # linked and reachable, but their report was not in time
    unlinked: Relays  # not connected to the BS
    diagnostics: Diagnostics
    # By relay: the size of this frame's report from one that is sent no bits, and otherwise 0.
    report_bytes: Annotated[tuple[Count, ...], Meta(max_length=MAX_RELAYS)] | None = None
    rounding: Rounding = None


class Decoded(Message, frozen=True):
    """Step 5: which of its packets a relay decoded, and whether a grant is on its way."""

    frame: Frame
    arrived: Annotated[Bools, Array(("subchannel",), "bool")]
    granted: bool


class PhaseTwo(Message, frozen=True):
    """Step 6: what a relay put on the air. The arrays are None if it stayed silent."""

    frame: Frame
    share: ByLinkOrNone
    power: ByLinkOrNone
    rate: ByLinkOrNone
    granted: bool  # whether it had its grant
    diagnostics: Diagnostics
    rounding: Rounding = None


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
