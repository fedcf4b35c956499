"""The state of the whole cell when a frame opens."""

import operator

from msgspec import Struct

from channel_oracle.link_map import LinkMap
from channel_oracle.truth.channel import Channel
from channel_oracle.truth.topology import Topology
from common.arrays import Bools, Floats, Ints


class Places(Struct, frozen=True):
    """The arrays of `Topology` in one frame."""

    cluster: Ints
    present: Bools
    served: Bools
    position_m: Floats
    gain: Floats
    csit_error: Floats | None
    primary_gain: Floats
    primary_snr: Floats


_read_places = operator.attrgetter(*Places.__struct_fields__)


def places_of(topology: Topology) -> Places:
    return Places(*_read_places(topology))


class FrameStart(Struct, frozen=True):
    """The arrays are [link], and are never changed."""

    frame: int
    channel: Channel
    link_map: LinkMap
    places: Places
    air_time: float | None  # the share of the frame that is left for data; None if nothing else ever takes any
    acknowledged: Floats
    average: Floats
    backlog: Floats | None  # this and the next are None without traffic
    wait_ms: Floats | None
    held: Floats | None  # this and the next are None without buffers
    buffer_size: Floats | None
