"""The scenario's tables: each key's type, range, default and meaning, stated once.

Validation, `cogrelay init` and the test of the manual's key table all read these annotations.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from channel_oracle.inputs.coordinates import MAX_PROJECTED_M
from channel_oracle.scenario.options import Options
from common.limits import (
    MAX_DISTANCE_M,
    MAX_FRAMES,
    MAX_PACKET_BYTES,
    MAX_PRIORITY,
    MAX_RATE_KBPS,
    MAX_RELAYS,
    MAX_SEGMENTS,
    MAX_SUBCHANNELS,
    MAX_USERS,
    MIN_PRIORITY,
)
from common.protocol.messages import Frame, Probability, SchemeName


def _says(description: str) -> Meta:
    return Meta(description=description)


Decibels = Annotated[float, Meta(ge=-150, le=150)]
Metres = Annotated[float, Meta(ge=0, le=MAX_DISTANCE_M)]
Length = Annotated[float, Meta(ge=0.01, le=MAX_DISTANCE_M)]
Users = Annotated[int, Meta(ge=0, le=MAX_USERS)]
Frames = Annotated[float, Meta(ge=1, le=MAX_FRAMES)]
PathLoss = Annotated[
    tuple[Annotated[float, Meta(ge=0, le=250)], Annotated[float, Meta(ge=0, le=60)]],
    Meta(title="a pair [a, b] with a from 0 to 250 and b from 0 to 60"),
]
Priorities = Annotated[
    tuple[Annotated[float, Meta(ge=MIN_PRIORITY, le=MAX_PRIORITY)], ...],
    Meta(min_length=1, max_length=MAX_USERS, title="a list of one or more numbers from 1e-06 to 1000000"),
]
Milliseconds = Annotated[float, Meta(ge=0.1, le=1e9)]
TrafficModel = Literal["saturated", "poisson", "constant", "bursty"]
Models = Annotated[
    TrafficModel | Annotated[tuple[TrafficModel, ...], Meta(min_length=1, max_length=MAX_USERS)],
    Meta(title="or a list of these"),
]
Rate = Annotated[float, Meta(ge=0, le=MAX_RATE_KBPS)]
Rates = Annotated[
    Rate | Annotated[tuple[Rate, ...], Meta(min_length=1, max_length=MAX_USERS)],
    Meta(title="a number, or a list of numbers,"),
]
Coordinate = Annotated[float, Meta(ge=-MAX_PROJECTED_M, le=MAX_PROJECTED_M)]
Origin = Annotated[tuple[Coordinate, Coordinate], Meta(title="a pair [lat, lon], [easting, northing] or [x_m, y_m]")]
File = Annotated[str, Meta(min_length=1, title="the path of a CSV file, in quotes")]
ArrayFile = Annotated[str, Meta(min_length=1, title="the path of a .npy, .npz or .mat file, in quotes")]


class Run(Struct, frozen=True):
    frames: Annotated[int, Meta(ge=1, le=MAX_FRAMES), _says("frames to run")] = 2000
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1), _says("fixes the drop, the channels and the faults")] = 1
    frame_ms: Annotated[
        float, Meta(ge=0.1, le=10_000), _says("length of a frame, for traffic, Doppler, --realtime and --paced")
    ] = 5.0


class Cell(Struct, frozen=True):
    relays: Annotated[int, Meta(ge=0, le=MAX_RELAYS), _says("relays, M")] = 6
    direct_users: Annotated[Users, _says("mobiles in the inner disc")] = 10
    users_per_relay: Annotated[Users, _says("mobiles in each relay's sector")] = 5
    subchannels: Annotated[int, Meta(ge=1, le=MAX_SUBCHANNELS), _says("subchannels, N")] = 4
    subcarriers: Annotated[
        Annotated[int, Meta(ge=1, le=1 << 20, title="a whole number")] | None,
        _says("in the whole band; shares are then whole numbers of them"),
    ] = None
    radius_m: Annotated[Length, _says("radius of the cell")] = 5000.0
    inner_radius_m: Annotated[Metres, _says("radius of the BS's own cluster")] = 2000.0
    relay_distance_m: Annotated[Metres, _says("from the BS to each relay")] = 3000.0
    min_distance_m: Annotated[Length, _says("shorter links have this distance's path loss")] = 35.0
    users: Annotated[File | None, _says("a site file; replaces the random placement")] = None
    origin: Annotated[Origin | None, _says("the BS's place, in the site file's coordinates")] = None


class Radio(Struct, frozen=True):
    snr_db: Annotated[Decibels, _says("mean SNR at the cell's rim, with the BS's power spread evenly")] = 10.0
    relay_power_db: Annotated[Decibels, _says("a relay's power, relative to the BS's")] = 0.0
    backhaul_gain_db: Annotated[Decibels, _says("antenna gain on the BS-relay links")] = 20.0
    access_loss_db: Annotated[PathLoss, _says("path loss a + b*log10(km) to mobiles")] = (128.1, 37.6)
    backhaul_loss_db: Annotated[PathLoss, _says("the same, from the BS to relays")] = (128.1, 28.8)
    shadowing_db: Annotated[float, Meta(ge=0, le=30), _says("standard deviation of the shadowing")] = 8.0
    csit_error: Annotated[float, Meta(ge=0, le=1), _says("variance of the estimation error, sigma_e^2")] = 0.01
    outage: Annotated[
        float, Meta(ge=1e-6, le=0.99, title="a probability"), _says("target packet loss on each hop, epsilon")
    ] = 0.05
    bandwidth_mhz: Annotated[
        float, Meta(ge=1e-6, le=1e6), _says("of all subchannels together; turns rates into bit/s")
    ] = 10.0
    max_bits_per_symbol: Annotated[
        Annotated[float, Meta(ge=0.01, le=100)] | None, _says("of the highest modulation; 8 is 256-QAM")
    ] = None
    coding_gap_db: Annotated[
        Annotated[float, Meta(ge=0, le=50)] | None, _says("how far the code falls short of Shannon's capacity")
    ] = None
    doppler_hz: Annotated[
        Annotated[float, Meta(ge=0, le=1e6)] | None, _says("largest Doppler shift; unset, frames fade independently")
    ] = None
    fading: Annotated[ArrayFile | None, _says("an array of [frame, subchannel, link]; replaces the random fading")] = (
        None
    )


class Primary(Struct, frozen=True):
    activity: Annotated[Probability, _says("chance that a primary user holds a subchannel")] = 0.3
    relay_activity: Annotated[Probability | None, _says("the same in clusters 1..M; unset means activity")] = None
    false_alarm: Annotated[Probability, _says("chance that a user senses an idle subchannel as busy")] = 0.2
    detection: Annotated[Probability, _says("chance that a user senses a busy subchannel as busy")] = 0.8
    interference_db: Annotated[Decibels, _says("limit on expected interference, relative to noise")] = 0.0
    distance_m: Annotated[Metres, _says("from a transmitter to the primary user it protects")] = 2000.0
    coherence_frames: Annotated[Frames, _says("mean frames between redraws of a primary user's state")] = 10.0
    occupancy: Annotated[File | None, _says("an occupancy file; replaces the random states")] = None
    memory: Annotated[bool, Meta(title="true or false"), _says("whether sensing builds on last frame's belief")] = False
    max_collision: Annotated[Probability, _says("no transmission where a primary user is likelier than this")] = 1.0


class Traffic(Struct, frozen=True):
    model: Annotated[Models, _says("how packets arrive; a list is dealt out as priorities are")] = "saturated"
    rate_kbps: Annotated[Rates, _says("mean offered rate of a user; a list is dealt out likewise")] = 500.0
    packet_bytes: Annotated[int, Meta(ge=1, le=MAX_PACKET_BYTES), _says("size of a packet")] = 1200
    queue_packets: Annotated[int, Meta(ge=1, le=1_000_000), _says("per user; later arrivals are dropped")] = 1000
    deadline_ms: Annotated[Milliseconds | None, _says("older packets expire")] = None
    warm_up_ms: Annotated[float, Meta(ge=0, le=1e9), _says("earlier packets are left out of the delay figures")] = 0.0
    on_ms: Annotated[Milliseconds, _says("mean length of a bursty user's bursts")] = 100.0
    off_ms: Annotated[Milliseconds, _says("mean length of the pauses between them")] = 300.0
    arrivals: Annotated[File | None, _says("packets to replay, for the users that the file names")] = None


class Scheduler(Struct, frozen=True):
    scheme: Annotated[SchemeName, _says("a built-in scheme, or one from a plug-in")] = "decentralized"
    fairness: Annotated[Literal["proportional", "weighted", "delay"], _says("how weights are set")] = "proportional"
    priorities: Annotated[Priorities, _says("one per QoS class, dealt to each cluster's users in turn")] = (1.0,)
    window: Annotated[Frames, _says("frames in the proportional-fair average")] = 100.0
    average: Annotated[Literal["delivered", "scheduled"], _says("the rate that is averaged")] = "delivered"
    segments: Annotated[int, Meta(ge=1, le=MAX_SEGMENTS), _says("most segments in a relay's report")] = 8
    solver: Annotated[Literal["exact", "subgradient"], _says("for Subproblems 1 and 2")] = "exact"
    buffer_frames: Annotated[Frames, _says("a relay's buffer for a user, in frames of its average rate")] = 20.0
    options: Annotated[
        Options, Meta(title="a table of numbers, text and booleans"), _says("a plug-in's own settings, as view.options")
    ] = Options()


class Outage(Struct, frozen=True, forbid_unknown_fields=True):
    relay: Annotated[int, Meta(ge=1, le=MAX_RELAYS)]
    start: Frame
    stop: Frame


class Faults(Struct, frozen=True):
    report_loss: Annotated[Probability, _says("chance that a relay's report is lost")] = 0.0
    grant_loss: Annotated[Probability, _says("chance that a grant is lost")] = 0.0
    outages: Annotated[
        tuple[Outage, ...],
        Meta(title="a list such as [{relay = 3, start = 100, stop = 200}]"),
        _says("relays that are down from frame start until just before stop"),
    ] = ()


TABLES: dict[str, type[Struct]] = {
    "run": Run,
    "cell": Cell,
    "radio": Radio,
    "primary": Primary,
    "traffic": Traffic,
    "scheduler": Scheduler,
    "faults": Faults,
}
