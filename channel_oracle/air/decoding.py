"""Which packets arrive. `decisions` is [SHARE, POWER, RATE or PARTITION, subchannel, link] over the whole cell.

`sender` [link] is the agent that serves each link. The first links are those from the BS to the relays.
"""

import math

from channel_oracle.air.constraints import exceeds
from common.compiler.kernels import BoolMatrix, BoolVector, Cube, IntMatrix, IntVector, Matrix, Vector, kernel
from common.link.rate import LN2, capacity

SHARE, POWER, RATE, PARTITION = range(4)
DELIVERED, OUTAGE, PRIMARY_USER, NO_RECEIVER, UNSENT = range(5)  # the fate of a packet


@kernel(allocates=False)
def enter(share: Matrix, power: Matrix, rate: Matrix, leak: Matrix, links: IntVector, decisions: Cube) -> float:
    """Put one sender's allocation on its links. Returns the highest expected interference Σ_k a·p of a subchannel."""
    peak = 0.0
    for n in range(share.shape[0]):
        expected = 0.0
        for user in range(share.shape[1]):
            decisions[SHARE, n, links[user]] = share[n, user]
            decisions[POWER, n, links[user]] = power[n, user]
            decisions[RATE, n, links[user]] = rate[n, user]
            expected += leak[n, user] * power[n, user]
        peak = max(peak, expected)
    return peak


@kernel(allocates=False)
def enter_partition(partition: Matrix, links: IntVector, decisions: Cube) -> None:
    """Copy the partition d [subchannel, relayed user] to those users' `links` in `decisions`."""
    for n in range(partition.shape[0]):
        for column in range(links.size):
            decisions[PARTITION, n, links[column]] = partition[n, column]


@kernel(allocates=False)
def decode(
    decisions: Cube,
    stop: int,
    gain: Vector,
    coding_gap: float,
    fading: Matrix,
    efficiency: Vector,
    clear: BoolMatrix,
    listening: BoolVector,
    fate: IntMatrix,
) -> None:
    """Fill in the `fate` [subchannel, link] of the packets on the links before `stop`.

    A packet arrives if its receiver is up, no primary user destroys it, and r ≤ g·α·log2(1 + p·l|H|²/(Γα)).
    `listening` says which relays are up.
    """
    for n in range(fading.shape[0]):
        for link in range(stop):
            share, power, rate = decisions[SHARE, n, link], decisions[POWER, n, link], decisions[RATE, n, link]
            if rate <= 0.0:
                fate[n, link] = UNSENT
            elif link < listening.size and not listening[link]:
                fate[n, link] = NO_RECEIVER
            elif not clear[n, link]:
                fate[n, link] = PRIMARY_USER
            else:
                coded_gain = gain[link] / coding_gap * fading[n, link]
                carried = capacity(share, power, coded_gain, efficiency[link] / LN2, math.inf)
                fate[n, link] = OUTAGE if exceeds(rate, carried) else DELIVERED


@kernel(allocates=False)
def add_relayed_bits(decisions: Cube, fate: IntMatrix, sender: IntVector, bits: Vector, arrived: BoolMatrix) -> None:
    """Add Σ_n t·r·d to `bits` [link]: each relayed user's part of the packets that its relay decoded.

    It also fills `arrived` (t) [relay, subchannel].
    """
    for n in range(fate.shape[0]):
        for backhaul in range(arrived.shape[0]):
            arrived[backhaul, n] = fate[n, backhaul] == DELIVERED
        for link in range(sender.size):
            if sender[link] > 0 and arrived[sender[link] - 1, n]:
                bits[link] += decisions[RATE, n, sender[link] - 1] * decisions[PARTITION, n, link]


@kernel(allocates=False)
def add_up(
    decisions: Cube,
    fate: IntMatrix,
    sender: IntVector,
    relays_retry: bool,
    sent: Vector,
    delivered: Vector,
    packets: IntVector,
    bits: Vector,
    arrived: BoolMatrix,
) -> None:
    """Add up the rates that were `sent` and `delivered` [link], and the `packets` and `bits` [fate].

    If `relays_retry`, a relay keeps the bits of a failed packet to send them again, so `bits` leaves its packets out.
    The function also fills `arrived` [subchannel, link].
    """
    for n in range(fate.shape[0]):
        for link in range(fate.shape[1]):
            arrived[n, link] = fate[n, link] == DELIVERED
            if fate[n, link] != UNSENT:
                rate = decisions[RATE, n, link]
                sent[link] += rate
                delivered[link] += rate if arrived[n, link] else 0.0
                packets[fate[n, link]] += 1
                bits[fate[n, link]] += 0.0 if relays_retry and sender[link] > 0 else rate


@kernel(allocates=False)
def find_access(clear: BoolMatrix, cluster: IntVector, present: BoolVector) -> float:
    """The share of the outer users who have a clear subchannel on each of their hops. `cluster` is [user]."""
    backhauls, outer, usable = clear.shape[1] - cluster.size, 0, 0
    for user in range(cluster.size):
        if cluster[user] > 0 and present[user]:
            first_hop, last_hop = backhauls == 0, False
            for n in range(clear.shape[0]):
                first_hop = first_hop or clear[n, cluster[user] - 1]
                last_hop = last_hop or clear[n, backhauls + user]
            outer, usable = outer + 1, usable + (1 if first_hop and last_hop else 0)
    return usable / outer if outer else math.nan
