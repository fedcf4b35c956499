"""Problem 1 as the vectors and sparse matrices of a convex program."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cogrelay.schemes.frame_state import ClusterState, FrameState
from common.arrays import Bools, Floats, Ints

_NEGLIGIBLE = 1e-8  # links that together are worth this share of the best one are left out


@dataclass(frozen=True, eq=False)
class Program:
    """Problem 1 over flat lists of links and portions.

    A link is a (subchannel, user) pair of the BS, or of a relay in one decoding outcome; the BS's come first.
    A portion is one user's part of one packet to a relay. Each variable is a fraction of its own unit, which is
    the largest value that could be useful. So the coefficients stay near 1, however much weights and gains differ.
    """

    bs_links: Bools  # [subchannel, user of cluster 0]: which pairs are links
    portions: Bools  # [subchannel, outer user]: which pairs are portions
    value_unit: float
    left_out: float  # the most that the omitted links could add
    worth: Floats  # [link]: the objective's coefficients
    snr: Floats  # [link]: with one unit of power on the whole subchannel
    power_unit: Floats  # [link]
    rate_unit: Floats  # [link]
    nats: Floats  # [link]: the rate unit as a value of α·ln(1 + pφ/α)
    max_nats: float  # the highest modulation's limit on ln(1 + pφ/α); infinite if there is none
    bits_unit: Floats  # [portion]
    band: Ints  # [link]: links of one band compete for the same subchannel
    band_rows: sparse.csr_array  # @ share ≤ 1, and @ power ≤ 1 (the interference limit)
    budget_rows: sparse.csr_array  # @ power ≤ 1
    backlog_rows: sparse.csr_array  # @ rate ≤ 1: a user is sent no more than its queue holds
    packed: sparse.csr_array  # packed @ bits = packets @ rate: a packet holds its portions
    packets: sparse.csr_array
    sent: sparse.csr_array  # sent @ rate ≤ decoded @ bits: a relay sends what it decoded
    decoded: sparse.csr_array


def build_program(frame: FrameState) -> Program:
    bs, relays = frame.clusters[0], frame.clusters[1:]
    subchannels = len(bs.leak)
    relay_of = np.repeat(np.arange(len(relays)), [len(relay.weight) for relay in relays])  # [outer user]

    # Each is a stack of [subchannel, user] arrays; the relays' users stand side by side.
    bs_terms = _link_terms(frame, bs)
    relay_terms = [_link_terms(frame, relay) for relay in relays]
    bs_value, bs_power, bs_snr, bs_top = bs_terms
    value, power, snr, top = np.concatenate([bs_terms[:, :, :0], *relay_terms], axis=2)

    outcomes = (np.arange(1, 2**subchannels)[:, None] >> np.arange(subchannels)) & 1  # [outcome, subchannel]
    arrival = (1 - frame.outage) * bs.idle_probability[:, relay_of]  # at the user's relay, [subchannel, outer user]
    probability = np.where(outcomes[:, :, None], arrival, 1 - arrival).prod(axis=1)  # [outcome, outer user]
    backlog = np.concatenate([np.zeros(0), *(relay.backlog for relay in relays)])
    budget, efficiency = np.array([(each.power_budget, each.efficiency) for each in frame.clusters])[1 + relay_of].T

    bits_unit = np.minimum(bs_top[:, relay_of], np.minimum((top * (value > 0)).sum(axis=0), backlog)) * (arrival > 0)
    supply = outcomes @ bits_unit  # [outcome, outer user]
    rate_unit = np.minimum(top, supply[:, None, :])  # [outcome, subchannel, outer user]
    worth = probability[:, None, :] * value * rate_unit
    bs_worth = bs_value * bs_top

    value_unit = float(max(worth.max(initial=0), bs_worth.max(initial=0))) or 1.0
    floor = _NEGLIGIBLE * value_unit / max(worth.size + bs_worth.size, 1)
    links, direct = worth > floor, bs_worth > floor
    flows = links.any(axis=1)  # [outcome, outer user]
    portions = (outcomes.T @ flows > 0) & (bits_unit > 0)
    wanted = (bits_unit * portions) @ (relay_of[:, None] == np.arange(len(bs.weight)))
    bs_links = direct | (wanted > 0)
    bs_rate_unit = np.where(wanted > 0, np.minimum(bs_top, wanted), bs_top)

    def join(at_bs: Any, at_relays: Any) -> Any:
        """One entry for each link, from arrays that broadcast to the BS's and the relays' pairs."""
        return np.concatenate(
            [np.broadcast_to(at_bs, bs_links.shape)[bs_links], np.broadcast_to(at_relays, links.shape)[links]]
        )

    sender = join(0, 1 + np.arange(len(outcomes))[:, None, None] * len(relays) + relay_of)
    subchannel = np.arange(subchannels)[:, None]
    band = np.unique(sender * subchannels + join(subchannel, subchannel), return_inverse=True)[1]
    power_unit, link_rate_unit = join(bs_power, power), join(bs_rate_unit, rate_unit)
    link_backlog, users = join(bs.backlog, backlog), max(len(bs.weight), len(relay_of))
    queue = sender * users + join(np.arange(len(bs.weight)), np.arange(len(relay_of)))

    packet_number, packet_count = _number(wanted > 0), np.count_nonzero(wanted)
    flow_number, flow_count = _number(flows), np.count_nonzero(flows)
    bs_link_number = _number(bs_links)
    portion_subchannel, portion_user = np.nonzero(portions)
    portion_packet = (portion_subchannel, relay_of[portion_user])
    link_outcome, _, link_user = np.nonzero(links)
    flow_unit = np.minimum(supply, (rate_unit * links).sum(axis=1))
    arrival_outcome, arrived = np.nonzero(outcomes[:, portion_subchannel] * flows[:, portion_user])
    arrival_flow = (arrival_outcome, portion_user[arrived])

    return Program(
        bs_links=bs_links,
        portions=portions,
        value_unit=value_unit,
        left_out=float(worth[~links].sum() + bs_worth[~direct].sum()) / value_unit,
        worth=join(bs_worth, worth) / value_unit,
        snr=join(bs_snr, snr),
        power_unit=power_unit,
        rate_unit=link_rate_unit,
        nats=link_rate_unit * math.log(2) / join(bs.efficiency, efficiency),
        max_nats=(frame.max_bits_per_symbol or math.inf) * math.log(2),
        bits_unit=bits_unit[portions],
        band=band,
        band_rows=_group_rows(band, np.ones(band.size)),
        budget_rows=_group_rows(sender, power_unit / join(bs.power_budget, budget)),
        backlog_rows=_group_rows(queue, link_rate_unit / link_backlog, np.isfinite(link_backlog)),
        packed=_group_rows(packet_number[portion_packet], bits_unit[portions] / bs_rate_unit[portion_packet]),
        packets=sparse.csr_array(
            (np.ones(packet_count), (np.arange(packet_count), bs_link_number[wanted > 0])),
            shape=(packet_count, band.size),
        ),
        sent=sparse.csr_array(
            (
                rate_unit[links] / flow_unit[link_outcome, link_user],
                (flow_number[link_outcome, link_user], np.arange(bs_links.sum(), band.size)),
            ),
            shape=(flow_count, band.size),
        ),
        decoded=sparse.csr_array(
            (bits_unit[portions][arrived] / flow_unit[arrival_flow], (flow_number[arrival_flow], arrived)),
            shape=(flow_count, portion_user.size),
        ),
    )


def _link_terms(frame: FrameState, cluster: ClusterState) -> Floats:
    """Four [subchannel, user] arrays: (1-ε)βw, the most power allowed, its SNR, and the highest useful rate."""
    value = (1 - frame.outage) * cluster.idle_probability * cluster.weight
    leak, budget = np.broadcast_to(cluster.leak[:, None], value.shape), float(cluster.power_budget)
    limited = leak * budget > frame.interference_limit
    power = np.divide(frame.interference_limit, leak, out=np.full(value.shape, budget), where=limited)
    snr = power * cluster.safe_gain
    cap = np.minimum(cluster.backlog, cluster.efficiency * (frame.max_bits_per_symbol or math.inf))
    return np.stack([value, power, snr, np.minimum(cluster.efficiency * np.log1p(snr) / math.log(2), cap)])


def _number(mask: Bools) -> Ints:
    """Give each true entry its position among the true entries."""
    return np.cumsum(mask, dtype=np.int64).reshape(mask.shape) - 1


def _group_rows(group: Ints, coefficient: Floats, included: Bools | None = None) -> sparse.csr_array:
    """A matrix with a row for each group, in order. A row holds the coefficients of its group's included columns."""
    column = np.arange(group.size) if included is None else np.flatnonzero(included)
    names, row = np.unique(group[column], return_inverse=True)
    return sparse.csr_array((coefficient[column], (row, column)), shape=(names.size, group.size))
