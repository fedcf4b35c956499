"""Each constraint on a transmission has a function. Arrays are [subchannel, user] over one sender's links."""

import math

from common.arrays import Floats, Ints
from common.compiler.kernels import IntVector, Matrix, Vector, inlined, kernel
from common.link.rate import LN2, capacity

ROUNDING = 1e-9  # relative slack on every comparison of a rate or power with its bound

FEASIBLE, OVER_SHARED, OVER_BUDGET, OVER_LIMIT, OVER_CAPACITY, OVER_BACKLOG, OVER_FULL = range(7)
VIOLATIONS = {
    OVER_SHARED: "subchannel constraint: the shares of subchannel {n} sum to {amount:.9g}, above 1",
    OVER_BUDGET: "power constraint: it spent {amount:.9g}, above its budget of {budget:.9g}",
    OVER_LIMIT: "interference constraint: {amount:.9g} on subchannel {n}, above the limit of {limit:.9g}",
    OVER_CAPACITY: "outage constraint: share and power do not carry {amount:.9g} to user {k} on subchannel {n}",
    OVER_BACKLOG: "flow constraint: it sent user {k} {amount:.9g} bits, more than it has for that user",
    OVER_FULL: "partition constraint: its packet to relay {k} on subchannel {n} is {amount:.9g} times full",
}
Verdict = tuple[int, int, int, float]  # FEASIBLE or a violation, with the subchannel, the user and the amount at fault
_FINE = (FEASIBLE, 0, 0, 0.0)


@inlined
def exceeds(amount: float, bound: float) -> bool:
    return amount > bound * (1.0 + ROUNDING)


@inlined
def _check_shares(share: Floats) -> Verdict:
    """Σ_k α ≤ 1 on each subchannel."""
    for n in range(share.shape[0]):
        used = 0.0
        for user in range(share.shape[1]):
            used += share[n, user]
        if exceeds(used, 1.0):
            return OVER_SHARED, n, 0, used
    return _FINE


@inlined
def _check_power(power: Floats, budget: float) -> Verdict:
    """Σ p ≤ P."""
    spent = 0.0
    for n in range(power.shape[0]):
        for user in range(power.shape[1]):
            spent += power[n, user]
    return (OVER_BUDGET, 0, 0, spent) if exceeds(spent, budget) else _FINE


@inlined
def _check_interference(power: Floats, leak: Floats, limit: float) -> Verdict:
    """Σ_k τ(1 - β)·p ≤ Ī on each subchannel."""
    for n in range(power.shape[0]):
        leaked = 0.0
        for user in range(power.shape[1]):
            leaked += leak[n, user] * power[n, user]
        if exceeds(leaked, limit):
            return OVER_LIMIT, n, 0, leaked
    return _FINE


@inlined
def _check_outage(share: Floats, power: Floats, rate: Floats, safe_gain: Floats, nats: float) -> Verdict:
    """r ≤ g·α·log2(1 + pφ/α), so that no packet is lost with a probability above ε."""
    for user in range(rate.shape[1]):
        for n in range(rate.shape[0]):
            bits = rate[n, user]
            if bits > 0.0 and exceeds(
                bits, capacity(share[n, user], power[n, user], safe_gain[n, user], nats, math.inf)
            ):
                return OVER_CAPACITY, n, user, bits
    return _FINE


@inlined
def _check_flow(rate: Floats, backlog: Floats, links: Ints) -> Verdict:
    """Σ_n r ≤ the bits that the sender has for that user."""
    for user in range(rate.shape[1]):
        sent = 0.0
        for n in range(rate.shape[0]):
            sent += rate[n, user]
        if exceeds(sent, backlog[links[user]]):
            return OVER_BACKLOG, 0, user, sent
    return _FINE


@kernel(allocates=False)
def check_allocation(
    share: Matrix,
    power: Matrix,
    rate: Matrix,
    links: IntVector,
    safe_gain: Matrix,
    leak: Matrix,
    backlog: Vector,
    efficiency: float,
    budget: float,
    limit: float,
) -> Verdict:
    """The first violation, if any. `backlog` is [link] over the whole cell, and `links` are the sender's."""
    for verdict in (
        _check_shares(share),
        _check_power(power, budget),
        _check_interference(power, leak, limit),
        _check_outage(share, power, rate, safe_gain, efficiency / LN2),
        _check_flow(rate, backlog, links),
    ):
        if verdict[0] != FEASIBLE:
            return verdict
    return _FINE


@kernel(allocates=False)
def check_partition(partition: Matrix, bounds: IntVector) -> Verdict:
    """Σ_k d ≤ 1 in each packet. Relay m's users are the columns bounds[m-1]..bounds[m]-1."""
    for relay in range(1, bounds.size):
        for n in range(partition.shape[0]):
            total = 0.0
            for column in range(bounds[relay - 1], bounds[relay]):
                total += partition[n, column]
            if exceeds(total, 1.0):
                return OVER_FULL, n, relay, total
    return _FINE
