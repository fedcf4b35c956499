"""A relay's G** curve, by water-filling: with no caps, one price on power decides everything.

Demand for power falls as its price rises, and jumps where a subchannel changes hands. The search keeps one
price on each side of the budget and time-shares the two, which is exact at a jump as well. A subchannel's
interference limit is the same search on that subchannel alone.
"""

import math
from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import Matrix, inner, kernel
from common.link.rate import LN2, log1p
from common.solver.duality import most_power, relative_gap
from rs_agent.chords import Breakpoints, chord_splitter

_MOST_STEPS = 200
# The columns of `Pool.held`: what a search on one subchannel, or on all (the last row), ended with.
_LOW_PRICE, _HIGH_PRICE, _LOW_PART, _PRICE, _POWER, _WORTH, _BOUND = range(7)


class Pool(NamedTuple):
    """Each subchannel's contenders, by falling value and rising gain. No other user can ever win it."""

    contenders: Ints  # [subchannel]
    user: Ints  # [subchannel, contender]
    value: Floats
    gain: Floats
    ceiling: Floats  # [subchannel]: the most power that the interference limit allows
    held: Floats  # [subchannel + 1, column]


@inner
def _find_contenders(pool: Pool, value: Floats, gain: Floats) -> None:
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
            pool.user[n, found], pool.value[n, found], pool.gain[n, found] = best, best_value, gain_to_beat
            found += 1
        pool.contenders[n] = found


@inner
def _demand(pool: Pool, n: int, slope: float, price: float) -> tuple[int, float, float]:
    """Who wins subchannel n at this price (or -1), with how much power, and for how many nats."""
    best, best_surplus, best_snr, best_nats = -1, 0.0, 0.0, 0.0
    for contender in range(pool.contenders[n]):
        weight = pool.value[n, contender] - slope
        if weight <= 0.0:
            break
        snr = weight * pool.gain[n, contender] / price - 1.0
        if snr > best_snr:  # with less weight, only a higher rate can win
            nats = log1p(snr)
            worth = weight * (nats - snr / (1.0 + snr))
            if worth >= best_surplus:
                best, best_surplus, best_snr, best_nats = contender, worth, snr, nats
    return best, best_snr / pool.gain[n, best] if best >= 0 else 0.0, best_nats


@inner
def _search(pool: Pool, first: int, last: int, row: int, slope: float, budget: float, tolerance: float) -> None:
    """Spend the budget on subchannels first..last-1 for the most Σ (c - μ)·nats; write to `held[row]`."""
    held, whole = pool.held, row == pool.ceiling.size
    weights, floors = 0.0, 0.0
    for n in range(first, last):
        if pool.contenders[n] > 0 and pool.value[n, 0] > slope:
            weights += pool.value[n, 0] - slope
            floors += 1.0 / pool.gain[n, 0]
    low_price, low_power, low_worth = 0.0, 0.0, 0.0  # over the budget, once found
    high_price, high_power, high_worth = math.inf, 0.0, 0.0  # within it
    price, best_price, bound, low_part, worth = weights / (budget + floors), 0.0, 0.0, 0.0, 0.0
    for step in range(_MOST_STEPS if price > 0.0 else 0):
        power, worth, dual, fixed_power, weights, floors = 0.0, 0.0, price * budget, 0.0, 0.0, 0.0
        for n in range(first, last):
            limited = whole and price <= held[n, _PRICE]
            if limited:
                dual += held[n, _BOUND] - price * pool.ceiling[n]
            else:
                winner, density, nats = _demand(pool, n, slope, price)
                if winner < 0:
                    continue
                weight = pool.value[n, winner] - slope
                dual += weight * nats - price * density
                limited = whole and density > pool.ceiling[n]
                if not limited:
                    power, worth = power + density, worth + weight * nats
                    weights, floors = weights + weight, floors + 1.0 / pool.gain[n, winner]
            if limited:
                fixed_power, worth = fixed_power + held[n, _POWER], worth + held[n, _WORTH]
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
    held[row, _LOW_PRICE], held[row, _HIGH_PRICE], held[row, _LOW_PART] = low_price, high_price, low_part
    held[row, _PRICE], held[row, _WORTH], held[row, _BOUND] = best_price, worth, bound
    held[row, _POWER] = high_power + low_part * (low_power - high_power)


@inner
def _collect(pool: Pool, n: int, slope: float, price: float, part: float, bits: Floats) -> float:
    """Add `part` of subchannel n's nats at this price to its winner's bits, and return their value."""
    if part <= 0.0 or price == math.inf:
        return 0.0
    winner, _, nats = _demand(pool, n, slope, price)
    if winner < 0:
        return 0.0
    bits[pool.user[n, winner]] += part * nats
    return part * nats * float(pool.value[n, winner])


@inner
def _point(problem: tuple[Pool, float, float, float], slope: float, bits: Floats) -> tuple[float, float, float]:
    """The point of G** with this slope: fill `bits` [user], and return its rate, value and certified gap."""
    pool, nats, budget, tolerance = problem
    held, subchannels = pool.held, pool.ceiling.size
    for n in range(subchannels):
        held[n, _PRICE] = 0.0
        if pool.ceiling[n] < math.inf:
            _search(pool, n, n + 1, n, slope, pool.ceiling[n], 0.25 * tolerance)
    _search(pool, 0, subchannels, subchannels, slope, budget, 0.75 * tolerance)
    value = 0.0
    for column, part in ((_LOW_PRICE, held[-1, _LOW_PART]), (_HIGH_PRICE, 1.0 - held[-1, _LOW_PART])):
        price = held[-1, column]
        if part <= 0.0 or price == math.inf:
            continue
        for n in range(subchannels):
            if price <= held[n, _PRICE] or (
                held[n, _PRICE] > 0.0
                and price < held[n, _HIGH_PRICE]
                and _demand(pool, n, slope, price)[1] > pool.ceiling[n]
            ):
                low_part = held[n, _LOW_PART]
                value += _collect(pool, n, slope, held[n, _LOW_PRICE], nats * part * low_part, bits)
                value += _collect(pool, n, slope, held[n, _HIGH_PRICE], nats * part * (1.0 - low_part), bits)
            else:
                value += _collect(pool, n, slope, price, nats * part, bits)
    rate = 0.0
    for user in range(bits.size):
        rate += bits[user]
    return rate, value, relative_gap(held[-1, _WORTH], held[-1, _BOUND])


_split_chords = chord_splitter(_point)


@kernel
def measure_curve(
    value: Matrix,
    gain: Matrix,
    leak: Matrix,
    efficiency: float,
    budget: float,
    limit: float,
    segments: int,
    closeness: float,
    tolerance: float,
) -> Breakpoints:
    """G** for users whose backlogs have no end, on a radio with no highest modulation."""
    subchannels, users = value.shape
    nats = efficiency / LN2
    pool = Pool(
        np.empty(subchannels, np.int64),
        np.empty(value.shape, np.int64),
        np.empty(value.shape),
        np.empty(value.shape),
        np.empty(subchannels),
        np.empty((subchannels + 1, 7)),
    )
    _find_contenders(pool, value, gain)
    for n in range(subchannels):
        ceiling = most_power(leak[n, 0], budget, limit) if users else budget
        pool.ceiling[n] = ceiling if ceiling < budget else math.inf
    return _split_chords((pool, nats, budget, tolerance), users, segments, closeness)
