"""The figures of the queues: what became of the packets, and how long they took."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from channel_oracle.mobiles.queues import Queue

FATES = ("offered", "delivered", "dropped", "expired", "queued")
COUNTS = tuple(f"traffic_{fate}" for fate in FATES)
DELAYS = ("delay_mean_ms", "delay_p50_ms", "delay_p99_ms")
_DISTRIBUTION_BITS = 5  # the summary's delays are exact up to 2^5 frames, and keep that many leading bits beyond
_LONG_QUEUE_PACKETS, _LONG_QUEUE_SHARE = (
    20,
    0.1,
)  # of those offered. By Little's law, delay is then that share of the run


def _pooled_delays(queues: Collection[Queue]) -> Counter[int]:
    delays: Counter[int] = Counter()
    for queue in queues:
        delays.update(queue.delays)
    return delays


def traffic_figures(queues: Collection[Queue], frame_ms: float) -> dict[str, Any]:
    """Over these queues together. A percentile is the least delay that so many timed packets kept within."""
    counts = {name: sum(getattr(queue, fate) for queue in queues) for name, fate in zip(COUNTS, FATES, strict=True)}
    pooled = _pooled_delays(queues)
    if not (timed := pooled.total()):
        return {**counts, **dict.fromkeys(DELAYS)}
    delays, packets = np.array(sorted(pooled.items()), float).T
    median, tail = delays[np.searchsorted(100 * np.cumsum(packets), [50 * timed, 99 * timed])].tolist()
    mean = sum(queue.timed_delay_frames for queue in queues) / timed
    return {**counts, **{name: frames * frame_ms for name, frames in zip(DELAYS, (mean, median, tail), strict=True)}}


def delay_distribution(queues: Collection[Queue]) -> dict[str, int]:
    """How many packets were delivered after each number of frames, or up to the next that could be listed."""
    coarse: Counter[int] = Counter()
    for frames, packets in _pooled_delays(queues).items():
        shift = max(frames.bit_length() - _DISTRIBUTION_BITS, 0)
        coarse[frames >> shift << shift] += packets
    return {str(frames): coarse[frames] for frames in sorted(coarse)}


def queue_warnings(queues: Collection[Queue]) -> Iterator[str]:
    growing = sum(queue.queued >= max(_LONG_QUEUE_PACKETS, _LONG_QUEUE_SHARE * queue.offered) for queue in queues)
    if growing:
        yield (
            f"the queues of {growing} of the users still hold over {_LONG_QUEUE_SHARE:.0%} of their packets. They are "
            "overloaded or the run is too short, and the delay figures depend on the run's length"
        )


def traffic_columns(queues: dict[int, Queue], users: int, frame_ms: float) -> dict[str, Any]:
    """The columns of users.csv. A delay is NaN for a user with no packet delivered."""
    columns = {name: np.zeros(users, np.int64) for name in COUNTS} | {name: np.full(users, math.nan) for name in DELAYS}
    for user, queue in queues.items():
        for name, figure in traffic_figures([queue], frame_ms).items():
            columns[name][user] = math.nan if figure is None else figure
    return columns
