"""Reads one frame of a trace, and computes what each station knew. It uses none of the nodes' arithmetic."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from cogrelay.schemes.table import rules_of
from cogrelay.verification import located
from common.arrays import Floats

_NEARLY_NORMAL = 1e7  # From this non-centrality on, SciPy's series is too slow and the normal law is exact enough.
_BY_LINK = ("sensed", "estimate", "fading", "share", "power", "rate", "decoded", "gain", "error", "clear")

Cluster = dict[str, Floats]


def clusters_of(record: dict[str, Any]) -> list[Cluster]:
    """Each cluster's arrays. What a trace of format 1 or 2 lacks is added: `user_ids`, and the frame's `air_time`."""
    clusters = [{key: np.array(value, float) for key, value in each.items()} for each in record["clusters"]]
    relays, sizes = len(clusters) - 1, [len(cluster["weight"]) for cluster in clusters]
    in_order = np.concatenate([-1.0 - np.arange(relays), np.arange(sum(sizes) - relays)])
    for cluster, user_ids in zip(clusters, np.split(in_order, np.cumsum(sizes)[:-1]), strict=True):
        cluster.setdefault("user_ids", user_ids)
        cluster["air_time"] = np.array(record.get("air_time", 1.0))
    return clusters


def activity_in(primary: dict[str, Any], cluster: int) -> float:
    return float(primary.get("relay_activity", primary["activity"]) if cluster else primary["activity"])


def busy_probability(primary: dict[str, Any], cluster: int, sensed: Floats, remembered: Floats | None = None) -> Floats:
    """1 - β [subchannel] from the sensing bits [subchannel, user], and with memory from the prior [subchannel]."""
    prior = activity_in(primary, cluster) if remembered is None else remembered
    free = sensed.sum(axis=1)
    if_busy, if_idle = (
        special.xlogy(sensed.shape[1] - free, alarm) + special.xlogy(free, 1 - alarm)
        for alarm in (primary["detection"], primary["false_alarm"])
    )
    with np.errstate(invalid="ignore"):
        odds = if_busy - if_idle + special.logit(prior)
        busy: Floats = special.expit(np.where(np.isnan(odds), if_busy - if_idle, odds))
    return busy


def safe_fading(radio: dict[str, Any], estimate: Floats, error: Floats | None = None) -> Floats:
    """The ε-quantile of |H|² given |Ĥ|². `error` is each estimate's error variance, if it is not `csit_error`."""
    half = np.broadcast_to(radio["csit_error"] if error is None else error, estimate.shape) / 2
    centrality = np.divide(estimate, half, out=np.zeros(estimate.shape), where=half > 0)
    far = centrality > _NEARLY_NORMAL
    exact = special.chndtrix(radio["outage"], 2, np.where(far, 0.0, centrality))
    quantile = np.where(far, (np.sqrt(centrality + 1.0) + special.ndtri(radio["outage"])) ** 2, exact)
    return np.where(half > 0, half * quantile, estimate)


def capacity(efficiency: float, share: Floats, power: Floats, gain: Floats) -> Floats:
    rate: Floats = efficiency * share * np.log1p(power * gain / np.maximum(share, 1e-100)) / np.log(2)
    return rate


def _add_cluster_beliefs(header: dict[str, Any], clusters: list[Cluster], *, with_relays: bool) -> None:
    """The paper's model. Without relays, a packet to an outer user needs its subchannel idle in every cluster."""
    for index, cluster in enumerate(clusters):
        sensors = cluster["sensed"][:, 0 if with_relays or index else len(clusters) - 1 :]
        cluster["posterior"] = busy_probability(header["scenario"]["primary"], index, sensors, cluster.get("prior"))
    any_busy, all_idle = np.zeros(1), np.ones(1)
    for cluster in clusters:
        any_busy, all_idle = any_busy + (1 - any_busy) * cluster["posterior"], all_idle * cluster["idle"]
    for index, cluster in enumerate(clusters):
        busy, idle = (cluster["posterior"], cluster["idle"]) if with_relays or not index else (any_busy, all_idle)
        everyone = np.ones(cluster["rate"].shape)
        cluster["busy"], cluster["clear"] = everyone * cluster.get("belief", busy[:, None]), everyone * idle[:, None]
        cluster["leak"] = cluster["busy"] * header["primary_gain"]


def _add_located_beliefs(header: dict[str, Any], station: int, links: Cluster, own: Cluster, sensors: slice) -> None:
    """`links` are all that the station serves, and `own` is its cluster, which holds its prior and its belief."""
    snr, gain = links["primary_snr"], np.array([each["gain"][station] for each in header["primaries"]])
    beliefs = list(located.bayes_beliefs(header, links["sensed"][:, sensors], snr[:, sensors], own.get("joint_prior")))
    states = max(len(belief.chance) for belief in beliefs)
    own["posterior"] = np.array([np.pad(belief.chance, (0, states - len(belief.chance))) for belief in beliefs])
    least = 1 - located.TABLE_ERROR
    if "belief" in own:
        beliefs, least = located.declared_beliefs(header, own["belief"]), 1.0
    in_reach = gain * header["power_rs" if station else "power_bs"] > header["interference_limit"]
    collides = (10 ** (header["scenario"]["primary"]["blocking_db"] / 10) < snr.T) | in_reach  # [user, primary]
    links["busy"] = least * np.array([belief.any_on(collides) for belief in beliefs])
    most_exposed = [(gain * (belief.chance @ belief.on)).max() for belief in beliefs]
    links["leak"] = least * np.ones(links["rate"].shape) * np.array(most_exposed)[:, None]


def transmitters(header: dict[str, Any], clusters: list[Cluster]) -> Iterator[tuple[Cluster, float, float]]:
    """Each transmitter's arrays, its g in this frame, and its power budget.

    These arrays [subchannel, user] are added: `gain` (l/Γ), `error` (the estimate's variance), `busy` (the chance of
    meeting a primary user), `leak` (the expected interference per unit of power) and `clear` (the true state).
    Each cluster also gets its `posterior`, which is the result of Bayes' rule even if the station declared a belief.
    """
    scenario, is_located = header["scenario"], bool(header.get("primaries"))
    with_relays = rules_of(scenario["scheduler"]["scheme"]).uses_relays
    coding_gap = 10 ** (scenario["radio"].get("coding_gap_db", 0) / 10)
    for cluster, at_start in zip(clusters, header["clusters"], strict=True):
        everyone = np.ones(cluster["rate"].shape)
        cluster["gain"] = everyone * cluster.get("gain", at_start["gain"]) / coding_gap
        cluster["error"] = everyone * cluster.get("csit_error", scenario["radio"]["csit_error"])
    if not is_located:
        _add_cluster_beliefs(header, clusters, with_relays=with_relays)
    stations = clusters
    if not with_relays:
        keys = (*_BY_LINK, *(["primary_snr"] if is_located else ["busy", "leak"]))
        stations = [{key: np.hstack([cluster[key] for cluster in clusters]) for key in keys}]
    for index, links in enumerate(stations):
        if is_located:
            sensors = slice(0 if with_relays else len(clusters) - 1, None)
            _add_located_beliefs(header, index, links, clusters[index], sensors)
        efficiency = (0.25 if index else 0.5) if with_relays else 1.0
        yield links, efficiency * float(clusters[0]["air_time"]), header["power_rs" if index else "power_bs"]


def decoded_for(clusters: list[Cluster], relay: int) -> Floats:
    """The bits that the relay decoded in this frame for each of its users."""
    bits: Floats = (clusters[0]["rate"] * clusters[0]["decoded"])[:, relay - 1] @ clusters[relay]["partition"]
    return bits
