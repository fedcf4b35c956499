"""Checks a trace against the model's constraints with NumPy and SciPy, using none of the nodes' arithmetic."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from cogrelay.schemes.table import rules_of
from common.arrays import Floats

SLACK = 1e-6
_SATURATED = 1e100  # the backlog of a user with no queue
_NEARLY_NORMAL = 1e7  # the non-centrality from which SciPy's series is too slow, and the normal law exact enough

Cluster = dict[str, Floats]
Amounts = Iterator[tuple[str, Any, Any]]  # a constraint's name, what it bounds, and the bound


def clusters_of(record: dict[str, Any]) -> list[Cluster]:
    return [{key: np.array(value, float) for key, value in cluster.items()} for cluster in record["clusters"]]


def _activity(primary: dict[str, Any], cluster: int) -> float:
    return float(primary.get("relay_activity", primary["activity"]) if cluster else primary["activity"])


def busy_probability(primary: dict[str, Any], cluster: int, sensed: Floats, remembered: Floats | None = None) -> Floats:
    """1 - β [subchannel] from the sensing bits [subchannel, user], and with memory from the prior [subchannel]."""
    prior = _activity(primary, cluster) if remembered is None else remembered
    free = sensed.sum(axis=1)
    if_busy, if_idle = (
        special.xlogy(sensed.shape[1] - free, alarm) + special.xlogy(free, 1 - alarm)
        for alarm in (primary["detection"], primary["false_alarm"])
    )
    with np.errstate(invalid="ignore"):
        odds = if_busy - if_idle + special.logit(prior)
        busy: Floats = special.expit(np.where(np.isnan(odds), if_busy - if_idle, odds))
    return busy


def safe_fading(radio: dict[str, Any], estimate: Floats) -> Floats:
    """The ε-quantile of |H|² given |Ĥ|²."""
    half = radio["csit_error"] / 2
    if half == 0:
        return estimate
    centrality = estimate / half
    far = centrality > _NEARLY_NORMAL
    exact = special.chndtrix(radio["outage"], 2, np.where(far, 0.0, centrality))
    quantile = np.where(far, (np.sqrt(centrality + 1.0) + special.ndtri(radio["outage"])) ** 2, exact)
    return np.asarray(half * quantile)


def transmitters(header: dict[str, Any], clusters: list[Cluster]) -> Iterator[tuple[Cluster, float, float]]:
    """Each transmitter's arrays, with `gain` (l/Γ), `busy` and `clear` added, then its g and its power budget."""
    scenario, relays = header["scenario"], len(clusters) - 1
    with_relays = rules_of(scenario["scheduler"]["scheme"]).uses_relays
    coding_gap = 10 ** (scenario["radio"].get("coding_gap_db", 0) / 10)
    for index, cluster in enumerate(clusters):
        sensors = cluster["sensed"][:, 0 if with_relays or index else relays :]
        everyone = np.ones(cluster["rate"].shape)
        cluster["belief"] = belief = busy_probability(scenario["primary"], index, sensors, cluster.get("prior"))
        cluster["gain"] = everyone * header["clusters"][index]["gain"] / coding_gap
        cluster["busy"] = everyone * belief[:, None]
        cluster["clear"] = everyone * cluster["idle"][:, None]
        if with_relays:
            yield cluster, 0.25 if index else 0.5, header["power_rs" if index else "power_bs"]
        elif index == 0:
            any_busy, all_idle = belief, cluster["idle"]
        else:
            any_busy = any_busy + (1 - any_busy) * belief
            all_idle = all_idle * cluster["idle"]
    if not with_relays:
        for cluster in clusters[1:]:
            cluster["busy"][:], cluster["clear"][:] = any_busy[:, None], all_idle[:, None]
        keys = [key for key, array in clusters[0].items() if array.ndim == 2]
        yield {key: np.hstack([cluster[key] for cluster in clusters]) for key in keys}, 1.0, header["power_bs"]


def capacity(efficiency: float, share: Floats, power: Floats, gain: Floats) -> Floats:
    rate: Floats = efficiency * share * np.log1p(power * gain / np.maximum(share, 1e-100)) / np.log(2)
    return rate


def _decoded_for(clusters: list[Cluster], relay: int) -> Floats:
    """[user] of the relay."""
    bits: Floats = (clusters[0]["rate"] * clusters[0]["decoded"])[:, relay - 1] @ clusters[relay]["partition"]
    return bits


def _papers(header: dict[str, Any], links: Cluster, efficiency: float, budget: float) -> Amounts:
    scenario, share, power, rate = header["scenario"], links["share"], links["power"], links["rate"]
    used = rate > 0
    fading = links["estimate"][used]
    if not rules_of(scenario["scheduler"]["scheme"]).trusts_estimates:
        fading = safe_fading(scenario["radio"], fading)
    yield "subchannel", share.sum(axis=1), 1.0
    yield "power", power.sum(), budget
    yield "interference", (power * links["busy"]).sum(axis=1) * header["primary_gain"], header["interference_limit"]
    yield "outage", rate[used], capacity(efficiency, share[used], power[used], links["gain"][used] * fading)
    yield "sign", -np.stack([share, power, rate]), 0.0


def _chosen(scenario: dict[str, Any], links: Cluster, efficiency: float) -> Amounts:
    yield "collision", links["busy"][links["power"] > 0], scenario["primary"].get("max_collision", 1.0) + 1e-15
    if most_bits := scenario["radio"].get("max_bits_per_symbol"):
        yield "modulation", links["rate"], efficiency * links["share"] * most_bits
    if subcarriers := scenario["cell"].get("subcarriers"):
        counts = links["share"] * subcarriers / scenario["cell"]["subchannels"]
        yield "subcarrier", np.abs(counts - np.round(counts)), SLACK


def _remembered(header: dict[str, Any], clusters: list[Cluster], earlier: list[Cluster] | None, index: int) -> Amounts:
    """What a cluster starts the frame with must follow from the frame before, which is None for the first."""
    primary, cluster = header["scenario"]["primary"], clusters[index]
    if "prior" in cluster:
        activity, redrawn = _activity(primary, index), 1 / primary["coherence_frames"]
        expected = (1 - redrawn) * earlier[index]["belief"] + redrawn * activity if earlier else activity
        yield "memory", np.abs(cluster["prior"] - expected), SLACK
    if "backlog" in cluster:
        left = np.where(cluster["backlog"] < _SATURATED, 0.0, _SATURATED)
        if earlier:
            last = earlier[index]
            left = np.maximum(last["backlog"] - (last["rate"] * last["decoded"]).sum(axis=0), 0.0)
        yield "backlog", cluster["backlog"], left + cluster["offered"] + SLACK
    if index and "held" in cluster:
        most = np.zeros(cluster["held"].shape)
        if earlier:
            last = earlier[index]
            left = last["held"] + _decoded_for(earlier, index) - (last["rate"] * last["decoded"]).sum(axis=0)
            most = np.minimum(left, np.maximum(last["buffer_size"], last["held"]))
        yield "buffer", cluster["held"], np.clip(most, 0.0, cluster.get("backlog", np.inf)) + SLACK


def _add_offered(header: dict[str, Any], record: dict[str, Any], clusters: list[Cluster]) -> None:
    """Give each cluster the bits that arrived for its users in this frame, in the unit of rates."""
    scenario, edges = header["scenario"], np.cumsum([len(cluster["weight"]) for cluster in clusters])
    bits_per_rate = (
        1e3 * scenario["radio"]["bandwidth_mhz"] / scenario["cell"]["subchannels"] * scenario["run"]["frame_ms"]
    )
    offered = np.zeros(edges[-1])
    for user, size_bytes, packets in record["arrivals"]:
        offered[len(clusters) - 1 + user] += 8 * size_bytes * packets / bits_per_rate
    for cluster, part in zip(clusters, np.split(offered, edges[:-1]), strict=True):
        cluster["offered"] = part


def broken_constraints(
    header: dict[str, Any], record: dict[str, Any], previous: dict[str, Any] | None = None
) -> Iterator[str]:
    """A sentence for each constraint that was broken in this frame. Some need the `previous` one."""
    clusters, found = clusters_of(record), []
    for index, (links, efficiency, budget) in enumerate(transmitters(header, clusters)):
        amounts = [*_papers(header, links, efficiency, budget), *_chosen(header["scenario"], links, efficiency)]
        if index:
            amounts.append(("partition", links["partition"].sum(axis=1), 1.0))
            amounts.append(("flow", links["rate"].sum(axis=0), _decoded_for(clusters, index) + links.get("held", 0.0)))
        found += [(index, *amount) for amount in amounts]
    if clusters[0].keys() & {"prior", "held", "backlog"} and (previous or record["frame"] == 0):
        if "arrivals" in record:
            _add_offered(header, record, clusters)
        earlier = clusters_of(previous) if previous else None
        if earlier:
            list(transmitters(header, earlier))  # for each cluster's belief
        found += [
            (index, *each) for index in range(len(clusters)) for each in _remembered(header, clusters, earlier, index)
        ]
    for index, name, amount, bound in found:
        if not np.all(amount <= np.multiply(bound, 1 + SLACK)):
            yield f"{f'rs{index}' if index else 'bs'}, frame {record['frame']}: the {name} constraint"
