"""What is kept of one finished frame."""

import itertools
from dataclasses import dataclass

from channel_oracle.air.buffers import RelayBuffers
from channel_oracle.air.decoding import DELIVERED, NO_RECEIVER, OUTAGE, PRIMARY_USER
from channel_oracle.air.medium import Air
from channel_oracle.attendance import Attendance
from channel_oracle.mobiles.mobiles import Mobiles
from channel_oracle.truth.geometry import Drop
from common.arrays import Floats
from common.protocol.messages import Observation

LOSS_REASONS = ("outage", "primary_user", "lost_message", "late", "node_down")


@dataclass(slots=True, eq=False)
class FrameRecord:
    """Bits are in bit/s/Hz of one subchannel for one frame. Losses are listed in the order of LOSS_REASONS."""

    frame: int
    observed: Observation  # what all the agents together were shown
    air: Air  # this and the next are good only until the next frame opens
    mobiles: Mobiles
    attendance: Attendance
    goodput: Floats  # [mobile]
    goodput_by_cluster: list[float]
    goodput_outer: float
    packets_delivered: int
    loss_counts: list[int]
    loss_bits: list[float]
    bits_relayed: float  # decoded at the relays
    bits_dropped: float  # at the relays, as left over after phase two or with no room in a buffer
    bits_buffered: float  # by how much the relays' buffers grew
    bits_padding: float  # delivered beyond a user's backlog


def record_frame(
    observed: Observation, drop: Drop, air: Air, attendance: Attendance, mobiles: Mobiles, buffers: RelayBuffers | None
) -> FrameRecord:
    """Account for every bit of a settled frame. A relay that stayed silent wastes what it decoded."""
    goodput, backhauls = mobiles.averages.acknowledged, drop.backhauls
    got, bounds = goodput.tolist(), [backhauls, *drop.bounds[1:].tolist()]
    packets, bits = air.packets_by_fate.tolist(), air.bits_by_fate.tolist()
    blamed = attendance.blame()
    lost, late, down = (
        sum([got[relay - 1] for relay in sorted(agents) if relay]) if agents else 0 for _, agents in blamed
    )
    relayed, buffered = sum(got[:backhauls]), buffers.growth if buffers else 0.0
    down += buffers.lost if buffers else 0
    gone = sum((air.delivered if buffers else air.sent)[bounds[1] :].tolist()) if drop.uses_relays else 0.0
    return FrameRecord(
        frame=observed.frame,
        observed=observed,
        air=air,
        mobiles=mobiles,
        attendance=attendance,
        goodput=goodput[backhauls:],
        goodput_by_cluster=[sum(got[start:stop]) for start, stop in itertools.pairwise(bounds)],
        goodput_outer=sum(got[bounds[1] :]),
        packets_delivered=packets[DELIVERED],
        loss_counts=[packets[OUTAGE], packets[PRIMARY_USER], *(count for count, _ in blamed)],
        loss_bits=[bits[OUTAGE], bits[PRIMARY_USER], lost, late, down + bits[NO_RECEIVER]],
        bits_relayed=relayed,
        bits_dropped=max(relayed - gone - lost - late - down - buffered, 0.0),
        bits_buffered=buffered,
        bits_padding=float((air.delivered - goodput).sum()) if mobiles.queues else 0.0,
    )
