"""The scenario's tables: each key's type, range, default and meaning, stated once.

Validation, `cogrelay init` and the manual's table of keys all read these annotations.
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


def _help(description: str) -> Meta:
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
Speed = Annotated[float, Meta(ge=0, le=1000)]
Speeds = Annotated[
    Speed | Annotated[tuple[Speed, ...], Meta(min_length=1, max_length=MAX_USERS)],
    Meta(title="a number, or a list of numbers,"),
]
Hertz = Annotated[float, Meta(ge=0, le=1e6)]
Switch = Annotated[bool, Meta(title="true or false")]
Coordinate = Annotated[float, Meta(ge=-MAX_PROJECTED_M, le=MAX_PROJECTED_M)]
Origin = Annotated[tuple[Coordinate, Coordinate], Meta(title="a pair [lat, lon], [easting, northing] or [x_m, y_m]")]
File = Annotated[str, Meta(min_length=1, title="the path of a CSV file, in quotes")]
PacketFile = Annotated[str, Meta(min_length=1, title="the path of a CSV, pcap or pcapng file, in quotes")]
TrackFile = Annotated[str, Meta(min_length=1, title="the path of a CSV, SUMO FCD or ns-2 movement file, in quotes")]
ArrayFile = Annotated[str, Meta(min_length=1, title="the path of a .npy, .npz or .mat file, in quotes")]


class Run(Struct, frozen=True):
    frames: Annotated[int, Meta(ge=1, le=MAX_FRAMES), _help("number of frames to run")] = 2000
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1), _help("seed of all random numbers")] = 1
    frame_ms: Annotated[float, Meta(ge=0.1, le=10_000), _help("length of a frame")] = 5.0


class Cell(Struct, frozen=True):
    relays: Annotated[int, Meta(ge=0, le=MAX_RELAYS), _help("number of relays, M")] = 6
    direct_users: Annotated[Users, _help("users that the BS serves directly")] = 10
    users_per_relay: Annotated[Users, _help("users in each relay's sector")] = 5
    subchannels: Annotated[int, Meta(ge=1, le=MAX_SUBCHANNELS), _help("number of subchannels, N")] = 4
    subcarriers: Annotated[
        Annotated[int, Meta(ge=1, le=1 << 20, title="a whole number")] | None,
        _help("subcarriers in the band; if set, users get whole subcarriers"),
    ] = None
    radius_m: Annotated[Length, _help("radius of the cell")] = 5000.0
    inner_radius_m: Annotated[Metres, _help("radius of the BS's own cluster")] = 2000.0
    relay_distance_m: Annotated[Metres, _help("distance from the BS to each relay")] = 3000.0
    min_distance_m: Annotated[Length, _help("least distance used for path loss")] = 35.0
    users: Annotated[File | None, _help("site file, which replaces the random placement")] = None
    origin: Annotated[Origin | None, _help("position of the BS in the coordinates of the site or tracks")] = None


class Radio(Struct, frozen=True):
    snr_db: Annotated[Decibels, _help("mean SNR at the cell's edge, with the BS's power spread evenly")] = 10.0
    power_dbm: Annotated[Decibels | None, _help("total power of the BS; replaces snr_db when it is set")] = None
    noise_figure_db: Annotated[float, Meta(ge=0, le=50), _help("noise figure of every receiver, for powers in dBm")] = (
        9.0
    )
    relay_power_db: Annotated[Decibels, _help("a relay's power, relative to the BS's")] = 0.0
    backhaul_gain_db: Annotated[Decibels, _help("antenna gain on the BS-relay links")] = 20.0
    access_loss_db: Annotated[PathLoss, _help("path loss a + b*log10(km) to users")] = (128.1, 37.6)
    backhaul_loss_db: Annotated[PathLoss, _help("path loss a + b*log10(km) from the BS to relays")] = (128.1, 28.8)
    shadowing_db: Annotated[float, Meta(ge=0, le=30), _help("standard deviation of the shadowing")] = 8.0
    shadowing_distance_m: Annotated[
        Length | None, _help("correlation distance, which makes shadowing a field over the map; 50 if users move")
    ] = None
    csit_delay_frames: Annotated[int, Meta(ge=0, le=1000), _help("age of the channel estimates")] = 0
    csit_error: Annotated[float, Meta(ge=0, le=1), _help("variance of the estimation error, sigma_e^2")] = 0.01
    outage: Annotated[
        float, Meta(ge=1e-6, le=0.99, title="a probability"), _help("target packet loss on each hop, epsilon")
    ] = 0.05
    bandwidth_mhz: Annotated[float, Meta(ge=1e-6, le=1e6), _help("bandwidth of all subchannels together")] = 10.0
    max_bits_per_symbol: Annotated[
        Annotated[float, Meta(ge=0.01, le=100)] | None, _help("bits per symbol of the highest modulation; 8 is 256-QAM")
    ] = None
    coding_gap_db: Annotated[
        Annotated[float, Meta(ge=0, le=50)] | None, _help("SNR gap between the code and Shannon's capacity")
    ] = None
    doppler_hz: Annotated[Hertz | None, _help("largest Doppler shift; if unset, frames fade independently")] = None
    backhaul_doppler_hz: Annotated[
        Hertz | None, _help("largest Doppler shift of the BS-relay links; unset means doppler_hz")
    ] = None
    backhaul_rice_db: Annotated[
        Annotated[float, Meta(ge=-40, le=40)] | None, _help("Rice factor of the BS-relay links; unset means Rayleigh")
    ] = None
    carrier_ghz: Annotated[
        float, Meta(ge=0.001, le=1000), _help("carrier frequency, which sets a moving user's Doppler shift")
    ] = 2.0
    fading: Annotated[
        ArrayFile | None, _help("array of [frame, subchannel, link], which replaces the random fading")
    ] = None


class Primary(Struct, frozen=True):
    activity: Annotated[Probability, _help("probability that a primary user is on")] = 0.3
    relay_activity: Annotated[Probability | None, _help("activity in the relays' clusters; unset means activity")] = (
        None
    )
    false_alarm: Annotated[Probability, _help("probability of sensing an idle subchannel as busy")] = 0.2
    detection: Annotated[Probability, _help("probability of sensing a busy subchannel as busy")] = 0.8
    interference_db: Annotated[Decibels, _help("limit on expected interference, relative to noise")] = 0.0
    distance_m: Annotated[Metres, _help("distance from each station to the primary user that it protects")] = 2000.0
    coherence_frames: Annotated[Frames, _help("mean frames until a primary user's state is drawn again")] = 10.0
    occupancy: Annotated[File | None, _help("occupancy file, which replaces the random on and off states")] = None
    memory: Annotated[Switch, _help("whether agents combine sensing with the previous frame's belief")] = False
    max_collision: Annotated[
        Probability, _help("a subchannel is not used if it is more likely than this to be busy")
    ] = 1.0
    sensing_ms: Annotated[
        float, Meta(ge=1e-6, le=10_000), _help("sensing time per frame, with located primary users")
    ] = 0.1
    blocking_db: Annotated[Decibels, _help("level above noise at which a located primary user destroys a packet")] = 0.0


class Traffic(Struct, frozen=True):
    model: Annotated[Models, _help("traffic model; with a list, each cluster's users take its entries in turn")] = (
        "saturated"
    )
    rate_kbps: Annotated[Rates, _help("mean offered rate of a user; a list is used in turn")] = 500.0
    packet_bytes: Annotated[int, Meta(ge=1, le=MAX_PACKET_BYTES), _help("size of a packet")] = 1200
    queue_packets: Annotated[
        int, Meta(ge=1, le=1_000_000), _help("size of each user's queue; a full queue rejects packets")
    ] = 1000
    deadline_ms: Annotated[Milliseconds | None, _help("age at which a packet expires")] = None
    warm_up_ms: Annotated[
        float, Meta(ge=0, le=1e9), _help("packets that arrive before this time are left out of delay figures")
    ] = 0.0
    on_ms: Annotated[Milliseconds, _help("mean length of a bursty user's bursts")] = 100.0
    off_ms: Annotated[Milliseconds, _help("mean length of a bursty user's pauses")] = 300.0
    arrivals: Annotated[PacketFile | None, _help("arrivals file or packet capture to replay")] = None
    arrivals_user: Annotated[
        Annotated[int | str, Meta(title="a user's number, or its name in quotes")] | None,
        _help("user who receives the packets of a file without a user column"),
    ] = None
    arrivals_to: Annotated[
        Annotated[str, Meta(title="an IPv4 or IPv6 address, in quotes")] | None,
        _help("only a capture's packets to this address are replayed"),
    ] = None


class Mobility(Struct, frozen=True):
    model: Annotated[Literal["still", "waypoint"], _help("how the users move")] = "still"
    speed_kmh: Annotated[Speeds, _help("speed between waypoints; a list is used in turn")] = 30.0
    trace: Annotated[TrackFile | None, _help("tracks, which replace the model for the users that they name")] = None
    hysteresis_db: Annotated[
        float, Meta(ge=0, le=100), _help("how much stronger another station must be for a handover")
    ] = 3.0
    time_to_trigger_ms: Annotated[
        float, Meta(ge=0, le=1e9), _help("how long another station must stay stronger before a handover")
    ] = 256.0
    interruption_ms: Annotated[float, Meta(ge=0, le=1e9), _help("time without service after a handover")] = 50.0


class Control(Struct, frozen=True):
    period_frames: Annotated[int, Meta(ge=1, le=1000), _help("a relay reports once in this many frames")] = 1
    delay_frames: Annotated[int, Meta(ge=0, le=100), _help("frames until the BS can use a report")] = 0
    coding: Annotated[Literal["exact", "compact"], _help("how reports and grants are encoded")] = "exact"
    bits_per_symbol: Annotated[
        Annotated[float, Meta(ge=0.001, le=100)] | None,
        _help("spectral efficiency of the control channel; if unset, control takes no air time"),
    ] = None
    forward_next_frame: Annotated[
        Switch, _help("whether a relay with buffers sends only what it held when the frame opened")
    ] = False


class Scheduler(Struct, frozen=True):
    scheme: Annotated[SchemeName, _help("a built-in scheme, or one from a plug-in")] = "decentralized"
    fairness: Annotated[Literal["proportional", "weighted", "delay"], _help("how the users' weights are set")] = (
        "proportional"
    )
    priorities: Annotated[Priorities, _help("priority of each QoS class; each cluster's users take them in turn")] = (
        1.0,
    )
    window: Annotated[Frames, _help("length in frames of the proportional-fair average")] = 100.0
    average: Annotated[Literal["delivered", "scheduled"], _help("which rate the proportional-fair average uses")] = (
        "delivered"
    )
    segments: Annotated[
        int, Meta(ge=1, le=MAX_SEGMENTS), _help("largest number of line segments in a relay's report")
    ] = 8
    solver: Annotated[Literal["exact", "subgradient"], _help("method for Subproblems 1 and 2")] = "exact"
    buffer_frames: Annotated[
        Frames, _help("size of a relay's buffer for a user, in frames at that user's average rate")
    ] = 20.0
    options: Annotated[
        Options, Meta(title="a table of numbers, text and booleans"), _help("a plug-in's own settings, as view.options")
    ] = Options()


class Outage(Struct, frozen=True, forbid_unknown_fields=True):
    relay: Annotated[int, Meta(ge=1, le=MAX_RELAYS)]
    start: Frame
    stop: Frame


class Faults(Struct, frozen=True):
    report_loss: Annotated[Probability, _help("probability that a relay's report is lost")] = 0.0
    grant_loss: Annotated[Probability, _help("probability that a grant is lost")] = 0.0
    outages: Annotated[
        tuple[Outage, ...],
        Meta(title="a list such as [{relay = 3, start = 100, stop = 200}]"),
        _help("relays that are down from frame start until just before stop"),
    ] = ()


TABLES: dict[str, type[Struct]] = {
    "run": Run,
    "cell": Cell,
    "radio": Radio,
    "primary": Primary,
    "traffic": Traffic,
    "mobility": Mobility,
    "scheduler": Scheduler,
    "control": Control,
    "faults": Faults,
}
