"""The oracle's arithmetic: checking transmissions, decoding them and adding up a frame.

`decisions` is the whole cell's [SHARE, POWER, RATE or PARTITION, subchannel, link]. Cluster m owns the links
bounds[m]..bounds[m+1]-1, and cluster 0's start with the relays.
"""

import numpy as np

from common.arrays import Floats
from common.kernels.duality import LEAST_SHARE, LN2, log1p
from common.kernels.jit import BoolMatrix, BoolVector, Cube, IntVector, Matrix, Vector, inner, kernel
from common.kernels.packing import holds_floats

ROUNDING = 1e-9  # relative slack on every comparison of a rate or power with its bound
LEAST_AVERAGE = 1e-6

SHARE, POWER, RATE, PARTITION = range(4)
LAWFUL, MALFORMED, OVER_SHARED, OVER_BUDGET, OVER_LIMIT, OVER_CAPACITY, OVER_BACKLOG, OVER_FULL = range(8)
DELIVERED, OUTAGE, PRIMARY_USER, NO_RECEIVER = range(4)  # what becomes of a packet


@inner
def _carries(rate: float, share: float, power: float, gain: float, efficiency: float) -> bool:
    capacity = efficiency / LN2 * share * log1p(power * gain / share) if share >= LEAST_SHARE else 0.0
    return rate <= capacity * (1.0 + ROUNDING)


@kernel
def transmit(
    share_data: bytes,
    power_data: bytes,
    rate_data: bytes,
    first: int,
    users: int,
    efficiency: float,
    budget: float,
    limit: float,
    safe_gain: Matrix,
    leak: Matrix,
    backlog: Vector,
    decisions: Cube,
) -> tuple[int, int, int, float]:
    """Enter a transmission to the links first..first+users-1 if it is LAWFUL.

    Returns the verdict, with the subchannel, the user and the amount that it is about.
    """
    subchannels = leak.shape[0]
    size = subchannels * users
    if not (holds_floats(share_data, size) and holds_floats(power_data, size) and holds_floats(rate_data, size)):
        return MALFORMED, 0, 0, 0.0
    share = np.frombuffer(share_data, np.float64).reshape(subchannels, users)
    power = np.frombuffer(power_data, np.float64).reshape(subchannels, users)
    rate = np.frombuffer(rate_data, np.float64).reshape(subchannels, users)
    spent = 0.0
    for n in range(subchannels):
        used = 0.0
        for user in range(users):
            used, spent = used + share[n, user], spent + power[n, user]
        if used > 1.0 + ROUNDING:
            return OVER_SHARED, n, 0, used
    if spent > budget * (1.0 + ROUNDING):
        return OVER_BUDGET, 0, 0, spent
    for n in range(subchannels):
        leaked = 0.0
        for user in range(users):
            leaked += leak[n, first + user] * power[n, user]
        if leaked > limit * (1.0 + ROUNDING):
            return OVER_LIMIT, n, 0, leaked
    for user in range(users):
        sent = 0.0
        for n in range(subchannels):
            bits = rate[n, user]
            if bits > 0.0 and not _carries(
                bits, share[n, user], power[n, user], safe_gain[n, first + user], efficiency
            ):
                return OVER_CAPACITY, n, user, bits
            sent += bits
        if sent > backlog[first + user] * (1.0 + ROUNDING):
            return OVER_BACKLOG, 0, user, sent
    for n in range(subchannels):
        for user in range(users):
            decisions[SHARE, n, first + user] = share[n, user]
            decisions[POWER, n, first + user] = power[n, user]
            decisions[RATE, n, first + user] = rate[n, user]
    return LAWFUL, 0, 0, 0.0


@kernel
def fill_packets(partition_data: bytes, first: int, bounds: IntVector, decisions: Cube) -> tuple[int, int, int, float]:
    """Enter the partition among the links from `first` on. Returns a verdict as `transmit` does, by relay."""
    _, subchannels, links = decisions.shape
    if not holds_floats(partition_data, subchannels * (links - first)):
        return MALFORMED, 0, 0, 0.0
    partition = np.frombuffer(partition_data, np.float64).reshape(subchannels, links - first)
    for relay in range(1, bounds.size - 1):
        for n in range(subchannels):
            total = 0.0
            for link in range(max(bounds[relay], first), bounds[relay + 1]):
                decisions[PARTITION, n, link] = partition[n, link - first]
                total += partition[n, link - first]
            if total > 1.0 + ROUNDING:
                return OVER_FULL, n, relay, total
    return LAWFUL, 0, 0, 0.0


@inner
def _fate(decisions: Floats, n: int, link: int, gain: float, efficiency: float, listening: bool, clear: bool) -> int:
    if not listening:
        return NO_RECEIVER
    if not clear:
        return PRIMARY_USER
    carried = _carries(decisions[RATE, n, link], decisions[SHARE, n, link], decisions[POWER, n, link], gain, efficiency)
    return DELIVERED if carried else OUTAGE


@kernel
def decode_at_relays(
    decisions: Cube,
    fading: Matrix,
    clear: BoolMatrix,
    gain: Vector,
    efficiency: Vector,
    listening: BoolVector,
    bounds: IntVector,
    backlog: Vector,
    arrived: bytearray,
) -> None:
    """Fill `arrived` [relay, subchannel], and the `backlog` of each relay's users."""
    subchannels = fading.shape[0]
    for relay in range(bounds.size - 2):
        for link in range(bounds[relay + 1], bounds[relay + 2]):
            backlog[link] = 0.0
        for n in range(subchannels):
            rate, true_gain = decisions[RATE, n, relay], gain[relay] * fading[n, relay]
            fate = _fate(decisions, n, relay, true_gain, efficiency[relay], listening[relay], clear[n, relay])
            arrived[relay * subchannels + n] = decoded = rate > 0.0 and fate == DELIVERED
            for link in range(bounds[relay + 1], bounds[relay + 2] if decoded else 0):
                backlog[link] += rate * decisions[PARTITION, n, link]


@kernel
def settle(
    decisions: Cube,
    fading: Matrix,
    clear: BoolMatrix,
    gain: Vector,
    efficiency: Vector,
    listening: BoolVector,
    leak: Matrix,
    senders: IntVector,
    arrived: BoolMatrix,
    sent: Vector,
    delivered: Vector,
    by_fate: Matrix,
) -> tuple[int, float]:
    """Decode every packet. Fills the last four arguments, and returns the collisions and the peak interference.

    `by_fate` is [packets or bits, fate]. Transmitter t serves the links senders[t]..senders[t+1]-1. A collision
    is one transmitter on one subchannel while a primary user within its reach is active.
    """
    for link in range(gain.size):
        sent[link], delivered[link] = 0.0, 0.0
    for fate in range(by_fate.shape[1]):
        by_fate[0, fate], by_fate[1, fate] = 0.0, 0.0
    collisions, peak = 0, 0.0
    for n in range(fading.shape[0]):
        for sender in range(senders.size - 1):
            leaked, collided = 0.0, False
            for link in range(senders[sender], senders[sender + 1]):
                rate, power = decisions[RATE, n, link], decisions[POWER, n, link]
                leaked += leak[n, link] * power
                collided |= power > 0.0 and not clear[n, link]
                arrived[n, link] = False
                if rate > 0.0:
                    true_gain = gain[link] * fading[n, link]
                    fate = _fate(decisions, n, link, true_gain, efficiency[link], listening[link], clear[n, link])
                    arrived[n, link] = fate == DELIVERED
                    sent[link] += rate
                    delivered[link] += rate if fate == DELIVERED else 0.0
                    by_fate[0, fate] += 1.0
                    by_fate[1, fate] += rate
            collisions, peak = collisions + collided, max(peak, leaked)
    return collisions, peak


@kernel
def update_averages(average: Vector, rate: Vector, window: float, first_mobile: int) -> float:
    """Move each R̃ towards this frame's rate, in place. Returns Σ ln R̃ over the mobiles."""
    sum_log = 0.0
    for link in range(average.size):
        average[link] = max(average[link] + (rate[link] - average[link]) / window, LEAST_AVERAGE)
        sum_log += np.log(average[link]) if link >= first_mobile else 0.0
    return sum_log
