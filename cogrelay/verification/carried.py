"""What a frame takes over from the frame before it: priors, backlogs and buffers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cogrelay.verification import located
from cogrelay.verification.frames import Cluster, activity_in, decoded_for
from common.arrays import Floats

SLACK = 1e-6
_SATURATED = 1e100  # the backlog of a user with no queue

Amounts = Iterator[tuple[str, Any, Any]]  # a constraint's name, the amount that it limits, and the limit


def _delivered(cluster: Cluster) -> Floats:
    delivered: Floats = (cluster["rate"] * cluster["decoded"]).sum(axis=0)
    return delivered


def _for_users(cluster: Cluster, by_id: dict[float, float], default: float) -> Floats:
    return np.array([by_id.get(user, default) for user in cluster["user_ids"]])


def _offered(header: dict[str, Any], record: dict[str, Any]) -> dict[float, float]:
    """The bits that arrived in this frame, in the unit of rates, by user id."""
    scenario = header["scenario"]
    bits_per_rate = (
        1e3 * scenario["radio"]["bandwidth_mhz"] / scenario["cell"]["subchannels"] * scenario["run"]["frame_ms"]
    )
    offered: dict[float, float] = {}
    for user, size_bytes, packets, *_ in record.get("arrivals", ()):
        offered[user] = offered.get(user, 0.0) + 8 * size_bytes * packets / bits_per_rate
    return offered


def _prior(header: dict[str, Any], cluster: Cluster, last: Cluster | None, index: int) -> Amounts:
    primary = header["scenario"]["primary"]
    if "prior" in cluster:
        activity, redrawn = activity_in(primary, index), 1 / primary["coherence_frames"]
        expected = (1 - redrawn) * last["posterior"] + redrawn * activity if last else activity
        yield "memory", np.abs(cluster["prior"] - expected), SLACK
    if "joint_prior" in cluster:
        before = last["posterior"] if last else [belief.chance for belief in located.steady_beliefs(header)]
        expected = [located.next_prior(header, subchannel, chance) for subchannel, chance in enumerate(before)]
        errors = [prior[: len(each)] - each for prior, each in zip(cluster["joint_prior"], expected, strict=True)]
        yield "memory", np.abs(np.concatenate(errors)), located.TABLE_ERROR


def _backlog(cluster: Cluster, earlier: list[Cluster] | None, offered: dict[float, float]) -> Amounts:
    """A user who was not served in the last frame, as during a handover, has no known backlog to compare with."""
    left = np.where(cluster["backlog"] < _SATURATED, 0.0, _SATURATED)
    if earlier:
        by_id: dict[float, float] = {}
        for last in earlier:
            by_id.update(zip(last["user_ids"], np.maximum(last["backlog"] - _delivered(last), 0.0), strict=True))
        left = _for_users(cluster, by_id, np.inf)
    yield "backlog", cluster["backlog"], left + _for_users(cluster, offered, 0.0) + SLACK


def _buffer(cluster: Cluster, earlier: list[Cluster] | None, relay: int) -> Amounts:
    """A relay holds nothing for a user who has just joined it."""
    by_id = {}
    if earlier:
        last = earlier[relay]
        left = last["held"] + decoded_for(earlier, relay) - _delivered(last)
        kept = np.minimum(left, np.maximum(last["buffer_size"], last["held"]))
        by_id = dict(zip(last["user_ids"], kept, strict=True))
    most = np.clip(_for_users(cluster, by_id, 0.0), 0.0, cluster.get("backlog", np.inf))
    yield "buffer", cluster["held"], most + SLACK


def carried_over(
    header: dict[str, Any], record: dict[str, Any], clusters: list[Cluster], earlier: list[Cluster] | None
) -> Iterator[tuple[int, str, Any, Any]]:
    """Each constraint between two frames, with the index of its cluster. `earlier` is None in the first frame."""
    offered = _offered(header, record)
    for index, cluster in enumerate(clusters):
        amounts = list(_prior(header, cluster, earlier[index] if earlier else None, index))
        if "backlog" in cluster:
            amounts += _backlog(cluster, earlier, offered)
        if index and "held" in cluster:
            amounts += _buffer(cluster, earlier, index)
        yield from ((index, *amount) for amount in amounts)
