"""Every message between nodes. docs/protocol.md specifies them for other implementations.

A message holds NumPy arrays, which nobody changes once it is sent. Only `wire` knows them as bytes.
A later protocol adds only new messages, and optional fields at the end of a message. So a message in which no such
field is set is a message of protocol 1.
"""

from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from common.arrays import Bools, Floats
from common.limits import LARGEST, MAX_FRAMES, MAX_RELAYS, MAX_SEGMENTS, MAX_SUBCHANNELS, MAX_USERS
from common.protocol.axes import Array, Since

ORACLE, BS = "oracle", "bs"
MAX_PAYLOAD_BYTES = 8 << 20
V2, V3 = Since(2), Since(3)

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
Rounding = tuple[Amount, Amount] | None  # with subcarriers: the solver's objective before and after rounding
Payload = Annotated[bytes, Meta(max_length=MAX_PAYLOAD_BYTES)]
# A mobile's id is its row in users.csv, and relay m has the id -m. A message that has `user_ids` has that many users.
UserIds = Annotated[
    tuple[Annotated[int, Meta(ge=-MAX_RELAYS, lt=MAX_USERS)], ...], Meta(max_length=MAX_USERS + MAX_RELAYS)
]
UserIdsByRelay = Annotated[tuple[UserIds, ...], Meta(max_length=MAX_RELAYS)]
Belief = Annotated[Floats | None, Array(("subchannel", "primary"))]  # the probability that each primary user is on
ByUser = Annotated[Floats, Array(("user",))]
ByUserOrNone = Annotated[Floats | None, Array(("user",))]
ByLink = Annotated[Floats, Array(("subchannel", "user"))]
ByLinkOrNone = Annotated[Floats | None, Array(("subchannel", "user"), empty_if_none=True)]
ByPoint = Annotated[Floats, Array(("point",))]


def relay_name(relay: int) -> str:
    return f"rs{relay}"


def relay_number(name: str) -> int:
    return int(name.removeprefix("rs"))


def is_report_due(relay: int, frame: int, period_frames: int) -> bool:
    """The relays take turns: relay 1 reports in frame 0, relay 2 in frame 1, and each again after one period."""
    return (frame - relay + 1) % period_frames == 0


def agent_names(relays: int) -> list[str]:
    """The agents in cluster order."""
    return [BS, *(relay_name(relay) for relay in range(1, relays + 1))]


class Message(Struct, frozen=True, array_like=True, forbid_unknown_fields=True, gc=False, tag=str.lower):
    """The base of all messages. On the wire a message is an array of its tag and its fields."""

    since: ClassVar[int] = 1  # the protocol version that added it


Outbox = list[tuple[str, Message]]  # what a core wants sent, and to whom


class Hello(Message, frozen=True):
    """A node asks the oracle, or a relay asks the BS, to join. It repeats this until it is answered."""

    name: Name
    token: Annotated[bytes, Meta(max_length=16)]  # random for each process, so two with one name can be told apart
    sequence: Count  # counts its hellos, so that a hello on an old connection can be ignored
    protocol: Annotated[Count | None, V2] = None  # the newest version that it speaks; sent only to the oracle


class Loading(Message, frozen=True):
    """The oracle answers a hello while it is still reading its input files. The agent keeps waiting."""

    since: ClassVar[int] = 3
    task: Text
    done: Probability


class Refused(Message, frozen=True):
    reason: Text
    may_retry: bool


class LocatedPrimaries(Struct, frozen=True, forbid_unknown_fields=True):
    """What an agent knows of the located primary users. Tuples are by primary user."""

    activities: tuple[Probability, ...]
    subchannels: tuple[Annotated[int, Meta(ge=0, lt=MAX_SUBCHANNELS)] | None, ...]  # None means all at once
    gains: tuple[Amount, ...]  # from this station to each
    blocking_snr: Amount  # an active primary user that is received above this destroys a packet
    highest_snr: Positive  # the SNR of the last entry of `Welcome.log_miss`


class Extensions(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The settings that go beyond the paper's model. It travels as a map of those that are not at their default."""

    traffic: bool = False  # observations will have backlogs
    least_wait_ms: Positive | None = None  # if set, w is multiplied by `wait_ms`, or by this if that is less
    max_collision: Probability = 1.0  # no power where 1 - β is above it
    subcarriers: Annotated[int, Meta(ge=1, le=1 << 20)] | None = None  # in one subchannel
    max_bits_per_symbol: Positive | None = None
    coding_gap: Positive = 1.0  # Γ, a power ratio that divides φ
    options: dict[str, bool | int | float | str] = {}  # a plug-in's own
    # The rest need protocol 3.
    period_frames: Annotated[int, Meta(ge=1, le=MAX_FRAMES)] = 1  # see `is_report_due`
    delay_frames: Frame = 0  # the BS may use a report this many frames after it was made
    coding: Literal["exact", "compact"] = "exact"
    forward_next_frame: bool = False  # a relay sends phase two straight after its observation, from its buffers
    moving: bool = False  # observations will say which users the agent has
    primaries: LocatedPrimaries | None = None


class Welcome(Message, frozen=True):
    """What an agent learns of the scenario: its own links at the start, and the settings that it schedules by."""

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
    extensions: Annotated[Extensions | None, V2] = None
    protocol: Annotated[Count | None, V3] = None  # the newest version that both sides speak
    user_ids: Annotated[UserIds | None, V3] = None  # of its links at the start of the run
    # With located primary users: ln P(a sensor says free), at evenly spaced SNRs from 0 to `highest_snr`.
    log_miss: Annotated[Floats | None, Array(("snr",), "signed"), V3] = None
    relay_user_ids: Annotated[UserIdsByRelay | None, V3] = None  # for the BS: the users of each relay at the start


class Linked(Message, frozen=True):
    """The BS accepts a relay."""


class Ready(Message, frozen=True):
    """An agent can take its first observation."""


class ReadyCheck(Message, frozen=True, tag="rollcall"):
    """The oracle asks an agent to send `Ready` again, once it has finished its current work."""


class Ping(Message, frozen=True):
    """Heartbeat. If sending it fails, the receiver has disconnected."""


class Observation(Message, frozen=True):
    """Step 1: what an agent's own users measured and acknowledged."""

    frame: Frame
    estimate: ByLink  # |Ĥ|²
    sensed: Annotated[Bools, Array(("subchannel", "user"), "bool")]  # true = free
    acknowledged: ByUser  # last frame's goodput
    average: ByUser  # R̃
    reporting: Relays  # the relays whose report is due in this frame and gets through; a relay is told only of itself
    grants_lost: Relays  # for the BS: the relays that no grant reaches in this frame
    # With memory: the prior, in place of `Welcome.activities`.
    prior: Annotated[Floats | None, Array(("subchannel", "cluster")), V2] = None
    # With traffic: the bits queued, as a rate for one frame (LARGEST if saturated), and the oldest packet's wait.
    backlog: Annotated[ByUserOrNone, V2] = None
    wait_ms: Annotated[ByUserOrNone, V2] = None
    # For a relay with buffers: the bits that it holds, and the most that it should hold.
    held: Annotated[ByUserOrNone, V2] = None
    buffer_size: Annotated[ByUserOrNone, V2] = None
    # If control or sensing takes air time: the share of this frame that is left for data. It multiplies g.
    air_time: Annotated[Probability | None, V3] = None
    # With late estimates: each link's σe², in place of the welcome's.
    csit_error: Annotated[ByUserOrNone, V3] = None
    # With located primary users: the SNR of each at each receiver, and with memory the prior of their joint states.
    primary_snr: Annotated[Floats | None, Array(("user", "primary")), V3] = None
    joint_prior: Annotated[Floats | None, Array(("subchannel", "state")), V3] = None
    # If users move: the agent's users in this frame, with the values that replace those in the welcome.
    user_ids: Annotated[UserIds | None, V3] = None
    gain: Annotated[ByUserOrNone, V3] = None
    priority: Annotated[ByUserOrNone, V3] = None
    clusters: Annotated[ByUserOrNone, V3] = None  # only for a BS that serves every cluster itself
    relay_user_ids: Annotated[UserIdsByRelay | None, V3] = None  # only for the BS: the users of each relay


class Report(Message, frozen=True):
    """Step 2: a relay's G** curve."""

    frame: Frame
    rate: ByPoint
    value: ByPoint
    bits: Annotated[Floats, Array(("point", "user"), "sparse")]
    user_ids: Annotated[UserIds | None, V3] = None  # if users move: those of the relay's observation


class PackedReport(Message, frozen=True):
    """Step 2, in a scheme's own coding. Only the payload counts as control traffic."""

    since: ClassVar[int] = 3
    frame: Frame
    payload: Payload
    user_ids: Annotated[UserIds | None, V3] = None


class Grant(Message, frozen=True):
    """Step 3: to a relay that is sent bits, the rates of its packets and whose bits they hold."""

    frame: Frame
    rate: Annotated[Floats, Array(("subchannel",))]
    partition: Annotated[Floats, Array(("subchannel", "user"), "sparse")]
    user_ids: Annotated[UserIds | None, V3] = None  # if users move: that relay's users in this frame


class PackedGrant(Message, frozen=True):
    """Step 3, in a scheme's own coding. Only the payload counts as control traffic."""

    since: ClassVar[int] = 3
    frame: Frame
    payload: Payload


class Diagnostics(Struct, frozen=True, array_like=True, forbid_unknown_fields=True, gc=False):
    """What an agent tells the recorder of its own work in a frame."""

    control_bytes: Count
    gap: Probability  # the worst of its solves
    stopped_solves: Count
    dropped: dict[DropReason, Count]  # the messages that it discarded since its last diagnostics


class PhaseOne(Message, frozen=True):
    """Step 4: what the BS put on the air."""

    frame: Frame
    share: ByLink
    power: ByLink
    rate: ByLink
    partition: Annotated[Floats, Array(("subchannel", "relayed_user"))]  # over all the relays' users
    late: Relays  # the BS waited for their report, which did not come in time
    unlinked: Relays  # not connected to the BS
    diagnostics: Diagnostics
    # By relay: the size of this frame's report from one that is sent no bits, and otherwise 0.
    report_bytes: Annotated[Annotated[tuple[Count, ...], Meta(max_length=MAX_RELAYS)] | None, V2] = None
    rounding: Annotated[Rounding, V2] = None
    # The age in frames of each report that the BS scheduled from. A relay with no usable report is left out.
    report_ages: Annotated[Annotated[tuple[Count, ...], Meta(max_length=MAX_RELAYS)] | None, V3] = None
    belief: Annotated[Belief, V3] = None  # if the scheduler has a fusion rule of its own
    user_ids: Annotated[UserIds | None, V3] = None  # this and the next repeat those of the observation
    relay_user_ids: Annotated[UserIdsByRelay | None, V3] = None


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
    rounding: Annotated[Rounding, V2] = None
    belief: Annotated[Belief, V3] = None  # if the scheduler has a fusion rule of its own
    user_ids: Annotated[UserIds | None, V3] = None  # repeats that of the observation


class RelayDown(Message, frozen=True, tag="absent"):
    """The oracle tells the BS not to wait for a relay that went down in this frame."""

    frame: Frame
    relay: Relay


class Notice(Message, frozen=True):
    """An agent has a warning for the user. The oracle shows each distinct text once."""

    since: ClassVar[int] = 3
    text: Text


class Failure(Message, frozen=True):
    """An agent's scheduler failed, which ends the run."""

    reason: Text


class Stop(Message, frozen=True):
    status: Status
    reason: Text


AnyMessage = (
    Hello | Loading | Refused | Welcome | Linked | Ready | ReadyCheck | Ping | Observation | Report | PackedReport
    | Grant | PackedGrant | PhaseOne | Decoded | PhaseTwo | RelayDown | Notice | Failure | Stop
)  # fmt: skip
