"""The results of the queues: what happened to the packets, and how long they took."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from channel_oracle.mobiles.delays import DelayHistogram, leading_bits
from channel_oracle.mobiles.queues import FATES, Queues
from channel_oracle.scenario.model import Scenario
from common.arrays import Floats, Ints

COUNTS = tuple(f"traffic_{fate}" for fate in FATES)
DELAYS = ("delay_mean_ms", "delay_p50_ms", "delay_p99_ms")
_DISTRIBUTION_BITS = 5  # the summary rounds delays down to this many leading bits, which is by less than 1/16
_LONG_QUEUE_PACKETS = 20
_LONG_QUEUE_SHARE = 0.1  # of the packets offered. By Little's law, the delay is then about that share of the run.


def _delays_ms(delays: DelayHistogram, frame_ms: float) -> dict[str, float | None]:
    if not (packets := int(delays.packets.sum())):
        return dict.fromkeys(DELAYS)
    in_frames = (float(delays.total.sum()) / packets, delays.percentile(50), delays.percentile(99))
    return {name: round(frames * frame_ms, 9) for name, frames in zip(DELAYS, in_frames, strict=True)}


def _distribution(delays: DelayHistogram) -> dict[str, int]:
    """The number of packets by their delay in frames, rounded down. A key is a decimal number, such as "1.0625"."""
    packets: Counter[str] = Counter()
    for frames, count in zip(leading_bits(delays.longest, _DISTRIBUTION_BITS), delays.packets.tolist(), strict=True):
        packets[f"{frames:.15g}"] += count
    return dict(packets)


def _delivered_mbps(queues: Queues, scenario: Scenario, frames: int | Ints) -> Floats:
    """The rate of whole delivered packets [user]."""
    return queues.delivered_bits() / (1e3 * scenario.run.frame_ms * np.maximum(frames, 1))


def traffic_metrics(queues: Queues | None, scenario: Scenario, frames: int) -> dict[str, Any]:
    """The summary's keys about traffic, after this many frames."""
    delays = queues.delays().pooled() if queues else DelayHistogram()
    return {
        **{f"traffic_{fate}": int(queues.packets(fate).sum()) if queues else 0 for fate in FATES},
        "traffic_delivered_mbps": float(_delivered_mbps(queues, scenario, frames).sum()) if queues else None,
        **_delays_ms(delays, scenario.run.frame_ms),
        "delay_distribution": _distribution(delays),
    }


def traffic_columns(queues: Queues | None, scenario: Scenario, frames: int | Ints, users: int) -> dict[str, Any]:
    """The columns of users.csv about traffic. The delays are NaN for a user with no delivered packet.

    `frames` is the number of frames in which each user was present.
    """
    delays_ms = np.full((len(DELAYS), users), np.nan)
    if queues:
        delays = queues.delays()
        for user in np.flatnonzero(queues.packets("delivered")).tolist():
            delays_ms[:, user] = list(_delays_ms(delays.of_user(user), scenario.run.frame_ms).values())
    return {
        **{f"traffic_{fate}": queues.packets(fate) if queues else np.zeros(users, np.int64) for fate in FATES},
        **dict(zip(DELAYS, delays_ms, strict=True)),
        "traffic_delivered_mbps": _delivered_mbps(queues, scenario, frames) if queues else np.zeros(users),
    }


def queue_warnings(queues: Queues | None) -> Iterator[str]:
    if not queues:
        return
    long = np.maximum(_LONG_QUEUE_PACKETS, _LONG_QUEUE_SHARE * queues.packets("offered"))
    if growing := np.count_nonzero(queues.packets("queued") >= long):
        yield (
            f"the queues of {growing} of the users still hold over {_LONG_QUEUE_SHARE:.0%} of their packets. They are "
            "overloaded or the run is too short, and the delay figures depend on the run's length"
        )
