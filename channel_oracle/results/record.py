"""The record of one finished frame."""

import numpy as np
from msgspec import Struct

from channel_oracle.air.buffers import BufferChange
from channel_oracle.air.decoding import DELIVERED, NO_RECEIVER, OUTAGE, PRIMARY_USER
from channel_oracle.air.medium import Outcome
from channel_oracle.frame_start import FrameStart
from channel_oracle.frame_status import FrameStatus
from channel_oracle.mobiles.mobiles import Mobiles
from channel_oracle.truth.arrivals import Batches
from channel_oracle.truth.topology import Handover
from common.arrays import Floats
from common.protocol.messages import Observation

LOSS_REASONS = ("outage", "primary_user", "lost_message", "late", "node_down")


class FrameRecord(Struct, frozen=True):
    """Later frames do not change a record. Bits are in bit/s/Hz of one subchannel for one frame."""

    frame: int
    start: FrameStart
    observations: list[Observation]  # by agent
    outcome: Outcome
    status: FrameStatus
    handovers: list[Handover]
    arrivals: Batches | None  # None without traffic
    control_share: float  # of this frame's air time
    goodput: Floats  # [user]
    goodput_by_cluster: list[float]
    goodput_outer: float
    queued_by_cluster: list[int]  # packets; empty without traffic
    sum_log_average: float
    packets_delivered: int
    loss_counts: list[int]  # this and the next are in the order of LOSS_REASONS
    loss_bits: list[float]
    bits_relayed: float  # decoded at the relays
    bits_dropped: float  # discarded at the relays: left over after phase two, beyond a buffer's size, or at a handover
    bits_buffered: float  # by how much the relays' buffers grew
    bits_padding: float  # delivered beyond a user's backlog


def _queued_by_cluster(mobiles: Mobiles, start: FrameStart) -> list[int]:
    if mobiles.queues is None:
        return []
    by_cluster = np.bincount(start.places.cluster, mobiles.queues.packets("queued"), len(start.link_map.links))
    return list(map(int, by_cluster.tolist()))


def record_frame(
    *,
    start: FrameStart,
    observations: list[Observation],
    outcome: Outcome,
    status: FrameStatus,
    handovers: list[Handover],
    control_share: float,
    mobiles: Mobiles,
    buffers: BufferChange | None,
) -> FrameRecord:
    """Account for every bit of a finished frame. A relay that did not transmit loses what it decoded."""
    link_map, acknowledged = start.link_map, mobiles.averages.acknowledged
    decoded, goodput = acknowledged[: link_map.backhauls].tolist(), acknowledged[link_map.backhauls :]
    by_cluster = np.bincount(start.places.cluster, goodput, len(link_map.links)).tolist()
    packets, bits = outcome.packets_by_fate.tolist(), outcome.bits_by_fate.tolist()
    counts, by_cause = status.losses_by_cause()
    lost, late, down = [
        sum([decoded[relay - 1] for relay in sorted(agents) if relay]) if agents else 0 for agents in by_cause
    ]
    relayed, buffered = sum(decoded), buffers.growth if buffers else 0.0
    down += buffers.lost if buffers else 0
    forwarded = sum((outcome.delivered if buffers else outcome.sent)[link_map.relayed].tolist())
    return FrameRecord(
        frame=start.frame,
        start=start,
        observations=observations,
        outcome=outcome,
        status=status,
        handovers=handovers,
        arrivals=mobiles.batches if mobiles.queues else None,
        control_share=control_share,
        goodput=goodput,
        goodput_by_cluster=by_cluster,
        goodput_outer=sum(by_cluster[1:]),
        queued_by_cluster=_queued_by_cluster(mobiles, start),
        sum_log_average=mobiles.averages.sum_log,
        packets_delivered=packets[DELIVERED],
        loss_counts=[packets[OUTAGE], packets[PRIMARY_USER], *counts],
        loss_bits=[bits[OUTAGE], bits[PRIMARY_USER], lost, late, down + bits[NO_RECEIVER]],
        bits_relayed=relayed,
        bits_dropped=max(relayed - forwarded - lost - late - down - buffered, 0.0),
        bits_buffered=buffered,
        bits_padding=float((outcome.delivered - acknowledged).sum()) if mobiles.queues else 0.0,
    )
