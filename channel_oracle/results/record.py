"""What is kept of one finished frame."""

from dataclasses import dataclass

from channel_oracle.air.decoding import DELIVERED, NO_RECEIVER, OUTAGE, PRIMARY_USER
from channel_oracle.air.medium import Air
from channel_oracle.attendance import Attendance
from channel_oracle.truth.geometry import Drop
from common.arrays import Floats

LOSS_REASONS = ("outage", "primary_user", "lost_message", "late", "node_down")


@dataclass(slots=True, eq=False)
class FrameRecord:
    """Bits are in bit/s/Hz of one subchannel for one frame. Losses are listed in the order of LOSS_REASONS."""

    frame: int
    air: Air  # good only until the next frame opens
    attendance: Attendance
    goodput: Floats  # [mobile]
    sum_log_average: float  # Σ ln R̃ after this frame
    goodput_inner: float
    goodput_outer: float
    packets_delivered: int
    loss_counts: list[int]
    loss_bits: list[float]
    bits_relayed: float  # decoded at the relays
    bits_dropped: float  # of those, left over after phase two


def record_frame(frame: int, drop: Drop, air: Air, attendance: Attendance, sum_log_average: float) -> FrameRecord:
    """Account for every bit of a settled frame. A relay that stayed silent wastes what it decoded."""
    got, first_outer = air.delivered.tolist(), int(drop.bounds[1])
    packets, bits = air.packets_by_fate.tolist(), air.bits_by_fate.tolist()
    blamed = attendance.blame()
    lost, late, down = (sum(got[relay - 1] for relay in sorted(agents) if relay) for _, agents in blamed)
    relayed = sum(got[: drop.backhauls])
    forwarded = sum(air.sent[first_outer:].tolist()) if drop.uses_relays else 0.0
    return FrameRecord(
        frame=frame,
        air=air,
        attendance=attendance,
        goodput=air.delivered[drop.backhauls :],
        sum_log_average=sum_log_average,
        goodput_inner=sum(got[drop.backhauls : first_outer]),
        goodput_outer=sum(got[first_outer:]),
        packets_delivered=packets[DELIVERED],
        loss_counts=[packets[OUTAGE], packets[PRIMARY_USER], *(count for count, _ in blamed)],
        loss_bits=[bits[OUTAGE], bits[PRIMARY_USER], lost, late, down + bits[NO_RECEIVER]],
        bits_relayed=relayed,
        bits_dropped=max(relayed - forwarded - lost - late - down, 0.0),
    )
