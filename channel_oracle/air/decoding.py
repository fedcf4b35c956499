"""What becomes of each packet.

`decisions` is the whole cell's [SHARE, POWER, RATE or PARTITION, subchannel, link]. Cluster m owns the links
bounds[m]..bounds[m+1]-1, and cluster 0's start with the relays.
"""

import math

from channel_oracle.air.constraints import exceeds
from common.compiler.kernels import BoolMatrix, BoolVector, Cube, IntMatrix, IntVector, Matrix, Vector, filler
from common.link.rate import LN2, capacity

SHARE, POWER, RATE, PARTITION = range(4)
DELIVERED, OUTAGE, PRIMARY_USER, NO_RECEIVER, UNSENT = range(5)  # what becomes of a packet


@filler
def decode(
    decisions: Cube,
    stop: int,
    gain: Vector,
    fading: Matrix,
    efficiency: Vector,
    clear: BoolMatrix,
    listening: BoolVector,
    fate: IntMatrix,
) -> None:
    """Fill in the `fate` [subchannel, link] of the packets on the links before `stop`.

    A packet arrives if its receiver is up, no primary user is in its way, and r ≤ g·α·log2(1 + p·l|H|²/α).
    """
    for n in range(fading.shape[0]):
        for link in range(stop):
            share, power, rate = decisions[SHARE, n, link], decisions[POWER, n, link], decisions[RATE, n, link]
            if rate <= 0.0:
                fate[n, link] = UNSENT
            elif not listening[link]:
                fate[n, link] = NO_RECEIVER
            elif not clear[n, link]:
                fate[n, link] = PRIMARY_USER
            else:
                carried = capacity(share, power, gain[link] * fading[n, link], efficiency[link] / LN2, math.inf)
                fate[n, link] = OUTAGE if exceeds(rate, carried) else DELIVERED


@filler
def add_relayed_bits(decisions: Cube, fate: IntMatrix, bounds: IntVector, bits: Vector, arrived: BoolMatrix) -> None:
    """Add Σ_n t·r·d to `bits` [link]: each relayed user's part of the packets that its relay decoded.

    It also fills `arrived` (t) [relay, subchannel].
    """
    for relay in range(bounds.size - 2):
        for n in range(fate.shape[0]):
            arrived[relay, n] = fate[n, relay] == DELIVERED
            if arrived[relay, n]:
                for link in range(bounds[relay + 1], bounds[relay + 2]):
                    bits[link] += decisions[RATE, n, relay] * decisions[PARTITION, n, link]


@filler
def enter(share: Matrix, power: Matrix, rate: Matrix, first: int, decisions: Cube) -> None:
    """Put one sender's allocation on the links from `first` on."""
    for n in range(share.shape[0]):
        for user in range(share.shape[1]):
            decisions[SHARE, n, first + user] = share[n, user]
            decisions[POWER, n, first + user] = power[n, user]
            decisions[RATE, n, first + user] = rate[n, user]


@filler
def tally(
    rate: Matrix, fate: IntMatrix, retried_from: int, sent: Vector, delivered: Vector, packets: IntVector, bits: Vector
) -> None:
    """Add up the rates that were `sent` and `delivered` [link], and the `packets` and `bits` [fate].

    On the links from `retried_from` on, the bits of a failed packet are kept to be sent again, and so meet no fate.
    """
    for n in range(rate.shape[0]):
        for link in range(rate.shape[1]):
            if fate[n, link] != UNSENT:
                sent[link] += rate[n, link]
                delivered[link] += rate[n, link] if fate[n, link] == DELIVERED else 0.0
                packets[fate[n, link]] += 1
                bits[fate[n, link]] += rate[n, link] if link < retried_from else 0.0
