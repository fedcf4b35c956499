"""Checks a trace against the model's constraints with NumPy and SciPy, using none of the nodes' arithmetic."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from cogrelay.schemes.table import rules_of
from common.arrays import Floats

SLACK = 1e-6
_NEARLY_NORMAL = 1e7  # the non-centrality from which SciPy's series is too slow, and the normal law exact enough

Cluster = dict[str, Floats]


def clusters_of(record: dict[str, Any]) -> list[Cluster]:
    return [{key: np.array(value, float) for key, value in cluster.items()} for cluster in record["clusters"]]


def busy_probability(primary: dict[str, Any], cluster: int, sensed: Floats) -> Floats:
    """1 - β [subchannel] from the sensing bits [subchannel, user]."""
    prior = primary.get("relay_activity", primary["activity"]) if cluster else primary["activity"]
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
    """Each transmitter's arrays, with `gain`, `busy` and `clear` added, then its g and its power budget."""
    scenario, relays = header["scenario"], len(clusters) - 1
    with_relays = rules_of(scenario["scheduler"]["scheme"]).uses_relays
    for index, cluster in enumerate(clusters):
        sensors = cluster["sensed"][:, 0 if with_relays or index else relays :]
        everyone = np.ones(cluster["rate"].shape)
        cluster["gain"] = everyone * header["clusters"][index]["gain"]
        cluster["busy"] = everyone * busy_probability(scenario["primary"], index, sensors)[:, None]
        cluster["clear"] = everyone * cluster["idle"][:, None]
        if with_relays:
            yield cluster, 0.25 if index else 0.5, header["power_rs" if index else "power_bs"]
        elif index == 0:
            any_busy, all_idle = busy_probability(scenario["primary"], 0, sensors), cluster["idle"]
        else:
            any_busy = any_busy + (1 - any_busy) * busy_probability(scenario["primary"], index, sensors)
            all_idle = all_idle * cluster["idle"]
    if not with_relays:
        for cluster in clusters[1:]:
            cluster["busy"][:], cluster["clear"][:] = any_busy[:, None], all_idle[:, None]
        keys = [key for key, array in clusters[0].items() if array.ndim == 2]
        yield {key: np.hstack([cluster[key] for cluster in clusters]) for key in keys}, 1.0, header["power_bs"]


def capacity(efficiency: float, share: Floats, power: Floats, gain: Floats) -> Floats:
    rate: Floats = efficiency * share * np.log1p(power * gain / np.maximum(share, 1e-100)) / np.log(2)
    return rate


def broken_constraints(header: dict[str, Any], record: dict[str, Any]) -> Iterator[str]:
    """A sentence for each constraint that a node broke in this frame."""
    clusters, scenario = clusters_of(record), header["scenario"]
    for index, (links, efficiency, budget) in enumerate(transmitters(header, clusters)):
        share, power, rate = links["share"], links["power"], links["rate"]
        used = rate > 0
        fading = links["estimate"][used]
        if not rules_of(scenario["scheduler"]["scheme"]).trusts_estimates:
            fading = safe_fading(scenario["radio"], fading)
        amounts = {
            "subchannel": (share.sum(axis=1), 1.0),
            "power": (power.sum(), budget),
            "interference": (
                (power * links["busy"]).sum(axis=1) * header["primary_gain"],
                header["interference_limit"],
            ),
            "outage": (rate[used], capacity(efficiency, share[used], power[used], links["gain"][used] * fading)),
            "sign": (-np.stack([share, power, rate]), 0.0),
        }
        if index:
            decoded = (clusters[0]["rate"] * clusters[0]["decoded"])[:, index - 1]
            amounts["partition"] = (links["partition"].sum(axis=1), 1.0)
            amounts["flow"] = (rate.sum(axis=0), decoded @ links["partition"])
        for name, (amount, bound) in amounts.items():
            if not np.all(amount <= np.multiply(bound, 1 + SLACK)):
                yield f"{f'rs{index}' if index else 'bs'}, frame {record['frame']}: the {name} constraint"
