"""The figures of the queues: what became of the packets, and how long they took."""

import math
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from channel_oracle.mobiles.queues import Queue

FATES = ("offered", "delivered", "dropped", "expired", "queued")
COUNTS = tuple(f"traffic_{fate}" for fate in FATES)
DELAYS = ("delay_mean_ms", "delay_p50_ms", "delay_p99_ms")
_DISTRIBUTION_BITS = 5  # the summary's delays are exact up to 2^5 frames, and keep that many leading bits beyond


def _pooled_delays(queues: Collection[Queue]) -> Counter[int]:
    delays: Counter[int] = Counter()
    for queue in queues:
        delays.update(queue.delays)
    return delays


def traffic_figures(queues: Collection[Queue], frame_ms: float) -> dict[str, Any]:
    """Over these queues together. A percentile is the least delay that so many delivered packets kept within."""
    counts = {name: sum(getattr(queue, fate) for queue in queues) for name, fate in zip(COUNTS, FATES, strict=True)}
    if not (delivered := counts["traffic_delivered"]):
        return {**counts, **dict.fromkeys(DELAYS)}
    delays, packets = np.array(sorted(_pooled_delays(queues).items()), float).T
    median, tail = delays[np.searchsorted(100 * np.cumsum(packets), [50 * delivered, 99 * delivered])].tolist()
    mean = sum(queue.delay_frames for queue in queues) / delivered
    return {**counts, **{name: frames * frame_ms for name, frames in zip(DELAYS, (mean, median, tail), strict=True)}}


def delay_distribution(queues: Collection[Queue]) -> dict[str, int]:
    """How many packets were delivered after each number of frames, or up to the next that could be listed."""
    coarse: Counter[int] = Counter()
    for frames, packets in _pooled_delays(queues).items():
        shift = max(frames.bit_length() - _DISTRIBUTION_BITS, 0)
        coarse[frames >> shift << shift] += packets
    return {str(frames): coarse[frames] for frames in sorted(coarse)}


def traffic_columns(queues: dict[int, Queue], users: int, frame_ms: float) -> dict[str, Any]:
    """The columns of users.csv. A delay is NaN for a user with no packet delivered."""
    columns = {name: np.zeros(users, np.int64) for name in COUNTS} | {name: np.full(users, math.nan) for name in DELAYS}
    for user, queue in queues.items():
        for name, figure in traffic_figures([queue], frame_ms).items():
            columns[name][user] = math.nan if figure is None else figure
    return columns
