"""Rounding shares to whole subcarriers. Arrays are [subchannel, user]."""

import math

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import Matrix, inner, kernel
from common.link.rate import LN2, capacity

_WHOLE = 1e-9  # a count this near the next whole number is that number


@inner
def _carried(
    count: float, subcarriers: int, power: float, gain: float, cap: float, nats: float, top_snr: float
) -> float:
    return min(capacity(count / subcarriers, power, gain, nats, top_snr), cap)


@kernel
def round_shares(
    share: Matrix,
    power: Matrix,
    value: Matrix,
    gain: Matrix,
    cap: Matrix,
    efficiency: float,
    top_snr: float,
    subcarriers: int,
) -> Floats:
    """New shares, each a whole number of a subchannel's `subcarriers`.

    Every share is rounded down. The subcarriers left over round up those packets that gain the most worth by it, at
    the power that they have.
    """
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


def by_user(rate: Floats, value: Floats, cap: Floats, user_of: Ints, users: int) -> tuple[Floats, Floats]:
    """From flows to the users that they travel to: the mean value of each packet's bits, and the sum of the caps."""

    def added(by_flow: Floats) -> Floats:
        return np.array([np.bincount(user_of, row, users) for row in by_flow], float)

    return added(value * rate) / np.maximum(added(rate), 1e-300), added(cap)
