"""Rounding shares to whole subcarriers. Arrays are [subchannel, user]."""

import math

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import Matrix, inlined, kernel
from common.link.rate import LN2, capacity, least_power
from common.solver.duality import most_power
from common.solver.limits import LimitsTuple

_WHOLE = 1e-9  # a count this near the next whole number is that number
_NEGLIGIBLE_RATE = 1e-12
_NEARLY = 0.85  # a subchannel with this part of a user's best value is nearly as good


@inlined
def _carried(
    count: float, subcarriers: int, power: float, gain: float, cap: float, nats: float, top_snr: float
) -> float:
    return min(capacity(count / subcarriers, power, gain, nats, top_snr), cap)


@inlined
def _total(numbers: Floats) -> float:
    total = 0.0
    for index in range(numbers.size):
        total += numbers[index]
    return total


@kernel
def round_shares(
    share: Matrix,
    power: Matrix,
    value: Matrix,
    gain: Matrix,
    cap: Matrix,
    limits: LimitsTuple,
    subcarriers: int,
) -> Floats:
    """New shares, each a whole number of a subchannel's `subcarriers`.

    Every share is rounded down. The remaining subcarriers go, one each, to the packets whose weighted rate then rises
    most at their present power.
    """
    efficiency, _, _, top_snr = limits
    nats, users = efficiency / LN2, share.shape[1]
    rounded, gained = np.zeros(share.shape), np.zeros(users)
    for n in range(share.shape[0]):
        spare = subcarriers
        for user in range(users):
            count, gained[user] = math.floor(share[n, user] * subcarriers + _WHOLE), 0.0
            rounded[n, user], spare = count, spare - count
            if share[n, user] > 0.0 and (count == 0 or share[n, user] * subcarriers > count + _WHOLE):
                most = cap[n if cap.shape[0] > 1 else 0, user]
                link = (subcarriers, power[n, user], gain[n, user], most, nats, top_snr)
                gained[user] = value[n, user] * (_carried(count + 1, *link) - _carried(count, *link))
        for _ in range(min(spare, users)):
            best = 0
            for user in range(users):
                best = user if gained[user] > gained[best] else best
            if gained[best] > 0.0:
                rounded[n, best], gained[best] = rounded[n, best] + 1.0, 0.0
        for user in range(users):
            rounded[n, user] /= subcarriers
    return rounded


@kernel
def top_up(
    share: Matrix,
    power: Matrix,
    wanted: Matrix,
    value: Matrix,
    gain: Matrix,
    leak: Matrix,
    limits: LimitsTuple,
    subcarriers: int,
) -> None:
    """Spend spare power and idle subcarriers, in place, on the users whose rates rounding cut below `wanted`.

    Otherwise the last few bits of a packet would wait a frame, although the cell had room for them. A user's own
    subchannels come first, and then those on which its bits are worth nearly as much.
    """
    efficiency, budget, limit, top_snr = limits
    nats, spare_power = efficiency / LN2, budget - _total(power.ravel())
    for user in range(share.shape[1]):
        short, best_value = 0.0, 0.0
        for n in range(share.shape[0]):
            short += wanted[n, user] - capacity(share[n, user], power[n, user], gain[n, user], nats, top_snr)
            best_value = max(best_value, value[n, user])
        for turn in range(2 * share.shape[0]):
            second_round, n = divmod(turn, share.shape[0])
            is_suitable = value[n, user] >= _NEARLY * best_value if second_round else wanted[n, user] > 0.0
            if short <= _NEGLIGIBLE_RATE or not is_suitable:
                continue
            leaked = 0.0
            for other in range(share.shape[1]):
                leaked += leak[n, other] * power[n, other]
            most = power[n, user] + most_power(leak[n, user], max(spare_power, 0.0), max(limit - leaked, 0.0))
            carried = capacity(share[n, user], power[n, user], gain[n, user], nats, top_snr)
            count, idle = round(share[n, user] * subcarriers), round((1.0 - _total(share[n])) * subcarriers)
            while idle > 0 and capacity(count / subcarriers, most, gain[n, user], nats, top_snr) < carried + short:
                count, idle = count + 1, idle - 1
            share[n, user] = count / subcarriers
            rate = min(carried + short, capacity(share[n, user], most, gain[n, user], nats, top_snr))
            if rate > carried:
                needed = least_power(rate, share[n, user], gain[n, user], nats)
                spare_power, power[n, user] = spare_power - (needed - power[n, user]), needed
                short -= rate - carried
