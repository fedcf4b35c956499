"""What is kept of one finished frame."""

from dataclasses import dataclass

from channel_oracle.air import Air
from common.arrays import Floats

LOSS_REASONS = ("outage", "primary_user", "lost_message", "late", "node_down")


@dataclass(slots=True, eq=False)
class FrameRecord:
    """Bits are in bit/s/Hz of one subchannel for one frame. Losses are listed in the order of LOSS_REASONS."""

    frame: int
    air: Air  # with `goodput`, good only until the next frame opens
    absent: set[int]  # agents: 0 is the BS
    goodput: Floats  # [mobile]
    sum_log_average: float  # Σ ln R̃ after this frame
    goodput_inner: float
    goodput_outer: float
    packets_delivered: int
    loss_counts: list[int]
    loss_bits: list[float]
    bits_relayed: float  # decoded at the relays
    bits_dropped: float  # of those, left over after phase two
    collisions: int
    interference_peak: float
    report_bytes: int
    grant_bytes: int
