"""A relay's G** curve, by water-filling: when no rate has a cap, one price of power determines the solution.

Demand for power falls as its price rises, and jumps where a subchannel passes to another user. The search keeps one
price on each side of the budget and time-shares the two, which is exact at a jump as well. A subchannel's
interference limit is met by the same search on that subchannel alone.
"""

import math
from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import Matrix, inlined, int64, kernel
from common.link.rate import LN2, log1p
from common.solver.duality import most_power, relative_gap
from common.solver.limits import LimitsTuple
from rs_agent.chords import Breakpoints, chord_splitter

_MOST_STEPS = 200
_FIRST = int64(0)
# The columns of `Candidates.result`. A row holds the result of the search on one subchannel, or on all (the last row).
_LOW_PRICE, _HIGH_PRICE, _LOW_PART, _PRICE, _POWER, _WORTH, _BOUND = range(7)


class Candidates(NamedTuple):
    """The users who can be the best on each subchannel at some price, by falling value and rising gain."""

    counts: Ints  # [subchannel]
    user: Ints  # [subchannel, candidate]
    value: Floats
    gain: Floats
    ceiling: Floats  # [subchannel]: the most power that the interference limit allows
    result: Floats  # [subchannel + 1, column]


@inlined
def _find_candidates(table: Candidates, value: Floats, gain: Floats) -> None:
    for n in range(value.shape[0]):
        found, gain_to_beat = 0, 0.0
        while True:
            best, best_value = -1, 0.0
            for user in range(value.shape[1]):
                if gain[n, user] > gain_to_beat and value[n, user] >= best_value and value[n, user] > 0.0:  # noqa: SIM102
                    if value[n, user] > best_value or gain[n, user] > gain[n, best]:
                        best, best_value = user, value[n, user]
            if best < 0:
                break
            gain_to_beat = gain[n, best]
            table.user[n, found], table.value[n, found], table.gain[n, found] = best, best_value, gain_to_beat
            found += 1
        table.counts[n] = found


@inlined
def _demand(table: Candidates, n: int, slope: float, price: float) -> tuple[int, float, float]:
    """The best candidate on subchannel n at this price (or -1), with its power and its rate in nats."""
    best, best_surplus, best_snr, best_nats = -1, 0.0, 0.0, 0.0
    for candidate in range(table.counts[n]):
        weight = table.value[n, candidate] - slope
        if weight <= 0.0:
            break
        snr = weight * table.gain[n, candidate] / price - 1.0
        if snr > best_snr:  # with less weight, only a higher rate can win
            nats = log1p(snr)
            worth = weight * (nats - snr / (1.0 + snr))
            if worth >= best_surplus:
                best, best_surplus, best_snr, best_nats = candidate, worth, snr, nats
    return best, best_snr / table.gain[n, best] if best >= 0 else 0.0, best_nats


@inlined
def _search(table: Candidates, first: int, last: int, row: int, slope: float, budget: float, tolerance: float) -> None:
    """Spend the budget on subchannels first..last-1 for the most Σ (c - μ)·nats; write to `result[row]`."""
    result, whole = table.result, row == table.ceiling.size
    weights, floors = 0.0, 0.0
    for n in range(first, last):
        if table.counts[n] > 0 and table.value[n, 0] > slope:
            weights += table.value[n, 0] - slope
            floors += 1.0 / table.gain[n, 0]
    low_price, low_power, low_worth = 0.0, 0.0, 0.0  # over the budget, once found
    high_price, high_power, high_worth = math.inf, 0.0, 0.0  # within it
    price, best_price, bound, low_part, worth = weights / (budget + floors), 0.0, 0.0, 0.0, 0.0
    for step in range(_MOST_STEPS if price > 0.0 else 0):
        power, worth, dual, fixed_power, weights, floors = 0.0, 0.0, price * budget, 0.0, 0.0, 0.0
        for n in range(first, last):
            limited = whole and price <= result[n, _PRICE]
            if limited:
                dual += result[n, _BOUND] - price * table.ceiling[n]
            else:
                winner, density, nats = _demand(table, n, slope, price)
                if winner < 0:
                    continue
                weight = table.value[n, winner] - slope
                dual += weight * nats - price * density
                limited = whole and density > table.ceiling[n]
                if not limited:
                    power, worth = power + density, worth + weight * nats
                    weights, floors = weights + weight, floors + 1.0 / table.gain[n, winner]
            if limited:
                fixed_power, worth = fixed_power + result[n, _POWER], worth + result[n, _WORTH]
        power += fixed_power
        if step == 0 or dual < bound:
            best_price, bound = price, dual
        if power > budget:
            low_price, low_power, low_worth = price, power, worth
        else:
            high_price, high_power, high_worth = price, power, worth
        low_part = (budget - high_power) / (low_power - high_power) if low_price > 0.0 else 0.0
        worth = high_worth + low_part * (low_worth - high_worth)
        if bound - worth <= tolerance * bound:
            break
        price = weights / (budget - fixed_power + floors) if weights > 0.0 else 0.0  # the water level
        if not low_price < price < high_price:
            if low_price == 0.0:
                price = high_price / 64.0
            elif high_price == math.inf:
                price = low_price * 4.0
            else:  # at a jump, the chord's slope is Newton's step
                price = (low_worth - high_worth) / (low_power - high_power)
                if not low_price < price < high_price:
                    price = math.sqrt(low_price) * math.sqrt(high_price)
    result[row, _LOW_PRICE], result[row, _HIGH_PRICE], result[row, _LOW_PART] = low_price, high_price, low_part
    result[row, _PRICE], result[row, _WORTH], result[row, _BOUND] = best_price, worth, bound
    result[row, _POWER] = high_power + low_part * (low_power - high_power)


@inlined
def _collect(table: Candidates, n: int, slope: float, price: float, part: float, bits: Floats) -> float:
    """Add `part` of subchannel n's nats at this price to its winner's bits, and return their value."""
    if part <= 0.0 or price == math.inf:
        return 0.0
    winner, _, nats = _demand(table, n, slope, price)
    if winner < 0:
        return 0.0
    bits[table.user[n, winner]] += part * nats
    return part * nats * float(table.value[n, winner])


@inlined
def _point(
    problem: tuple[Candidates, float, float, float], slope: float, _cutoff: float, bits: Floats
) -> tuple[float, float, float]:
    """The point of G** with this slope: fill `bits` [user], and return its rate, value and certified gap."""
    table, nats, budget, tolerance = problem
    result, subchannels = table.result, table.ceiling.size
    for n in range(subchannels):
        result[n, _PRICE] = 0.0
        if table.ceiling[n] < math.inf:
            _search(table, n, n + 1, n, slope, table.ceiling[n], 0.25 * tolerance)
    _search(table, _FIRST, subchannels, subchannels, slope, budget, 0.75 * tolerance)
    value = 0.0
    for column, part in ((_LOW_PRICE, result[-1, _LOW_PART]), (_HIGH_PRICE, 1.0 - result[-1, _LOW_PART])):
        price = result[-1, column]
        if part <= 0.0 or price == math.inf:
            continue
        for n in range(subchannels):
            if price <= result[n, _PRICE] or (
                result[n, _PRICE] > 0.0
                and price < result[n, _HIGH_PRICE]
                and _demand(table, n, slope, price)[1] > table.ceiling[n]
            ):
                low_part = result[n, _LOW_PART]
                value += _collect(table, n, slope, result[n, _LOW_PRICE], nats * part * low_part, bits)
                value += _collect(table, n, slope, result[n, _HIGH_PRICE], nats * part * (1.0 - low_part), bits)
            else:
                value += _collect(table, n, slope, price, nats * part, bits)
    rate = 0.0
    for user in range(bits.size):
        rate += bits[user]
    return rate, value, relative_gap(result[-1, _WORTH], result[-1, _BOUND])


_split_chords = chord_splitter(_point)


@kernel
def measure_curve(
    value: Matrix,
    gain: Matrix,
    leak: Matrix,
    limits: LimitsTuple,
    segments: int,
    closeness: float,
    tolerance: float,
) -> Breakpoints:
    """G** for users with unlimited backlogs, on a radio with no highest modulation."""
    subchannels, users = value.shape
    efficiency, budget, limit, _ = limits
    nats = efficiency / LN2
    table = Candidates(
        np.empty(subchannels, np.int64),
        np.empty(value.shape, np.int64),
        np.empty(value.shape),
        np.empty(value.shape),
        np.empty(subchannels),
        np.empty((subchannels + 1, 7)),
    )
    _find_candidates(table, value, gain)
    for n in range(subchannels):
        ceiling = most_power(leak[n, 0], budget, limit) if users else budget
        table.ceiling[n] = ceiling if ceiling < budget else math.inf
    return _split_chords((table, nats, budget, tolerance), users, segments, closeness)
