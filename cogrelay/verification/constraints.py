"""Checks a trace against the model's constraints with NumPy and SciPy, using none of the nodes' arithmetic."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from cogrelay.schemes.table import rules_of
from cogrelay.verification.carried import SLACK, Amounts, carried_over
from cogrelay.verification.frames import Cluster, capacity, clusters_of, decoded_for, safe_fading, transmitters


def _papers_constraints(header: dict[str, Any], links: Cluster, efficiency: float, budget: float) -> Amounts:
    scenario, share, power, rate = header["scenario"], links["share"], links["power"], links["rate"]
    used = rate > 0
    fading = links["estimate"][used]
    if not rules_of(scenario["scheduler"]["scheme"]).trusts_estimates:
        fading = safe_fading(scenario["radio"], fading, links["error"][used])
    yield "subchannel", share.sum(axis=1), 1.0
    yield "power", power.sum(), budget
    yield "interference", (power * links["leak"]).sum(axis=1), header["interference_limit"]
    yield "outage", rate[used], capacity(efficiency, share[used], power[used], links["gain"][used] * fading)
    yield "sign", -np.stack([share, power, rate]), 0.0


def _optional_constraints(scenario: dict[str, Any], links: Cluster, efficiency: float) -> Amounts:
    yield "collision", links["busy"][links["power"] > 0], scenario["primary"].get("max_collision", 1.0) + 1e-15
    if most_bits := scenario["radio"].get("max_bits_per_symbol"):
        yield "modulation", links["rate"], efficiency * links["share"] * most_bits
    if subcarriers := scenario["cell"].get("subcarriers"):
        counts = links["share"] * subcarriers / scenario["cell"]["subchannels"]
        yield "subcarrier", np.abs(counts - np.round(counts)), SLACK


def _relay_constraints(scenario: dict[str, Any], clusters: list[Cluster], relay: int) -> Amounts:
    links = clusters[relay]
    must_wait = "held" in links and scenario.get("control", {}).get("forward_next_frame")
    yield "partition", links["partition"].sum(axis=1), 1.0
    yield "flow", links["rate"].sum(axis=0), links.get("held", 0.0) + (0 if must_wait else decoded_for(clusters, relay))


def _estimate_error(scenario: dict[str, Any], cluster: Cluster, *, users_move: bool) -> Amounts:
    """A late estimate must be given the error variance 1 - ρ²(1 - σe²), where ρ = J0(2π·f·delay).

    The trace does not hold the users' speeds. So if users move, theirs is only required to be at least σe².
    """
    radio, is_backhaul = scenario["radio"], cluster["user_ids"] < 0

    def correlation(doppler_hz: float | None) -> float:
        delay_s = radio["csit_delay_frames"] * scenario["run"]["frame_ms"] / 1e3
        return float(not delay_s if doppler_hz is None else special.j0(2 * np.pi * doppler_hz * delay_s))

    doppler_hz, rice_db = radio.get("doppler_hz"), radio.get("backhaul_rice_db")
    of_users = 1.0 if users_move else correlation(doppler_hz)
    rho = np.where(is_backhaul, correlation(radio.get("backhaul_doppler_hz", doppler_hz)), of_users)
    scattered = np.where(is_backhaul, 1.0 if rice_db is None else 1 / (1 + 10 ** (rice_db / 10)), 1.0)
    is_used = ~is_backhaul | rules_of(scenario["scheduler"]["scheme"]).uses_relays  # An unused relay has only zeros.
    yield "estimate error", is_used * scattered * (1 - rho**2 * (1 - radio["csit_error"])), cluster["error"] + SLACK


def _after_sensing(header: dict[str, Any]) -> float:
    """The share of a frame that sensing leaves. It takes air time only if the primary users are located."""
    scenario = header["scenario"]
    return 1 - scenario["primary"]["sensing_ms"] / scenario["run"]["frame_ms"] if header.get("primaries") else 1.0


def most_air_time(header: dict[str, Any], control_bytes: Sequence[float]) -> Iterator[float]:
    """The share of each frame that is left for data, given the control bytes that were sent in each frame."""
    scenario, owed, free = header["scenario"], 0.0, _after_sensing(header)
    symbols = 1e3 * scenario["radio"]["bandwidth_mhz"] * scenario["run"]["frame_ms"]
    bits_per_frame = symbols * scenario.get("control", {}).get("bits_per_symbol", np.inf)
    for sent in control_bytes:
        yield max(free - owed, 0.0)
        owed = max(owed - free, 0.0) + 8 * sent / bits_per_frame


def broken_constraints(
    header: dict[str, Any], record: dict[str, Any], previous: dict[str, Any] | None = None, air_time: float = 1.0
) -> Iterator[str]:
    """A sentence for each constraint that was broken in this frame.

    Some constraints need the `previous` frame. `air_time` is this frame's value from `most_air_time`, if it is known.
    """
    scenario, clusters = header["scenario"], clusters_of(record)
    most_air = min(air_time, _after_sensing(header)) + SLACK
    found: list[tuple[int, str, Any, Any]] = [(0, "air time", clusters[0]["air_time"], most_air)]
    for index, (links, efficiency, budget) in enumerate(transmitters(header, clusters)):
        amounts = [
            *_papers_constraints(header, links, efficiency, budget),
            *_optional_constraints(scenario, links, efficiency),
            *(_relay_constraints(scenario, clusters, index) if index else ()),
        ]
        found += [(index, name, amount, limit) for name, amount, limit in amounts]
    if scenario["radio"].get("csit_delay_frames") or "csit_error" in clusters[0]:
        users_move = "gain" in record["clusters"][0]
        for index, cluster in enumerate(clusters):
            found += [(index, *amount) for amount in _estimate_error(scenario, cluster, users_move=users_move)]
    if clusters[0].keys() & {"prior", "joint_prior", "held", "backlog"} and (previous or record["frame"] == 0):
        earlier = clusters_of(previous) if previous else None
        if earlier and scenario["primary"].get("memory"):
            list(transmitters(header, earlier))  # This adds each cluster's posterior.
        found += carried_over(header, record, clusters, earlier)
    for index, name, amount, bound in found:
        if not np.all(amount <= np.multiply(bound, 1 + SLACK)):
            yield f"{f'rs{index}' if index else 'bs'}, frame {record['frame']}: the {name} constraint"
