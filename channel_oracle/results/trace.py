"""The records of trace.msgpack: every input, decision and outcome, in plain lists."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_oracle.results.record import FrameRecord
from channel_oracle.scenario.file import saved_tables
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import Drop
from common.scheduling.scheme import Declaration
from common.version import RESULT_FORMAT


def _by_cluster(drop: Drop, array: NDArray[Any]) -> list[Any]:
    """Split the last axis. Cluster 0 always starts with the relays, as zeros if the scheme leaves them idle."""
    idle_relays = len(drop.relay_position_m) - drop.backhauls
    if idle_relays:
        array = np.concatenate([np.zeros((*array.shape[:-1], idle_relays), array.dtype), array], axis=-1)
    bounds = [0, *(drop.bounds[1:] + idle_relays).tolist()]
    return [array[..., start:stop].tolist() for start, stop in itertools.pairwise(bounds)]


def trace_header(scenario: Scenario, scheme: Declaration, drop: Drop) -> dict[str, Any]:
    return {
        "format": RESULT_FORMAT,
        "scenario": saved_tables(scenario),
        "buffers": scheme.buffers,
        "power_bs": drop.power_bs,
        "power_rs": drop.power_rs,
        "interference_limit": drop.interference_limit,
        "primary_gain": drop.primary_gain,
        "clusters": [{"gain": gain} for gain in _by_cluster(drop, drop.gain)],
    }


def trace_frame(record: FrameRecord, drop: Drop) -> dict[str, Any]:
    air, weight = record.air, record.air.view.weight.copy()
    for agent in record.attendance.absent:
        weight[slice(*drop.bounds[agent : agent + 2]) if drop.uses_relays else slice(None)] = 0.0
    arrays = {
        "weight": weight,
        "sensed": air.channel.sensed,
        "estimate": air.channel.estimate,
        "fading": air.channel.fading,
        "share": air.share,
        "power": air.power,
        "rate": air.rate,
        "decoded": air.arrived,
        "partition": air.partition,
    }
    observed = record.observed
    chosen = {
        "backlog": observed.backlog,
        "wait_ms": observed.wait_ms,
        "held": observed.held,
        "buffer_size": observed.buffer_size,
    }
    arrays |= {key: array for key, array in chosen.items() if array is not None}
    clusters: list[dict[str, Any]] = [{"idle": idle} for idle in air.channel.idle.tolist()]
    for key, array in arrays.items():
        for cluster, part in zip(clusters, _by_cluster(drop, array), strict=True):
            cluster[key] = part
    del clusters[0]["partition"]
    if observed.prior is not None:
        for cluster, prior in zip(clusters, observed.prior.T.tolist(), strict=True):
            cluster["prior"] = prior
    packets = {"arrivals": record.mobiles.batches} if record.mobiles.queues else {}
    return {"frame": record.frame, "clusters": clusters, **packets}
