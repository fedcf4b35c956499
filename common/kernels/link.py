"""The link equations: sensing, the safe gain, the constraints and decoding. Arrays are [subchannel, user]."""

import math

import numpy as np

from common.arrays import Bools, Floats, Ints
from common.kernels.duality import LN2, log1p
from common.kernels.jit import BoolMatrix, BoolVector, IntMatrix, IntVector, Matrix, Vector, inner, kernel

TABLE_BEND = 4.0  # the quantile table is uniform in a / (a + TABLE_BEND), with a the root of the non-centrality
ROUNDING = 1e-9  # relative slack on every comparison of a rate or power with its bound
_EPSILON = 2.0**-52

SILENT, DELIVERED, OUTAGE, PRIMARY_USER, NO_RECEIVER = range(5)  # what became of a packet
SHARES, POWER, INTERFERENCE, RATE, FLOW = range(1, 6)  # which constraint is broken


@inner
def _times(count: int, log_probability: float) -> float:
    return count * log_probability if count else 0.0  # 0 · -inf is 0 here


@inner
def _posterior(free: int, busy: int, activity: float, false_alarm: float, detection: float) -> tuple[float, float]:
    """P(idle) and P(active) given the counts of sensing bits, each without cancellation."""
    if_idle = _times(free, math.log1p(-false_alarm)) + _times(busy, math.log(false_alarm))
    if_active = _times(free, math.log1p(-detection)) + _times(busy, math.log(detection))
    odds = (math.log1p(-activity) + if_idle) - (math.log(activity) + if_active)
    if math.isnan(odds):  # a certain prior against certain bits, as a measured occupancy can give: trust the bits
        odds = if_idle - if_active
    if math.isnan(odds):
        return 1.0 - activity, activity
    return 1.0 / (1.0 + math.exp(-odds)), 1.0 / (1.0 + math.exp(odds))


@kernel
def posterior_table(sensors: int, activity: float, false_alarm: float, detection: float) -> Floats:
    """β and 1 - β for each number of sensors that found a subchannel free: [count, 2]."""
    table = np.empty((sensors + 1, 2))
    for free in range(sensors + 1):
        table[free, 0], table[free, 1] = _posterior(free, sensors - free, activity, false_alarm, detection)
    return table


@inner
def _safe_fading(estimate: float, csit_error: float, table: Floats) -> float:
    """The ε-quantile of |H|² given |Ĥ|², by cubic interpolation of √quantile - √non-centrality."""
    if csit_error == 0.0:
        return estimate
    spread = math.sqrt(0.5 * csit_error)
    centre = math.sqrt(estimate)
    place = centre / (centre + TABLE_BEND * spread) * (table.size - 1)
    first = min(max(int(place) - 1, 0), table.size - 4)
    t = place - first
    offset = (
        (t - 2.0) * (t - 3.0) * (3.0 * t * table[first + 1] - (t - 1.0) * table[first])
        + t * (t - 1.0) * ((t - 2.0) * table[first + 3] - 3.0 * (t - 3.0) * table[first + 2])
    ) / 6.0
    return (centre + spread * offset) ** 2


@kernel
def assess(
    estimate: Matrix,
    sensed: BoolMatrix,
    weight: Vector,
    gain: Vector,
    bounds: IntVector,
    posteriors: Matrix,
    quantiles: Vector,
    csit_error: float,
    outage: float,
    primary_gain: float,
    across_cell: bool,
) -> tuple[Floats, Floats, Floats, Floats]:
    """β, φ, a = τ(1 - β) and c = (1 - ε)βw from one frame's estimates and sensing bits.

    Cluster m is the users bounds[m]..bounds[m+1]-1, and its posterior table starts at row bounds[m] + m. With
    `across_cell`, a user beyond the first cluster needs every cluster idle.
    """
    idle, safe_gain = np.empty(estimate.shape), np.empty(estimate.shape)
    leak, value = np.empty(estimate.shape), np.empty(estimate.shape)
    for n in range(estimate.shape[0]):
        all_idle, any_active = 1.0, 0.0
        for cluster in range(bounds.size - 1):
            row = bounds[cluster] + cluster
            for user in range(bounds[cluster], bounds[cluster + 1]):
                row += sensed[n, user]
            all_idle, any_active = all_idle * posteriors[row, 0], any_active + all_idle * posteriors[row, 1]
            for user in range(bounds[cluster], bounds[cluster + 1]):
                idle[n, user], leak[n, user] = posteriors[row, 0], posteriors[row, 1]
        for user in range(estimate.shape[1]):
            if across_cell and user >= bounds[1]:
                idle[n, user], leak[n, user] = all_idle, any_active
            if leak[n, user] > 0.0:  # round up, so that the limit also holds for the rounded β
                leak[n, user] = primary_gain * (leak[n, user] + _EPSILON)
            safe_gain[n, user] = gain[user] * _safe_fading(estimate[n, user], csit_error, quantiles)
            value[n, user] = (1.0 - outage) * idle[n, user] * weight[user]
    return idle, safe_gain, leak, value


@inner
def _carries(rate: float, share: float, power: float, gain: float, efficiency: float) -> bool:
    capacity = efficiency / LN2 * share * log1p(power * gain / share) if share > 0.0 else 0.0
    return rate <= capacity * (1.0 + ROUNDING)


@kernel
def broken_constraint(
    share: Matrix,
    power: Matrix,
    rate: Matrix,
    first: int,
    safe_gain: Matrix,
    leak: Matrix,
    backlog: Vector,
    efficiency: float,
    budget: float,
    limit: float,
) -> tuple[int, int, int, float]:
    """The first broken constraint (or 0) with its subchannel, user and amount.

    The transmitter's users start at column `first` of `safe_gain`, `leak` and `backlog`.
    """
    subchannels, users = share.shape
    spent = 0.0
    for n in range(subchannels):
        used, leaked = 0.0, 0.0
        for user in range(users):
            used, spent = used + share[n, user], spent + power[n, user]
            leaked += leak[n, first + user] * power[n, user]
        if used > 1.0 + ROUNDING:
            return SHARES, n, 0, used
        if leaked > limit * (1.0 + ROUNDING):
            return INTERFERENCE, n, 0, leaked
    if spent > budget * (1.0 + ROUNDING):
        return POWER, 0, 0, spent
    for user in range(users):
        sent = 0.0
        for n in range(subchannels):
            bits = rate[n, user]
            if bits > 0.0 and not _carries(
                bits, share[n, user], power[n, user], safe_gain[n, first + user], efficiency
            ):
                return RATE, n, user, bits
            sent += bits
        if sent > backlog[first + user] * (1.0 + ROUNDING):
            return FLOW, 0, user, sent
    return 0, 0, 0, 0.0


@kernel
def decode(
    share: Matrix,
    power: Matrix,
    rate: Matrix,
    true_gain: Matrix,
    clear: BoolMatrix,
    listening: BoolVector,
    efficiency: Vector,
) -> tuple[Ints, Bools]:
    """What became of each packet, and whether it arrived."""
    fate, arrived = np.zeros(rate.shape, np.int64), np.zeros(rate.shape, np.bool_)
    for n in range(rate.shape[0]):
        for user in range(rate.shape[1]):
            if rate[n, user] <= 0.0:
                continue
            if not listening[user]:
                fate[n, user] = NO_RECEIVER
            elif not clear[n, user]:
                fate[n, user] = PRIMARY_USER
            elif _carries(rate[n, user], share[n, user], power[n, user], true_gain[n, user], efficiency[user]):
                fate[n, user], arrived[n, user] = DELIVERED, True
            else:
                fate[n, user] = OUTAGE
    return fate, arrived


@kernel
def tally(
    fate: IntMatrix, rate: Matrix, power: Matrix, leak: Matrix, clear: BoolMatrix, senders: IntVector
) -> tuple[Floats, Floats, Ints, Floats, int, float]:
    """One frame's sums: bits sent and delivered [user], packets and bits [fate], collisions, peak interference.

    Transmitter t serves the users senders[t]..senders[t+1]-1. A collision is one transmitter on one subchannel
    while a primary user within its reach is active.
    """
    sent, delivered = np.zeros(rate.shape[1]), np.zeros(rate.shape[1])
    packets, bits = np.zeros(NO_RECEIVER + 1, np.int64), np.zeros(NO_RECEIVER + 1)
    collisions, peak = 0, 0.0
    for n in range(rate.shape[0]):
        for sender in range(senders.size - 1):
            leaked, collided = 0.0, False
            for user in range(senders[sender], senders[sender + 1]):
                leaked += leak[n, user] * power[n, user]
                collided |= power[n, user] > 0.0 and not clear[n, user]
                sent[user] += rate[n, user]
                delivered[user] += rate[n, user] if fate[n, user] == DELIVERED else 0.0
                packets[fate[n, user]] += 1
                bits[fate[n, user]] += rate[n, user]
            collisions, peak = collisions + collided, max(peak, leaked)
    return sent, delivered, packets, bits, collisions, peak


@kernel
def user_backlog(rate: Matrix, arrived: BoolMatrix, partition: Matrix, bounds: IntVector) -> Floats:
    """The bits that the relays decoded for each of their users; infinite for the BS's own users."""
    backlog = np.full(rate.shape[1], np.inf)
    for relay in range(bounds.size - 2):
        for user in range(bounds[relay + 1], bounds[relay + 2]):
            backlog[user] = 0.0
            for n in range(rate.shape[0]):
                if arrived[n, relay]:
                    backlog[user] += rate[n, relay] * partition[n, user]
    return backlog


@kernel
def fullest_packet(partition: Matrix, bounds: IntVector) -> tuple[float, int, int]:
    """The largest Σ_k d of any packet, with its cluster and subchannel."""
    fullest, where, subchannel = 0.0, 0, 0
    for cluster in range(1, bounds.size - 1):
        for n in range(partition.shape[0]):
            total = 0.0
            for user in range(bounds[cluster], bounds[cluster + 1]):
                total += partition[n, user]
            if total > fullest:
                fullest, where, subchannel = total, cluster, n
    return fullest, where, subchannel
