"""The records of trace.msgpack: every input, decision and outcome, in plain lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_oracle.core import OracleCore
from channel_oracle.results.record import FrameRecord
from channel_oracle.scenario.file import saved_tables
from common.arrays import Bools, Ints
from common.scheduling.observer import Observer
from common.version import RESULT_FORMAT


class Tracer:
    """Arrays are split by cluster. Cluster 0 always starts with the relays, as zeros if they are not used."""

    def __init__(self, core: OracleCore) -> None:
        self._core, self._drop, self._relays = core, core.drop, core.scenario.cell.relays
        welcomes = list(core.welcomes.values())[: core.drop.backhauls + 1]
        self._observers = [Observer(agent, welcome) for agent, welcome in enumerate(welcomes)]

    def _clusters(self, cluster: Ints, served: Bools, arrays: dict[str, NDArray[Any]]) -> list[dict[str, Any]]:
        """Split each array's last axis, which is [link]. The array `user_ids` is added."""
        relays, unused = self._relays, self._relays - self._drop.backhauls
        owner = np.concatenate([np.zeros(relays, np.int64), np.where(served, cluster, -1)])
        members = [np.flatnonzero(owner == each) for each in range(relays + 1)]
        user_ids = np.concatenate([-1 - np.arange(relays), np.arange(len(cluster))])
        clusters: list[dict[str, Any]] = [{"user_ids": user_ids[own].tolist()} for own in members]
        for key, array in arrays.items():
            if unused:
                array = np.concatenate([np.zeros((*array.shape[:-1], unused), array.dtype), array], axis=-1)
            for entry, own in zip(clusters, members, strict=True):
                entry[key] = array.take(own, -1).tolist()
        return clusters

    def header(self) -> dict[str, Any]:
        """Call it before the first frame opens."""
        core, drop, topology = self._core, self._drop, self._core.topology
        primaries = [
            {"name": each.name, "subchannel": each.subchannel, "activity": each.activity, "gain": gain}
            for each, gain in zip(drop.primaries, topology.primary_gain.T.tolist(), strict=True)
        ]
        return {
            "format": RESULT_FORMAT,
            "scenario": saved_tables(core.scenario),
            "buffers": core.scheme.buffers,
            "power_bs": drop.power_bs,
            "power_rs": drop.power_rs,
            "interference_limit": drop.interference_limit,
            "primary_gain": drop.primary_gain,
            "clusters": self._clusters(topology.cluster, topology.served, {"gain": topology.gain}),
            "primaries": primaries,
        }

    def frame(self, record: FrameRecord) -> dict[str, Any]:
        start, outcome = record.start, record.outcome
        places, spectrum, is_located = start.places, start.channel.spectrum, bool(self._drop.primaries)
        weight = np.zeros(len(places.gain))
        for agent, (observer, observation) in enumerate(zip(self._observers, record.observations, strict=True)):
            if agent not in record.status.down:
                weight[start.link_map.links[agent]] = observer.observe(observation).weight
        arrays = {
            "weight": weight,
            "sensed": spectrum.sensed,
            "estimate": start.channel.estimate,
            "fading": start.channel.fading,
            **dict(zip(("share", "power", "rate", "partition"), outcome.decisions, strict=True)),
            "decoded": outcome.arrived,
            "backlog": start.backlog,
            "wait_ms": start.wait_ms,
            "held": start.held,
            "buffer_size": start.buffer_size,
            "gain": places.gain if self._core.topology.changes else None,
            "csit_error": places.csit_error,
            "primary_snr": places.primary_snr.T if is_located else None,
            "clear": spectrum.clear if is_located else None,
        }
        given = {key: array for key, array in arrays.items() if array is not None}
        clusters = self._clusters(places.cluster, places.served, given)
        del clusters[0]["partition"]
        for cluster, idle in zip(clusters, spectrum.idle.tolist(), strict=True):
            cluster["idle"] = idle
        priors = [column for each in record.observations if each.prior is not None for column in each.prior.T]
        for cluster, prior in zip(clusters, priors, strict=False):
            cluster["prior"] = prior.tolist()
        for cluster, observation in zip(clusters, record.observations, strict=False):
            if observation.joint_prior is not None:
                cluster["joint_prior"] = observation.joint_prior.tolist()
        for agent, belief in outcome.beliefs.items():
            clusters[agent]["belief"] = belief.tolist()
        optional = {
            "arrivals": None
            if record.arrivals is None
            else [[*map(int, row[:3]), row[3]] for row in record.arrivals.tolist()],
            "air_time": start.air_time,
            "primaries": np.flatnonzero(spectrum.on).tolist() if is_located else None,
        }
        return {"frame": record.frame, "clusters": clusters} | {k: v for k, v in optional.items() if v is not None}
