"""The centralized optimum of one frame: Problem 1 of Wang, Lau and Cui, over all 2^N decoding outcomes.

The variables are the BS's allocation, the bits for each user in each relay packet, and one phase-two
allocation for each relay and decoding outcome. With rates as variables bounded by capacity, the program is
convex. It shares no code with the agents' solver, so it can judge them.

Clarabel's status is not taken on trust. Its allocation is made feasible, which bounds the optimum from
below, and its multipliers bound it from above. An answer is given only when the two bounds meet.
"""

import importlib
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from common.arrays import Bools, Floats, Ints
from common.errors import InputError, RunError
from common.scheduling.view import View

MAX_SUBCHANNELS = 8
MAX_LINKS = 12_000  # (subchannel, user) pairs at the BS, and at each relay in each decoding outcome
TOLERANCE = 1e-5  # the widest relative gap between `Optimum.value` and `Optimum.upper_bound`

_BS_EFFICIENCY = 1 / 2
_RELAY_EFFICIENCY = 1 / 4
_NEGLIGIBLE = 1e-8  # links that together are worth this share of the best one are left out
_WEAK_SNR = 1e-3  # below this, an exponential cone loses the rate to rounding
# Clarabel stalls when a short step makes it change its scaling strategy, so it is told to persevere.
_PATIENT = {"min_switch_step_length": 1e-3, "min_terminate_step_length": 1e-6}
_TIGHT = {"tol_feas": 1e-11, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}
_ATTEMPTS: tuple[Mapping[str, float], ...] = (
    {"max_step_fraction": 0.9, **_PATIENT},
    {"max_step_fraction": 0.8, "static_regularization_constant": 1e-11, **_PATIENT, **_TIGHT},
    {"max_step_fraction": 0.5, **_PATIENT, **_TIGHT},
    {"max_step_fraction": 0.7, "equilibrate_enable": False, **_PATIENT, **_TIGHT},
    {"max_step_fraction": 0.99, "static_regularization_constant": 1e-13, **_TIGHT},
)


@dataclass(frozen=True, eq=False)
class ClusterState:
    """What a controller knows of one cluster. The first M users of cluster 0 are the relays, of weight 0."""

    idle_probability: Floats  # β [subchannel]
    safe_gain: Floats  # φ [subchannel, user]
    weight: Floats  # w [user]


@dataclass(frozen=True, eq=False)
class FrameState:
    """The global state of one frame. Powers and gains are linear, with noise power 1."""

    outage: float  # ε
    power_bs: float  # P_0
    power_rs: float  # P_m
    interference_limit: float  # Ī
    primary_gain: float  # τ
    clusters: tuple[ClusterState, ...]  # 0..M


def frame_state(bs: View, relays: Sequence[View | int]) -> FrameState:
    """The global state from the agents' views. An absent relay is given as its number of users."""
    clusters = []
    for view in (bs, *relays):
        if isinstance(view, int) or not view.users:
            shape = (bs.subchannels, view if isinstance(view, int) else 0)
            clusters.append(ClusterState(np.zeros(shape[0]), np.zeros(shape), np.zeros(shape[1])))
        else:
            clusters.append(
                ClusterState(view.idle_probability[:, 0], view.safe_gain, view.weight * (view.backlog > 0.0))
            )
    power_rs = next((view.power_budget for view in relays if isinstance(view, View)), bs.power_budget)
    return FrameState(bs.outage, bs.power_budget, power_rs, bs.interference_limit, bs.primary_gain, tuple(clusters))


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best phase one. It meets every constraint up to rounding; rates are in bit/s/Hz.

    It is an interior point: an unused link holds a trace rather than 0, and power that has no better use is
    not trimmed to the rate.
    """

    value: float  # the expected weighted goodput that this decision attains
    upper_bound: float  # no decision attains more
    share: Floats  # α [subchannel, user of cluster 0]
    power: Floats  # p [subchannel, user of cluster 0]
    rate: Floats  # r [subchannel, user of cluster 0]
    bits: tuple[Floats, ...]  # for each relay, d·r [subchannel, user]
    solve_time_s: float  # Clarabel's own time for the successful attempt


def check_size(subchannels: int, cluster_sizes: Sequence[int]) -> None:
    """Raise InputError unless a cell with these users in clusters 0..M can be solved here."""
    if subchannels > MAX_SUBCHANNELS:
        raise InputError(
            f"cell.subchannels is {subchannels}, but the centralized optimum goes through all 2^N decoding "
            f"outcomes and takes at most {MAX_SUBCHANNELS}"
        )
    links = subchannels * (cluster_sizes[0] + (2**subchannels - 1) * sum(cluster_sizes[1:]))
    if links > MAX_LINKS:
        raise InputError(
            f"the centralized optimum of this cell has {links} links over all decoding outcomes, but the "
            f"limit is {MAX_LINKS}: use fewer subchannels, relays or users"
        )
    _import_cvxpy()


def solve_optimum(frame: FrameState) -> Optimum:
    """Maximise the frame's expected weighted goodput, to within `TOLERANCE`, or raise RunError."""
    check_size(len(frame.clusters[0].idle_probability), [len(cluster.weight) for cluster in frame.clusters])
    program = _build_program(frame)
    if not program.worth.size:
        nothing = np.zeros(0)
        return _decision(frame, program, _Point(nothing, nothing, nothing, nothing, 0.0), 0.0, 0.0)

    model = _ConicModel(program)
    best, upper_bound, failures = None, math.inf, []
    for settings in _ATTEMPTS:
        if not model.solve(settings):
            failures.append("no solution")
            continue
        point = model.feasible_point()
        best = point if best is None or point.value > best.value else best
        upper_bound = min(upper_bound, model.dual_bound())
        gap = abs(1 - best.value / upper_bound)
        if gap <= TOLERANCE:
            return _decision(frame, program, best, upper_bound, model.problem.solver_stats.solve_time)
        failures.append(f"gap {gap:.1e}")
    raise RunError(
        f"Clarabel did not find the centralized optimum to within {TOLERANCE:g} "
        f"in {len(failures)} attempts ({', '.join(failures)})"
    )


def _import_cvxpy() -> Any:
    try:
        importlib.import_module("clarabel")
        return importlib.import_module("cvxpy")
    except ImportError as error:
        raise InputError(
            "the centralized optimum needs CVXPY and Clarabel: install the `optimum` extra, "
            "as in pip install '.[optimum]' in cogrelay's folder"
        ) from error


@dataclass(frozen=True, eq=False)
class _Program:
    """Problem 1 over flat lists of links and parcels.

    A link is a (subchannel, user) pair of the BS, or of a relay in one decoding outcome; the BS's come first.
    A parcel is one user's part of one relay packet. Each variable is a fraction of its own unit, the most
    that it could usefully be, so weights and gains many decades apart still give coefficients near 1.
    """

    bs_links: Bools  # [subchannel, user of cluster 0]: which pairs are links
    parcels: Bools  # [subchannel, outer user]: which pairs are parcels
    value_unit: float
    left_out: float  # the most that the omitted links could add
    worth: Floats  # [link]: the objective's coefficients
    snr: Floats  # [link]: with one unit of power on the whole subchannel
    power_unit: Floats  # [link]
    rate_unit: Floats  # [link]
    nats: Floats  # [link]: the rate unit as a value of α·ln(1 + pφ/α)
    bits_unit: Floats  # [parcel]
    band: Ints  # [link]: links of one band compete for the same subchannel
    band_rows: sparse.csr_array  # @ share ≤ 1, and @ power ≤ 1 (the interference limit)
    budget_rows: sparse.csr_array  # @ power ≤ 1
    packed: sparse.csr_array  # packed @ bits = packets @ rate: a packet holds its parcels
    packets: sparse.csr_array
    sent: sparse.csr_array  # sent @ rate ≤ decoded @ bits: a relay sends what it decoded
    decoded: sparse.csr_array


def _build_program(frame: FrameState) -> _Program:
    bs, relays = frame.clusters[0], frame.clusters[1:]
    subchannels = len(bs.idle_probability)
    relay_of = np.repeat(np.arange(len(relays)), [len(relay.weight) for relay in relays])  # [outer user]

    # Each is a stack of [subchannel, user] arrays; the relays' users stand side by side.
    bs_terms = _link_terms(frame, bs, frame.power_bs, _BS_EFFICIENCY)
    relay_terms = [_link_terms(frame, relay, frame.power_rs, _RELAY_EFFICIENCY) for relay in relays]
    bs_value, bs_power, bs_snr, bs_top = bs_terms
    value, power, snr, top = np.concatenate([bs_terms[:, :, :0], *relay_terms], axis=2)

    outcomes = (np.arange(1, 2**subchannels)[:, None] >> np.arange(subchannels)) & 1  # [outcome, subchannel]
    arrival = (1 - frame.outage) * np.asarray(bs.idle_probability, dtype=float)
    probability = np.where(outcomes, arrival, 1 - arrival).prod(axis=1)

    bits_unit = np.minimum(bs_top[:, relay_of], (top * (value > 0)).sum(axis=0)) * (arrival > 0)[:, None]
    supply = outcomes @ bits_unit  # [outcome, outer user]
    rate_unit = np.minimum(top, supply[:, None, :])  # [outcome, subchannel, outer user]
    worth = probability[:, None, None] * value * rate_unit
    bs_worth = bs_value * bs_top

    value_unit = float(max(worth.max(initial=0), bs_worth.max(initial=0))) or 1.0
    floor = _NEGLIGIBLE * value_unit / max(worth.size + bs_worth.size, 1)
    links, direct = worth > floor, bs_worth > floor
    flows = links.any(axis=1)  # [outcome, outer user]
    parcels = (outcomes.T @ flows > 0) & (bits_unit > 0)
    wanted = (bits_unit * parcels) @ (relay_of[:, None] == np.arange(len(bs.weight)))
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

    packet_number, packet_count = _number(wanted > 0), np.count_nonzero(wanted)
    flow_number, flow_count = _number(flows), np.count_nonzero(flows)
    bs_link_number = _number(bs_links)
    parcel_subchannel, parcel_user = np.nonzero(parcels)
    parcel_packet = (parcel_subchannel, relay_of[parcel_user])
    link_outcome, _, link_user = np.nonzero(links)
    flow_unit = np.minimum(supply, (rate_unit * links).sum(axis=1))
    arrival_outcome, arrived = np.nonzero(outcomes[:, parcel_subchannel] * flows[:, parcel_user])
    arrival_flow = (arrival_outcome, parcel_user[arrived])

    return _Program(
        bs_links=bs_links,
        parcels=parcels,
        value_unit=value_unit,
        left_out=float(worth[~links].sum() + bs_worth[~direct].sum()) / value_unit,
        worth=join(bs_worth, worth) / value_unit,
        snr=join(bs_snr, snr),
        power_unit=power_unit,
        rate_unit=link_rate_unit,
        nats=link_rate_unit * math.log(2) / join(_BS_EFFICIENCY, _RELAY_EFFICIENCY),
        bits_unit=bits_unit[parcels],
        band=band,
        band_rows=_group_rows(band, np.ones(band.size)),
        budget_rows=_group_rows(sender, power_unit / join(frame.power_bs, frame.power_rs)),
        packed=_group_rows(packet_number[parcel_packet], bits_unit[parcels] / bs_rate_unit[parcel_packet]),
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
            (bits_unit[parcels][arrived] / flow_unit[arrival_flow], (flow_number[arrival_flow], arrived)),
            shape=(flow_count, parcel_user.size),
        ),
    )


def _link_terms(frame: FrameState, cluster: ClusterState, budget: float, efficiency: float) -> Floats:
    """Four [subchannel, user] arrays: (1-ε)βw, the most power allowed, and the SNR and rate that it gives."""
    idle = np.asarray(cluster.idle_probability, dtype=float)[:, None]
    value = (1 - frame.outage) * idle * np.asarray(cluster.weight, dtype=float)
    leak = np.broadcast_to(frame.primary_gain * (1 - idle), value.shape)
    limited = leak * budget > frame.interference_limit
    power = np.divide(frame.interference_limit, leak, out=np.full(value.shape, float(budget)), where=limited)
    snr = power * np.reshape(cluster.safe_gain, value.shape)
    return np.stack([value, power, snr, efficiency * np.log1p(snr) / math.log(2)])


def _number(mask: Bools) -> Ints:
    """Give each true entry its position among the true entries."""
    return np.cumsum(mask, dtype=np.int64).reshape(mask.shape) - 1


def _group_rows(group: Ints, coefficient: Floats) -> sparse.csr_array:
    """A matrix with a row for each group, in order, holding the coefficients of that group's columns."""
    names, row = np.unique(group, return_inverse=True)
    return sparse.csr_array((coefficient, (row, np.arange(group.size))), shape=(names.size, group.size))


@dataclass(frozen=True, eq=False)
class _Point:
    """A feasible point of a `_Program`, in its units."""

    share: Floats
    power: Floats
    rate: Floats
    bits: Floats
    value: float


class _ConicModel:
    """A `_Program` in CVXPY, and the two bounds that its latest solution gives."""

    def __init__(self, program: _Program) -> None:
        self.cvxpy = cp = _import_cvxpy()
        self.program = program
        self.share, self.power, self.rate = (cp.Variable(program.snr.size, nonneg=True) for _ in range(3))
        # With no parcel there is one unused variable, since CVXPY refuses an empty one.
        self.bits = cp.Variable(max(program.bits_unit.size, 1), nonneg=True)
        self.power_rows = sparse.vstack([program.band_rows, program.budget_rows], format="csr")
        self.power_limits = self.power_rows @ self.power <= 1
        self.balances = []
        if program.bits_unit.size:
            self.balances = [
                program.packed @ self.bits == program.packets @ self.rate,
                program.sent @ self.rate <= program.decoded @ self.bits,
            ]
        constraints = [program.band_rows @ self.share <= 1, self.power_limits, self.bits <= 1, *self.balances]
        weak = program.snr < _WEAK_SNR
        if weak.any():
            constraints += self._weak_capacity(np.flatnonzero(weak))
        if not weak.all():
            constraints.append(self._capacity(np.flatnonzero(~weak)))
        self.problem = cp.Problem(cp.Maximize(program.worth @ self.rate), constraints)

    def _capacity(self, links: Ints) -> Any:
        """nats·rate ≤ α·ln(1 + snr·p/α), divided through by 1 + snr to keep the cone's entries near 1."""
        cp, snr, share = self.cvxpy, self.program.snr[links], self.share[links]
        return cp.ExpCone(
            cp.multiply(self.program.nats[links], self.rate[links]) - cp.multiply(np.log1p(snr), share),
            share,
            cp.multiply(1 / (1 + snr), share) + cp.multiply(snr / (1 + snr), self.power[links]),
        )

    def _weak_capacity(self, links: Ints) -> list[Any]:
        """The same bound in second-order cones, by quadrature of ln(1 + u) = u - ∫₀¹ t·u²/(1 + t·u) dt."""
        cp, snr, share, power = self.cvxpy, self.program.snr[links], self.share[links], self.power[links]
        points, weights = np.polynomial.legendre.leggauss(3)
        loss = cp.Variable((points.size, links.size))
        rate = cp.multiply(self.program.nats[links] / snr, self.rate[links])
        constraints = [rate <= power - (weights / 2) @ loss]
        for index, point in enumerate((points + 1) / 2):
            room = share + cp.multiply(point * snr, power)
            sides = cp.vstack([cp.multiply(2 * np.sqrt(point * snr), power), loss[index] - room])
            constraints.append(cp.SOC(loss[index] + room, sides))
        return constraints

    def solve(self, settings: Mapping[str, float]) -> bool:
        """Run Clarabel from scratch, and say whether it left a point to judge, even a stalled one."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # CVXPY warns of inaccuracy, which the bounds measure
                self.problem.solve(solver="CLARABEL", warm_start=False, accept_unknown=True, max_threads=1, **settings)
        except self.cvxpy.SolverError:
            return False
        return self.rate.value is not None

    def feasible_point(self) -> _Point:
        """Adjust the solution until it meets every constraint, with the true logarithm."""
        program = self.program

        def nats(share: Floats, power: Floats) -> Floats:
            return share * np.log1p(program.snr * power / share)

        share, power = np.maximum(self.share.value, 1e-12), np.maximum(self.power.value, 1e-12)
        rate = np.clip(self.rate.value, 0, 1)
        # A tiny rate can be precious yet lie within the solver's tolerance, so first pay for any shortfall.
        top_up = np.maximum(program.nats * rate - nats(share, power), 0) / np.log1p(program.snr)
        share = _shrink(share + top_up, program.band_rows, 1.0)
        power = _shrink(_shrink(power + top_up, program.band_rows, 1.0), program.budget_rows, 1.0)
        rate = np.minimum(rate, nats(share, power) / program.nats)
        bits = np.maximum(self.bits.value[: program.bits_unit.size], 0)
        bits = _shrink(bits, program.packed, program.packets @ rate)
        rate = _shrink(rate, program.sent, program.decoded @ bits)
        return _Point(share, power, rate, bits, float(program.worth @ rate))

    def dual_bound(self) -> float:
        """The Lagrangian's maximum at the solution's multipliers: each band goes to its best bidders."""
        program = self.program
        power_price = np.maximum(self.power_limits.dual_value, 1e-14)
        bound, worth = program.left_out + power_price.sum(), program.worth
        if self.balances:
            packet_price, flow_price = (np.maximum(balance.dual_value, 0) for balance in self.balances)
            worth = worth + packet_price @ program.packets - flow_price @ program.sent
            bound += np.maximum(flow_price @ program.decoded - packet_price @ program.packed, 0).sum()
        worth = np.maximum(worth, 0)
        per_nat = worth / program.nats
        best_snr = np.maximum(per_nat * program.snr / (power_price @ self.power_rows) - 1, 0)
        bid = per_nat * (np.log1p(best_snr) - best_snr / (1 + best_snr))
        return float(bound + _auction(program.band, bid, worth))


def _auction(band: Ints, bid: Floats, worth: Floats) -> float:
    """The most that the bands can earn, when a link pays `bid` for a whole band but at most `worth`."""
    order = np.lexsort((-bid, band))
    band, bid, worth = band[order], bid[order], worth[order]
    demand = np.divide(worth, bid, out=np.ones(bid.size), where=bid > worth)
    ahead = np.cumsum(demand) - demand
    ahead = ahead - ahead[np.searchsorted(band, band)]
    return float(bid @ np.clip(1 - ahead, 0, demand))


def _shrink(amount: Floats, rows: sparse.csr_array, limit: Floats | float) -> Floats:
    """Scale `amount` down, row by row, until rows @ amount ≤ limit. No column is in two rows."""
    total = rows @ amount
    factor = np.divide(limit, total, out=np.ones(total.size), where=total > limit)
    shrunk = amount.copy()
    shrunk[rows.indices] *= np.repeat(factor, np.diff(rows.indptr))
    return shrunk


def _decision(frame: FrameState, program: _Program, point: _Point, upper_bound: float, solve_time_s: float) -> Optimum:
    """The BS's part of `point`, back in physical units."""

    def spread(flat: Floats, mask: Bools) -> Floats:
        dense = np.zeros(mask.shape)
        dense[mask] = flat[: np.count_nonzero(mask)]
        return dense

    ends = np.cumsum([len(relay.weight) for relay in frame.clusters[1:]], dtype=np.int64)
    bits = tuple(np.split(spread(point.bits * program.bits_unit, program.parcels), ends, axis=1)[:-1])
    rate = spread(point.rate * program.rate_unit, program.bs_links)
    for relay, parcels in enumerate(bits):
        rate[:, relay] = parcels.sum(axis=1)
    return Optimum(
        value=point.value * program.value_unit,
        upper_bound=max(upper_bound, point.value) * program.value_unit,
        share=spread(point.share, program.bs_links),
        power=spread(point.power * program.power_unit, program.bs_links),
        rate=rate,
        bits=bits,
        solve_time_s=solve_time_s,
    )
