"""What the solvers share: Appendix A's water-filling price, the dual bound and the repair of a result.

Arrays are [subchannel, flow]. `cap` is [1, flow] when a cap is pooled over the subchannels and
[subchannel, flow] when it holds on each. `nats` is g / ln 2, so that a rate is nats·α·ln(1 + pφ/α).
"""

import math

import numpy as np

from common.arrays import Floats
from common.kernels.jit import Matrix, inner, kernel

LN2 = math.log(2.0)
LEAST_SHARE = 1e-100  # a smaller share counts as none, for pφ/α would overflow


@inner
def log1p(snr: float) -> float:
    """ln(1 + snr). The plain logarithm is twice as fast, and as exact once snr is not small."""
    return math.log(1.0 + snr) if snr > 0.1 else math.log1p(snr)


@inner
def surplus(weight: float, gain: float, price: float) -> tuple[float, float]:
    """Appendix A's X = max over s of weight·ln(1 + sφ) - price·s, and the power density s that attains it."""
    snr = weight * gain / price - 1.0
    if snr <= 0.0:
        return 0.0, 0.0
    return weight * (log1p(snr) - snr / (1.0 + snr)), snr / gain


@inner
def most_power(leak: float, budget: float, limit: float) -> float:
    """The most power that one flow may use alone on a subchannel."""
    return limit / leak if leak * budget > limit else budget


@inner
def best_flow(
    n: int,
    value: Floats,
    gain: Floats,
    leak: Floats,
    cap_price: Floats,
    nats: float,
    power_price: float,
    leak_price: float,
) -> tuple[int, float, float]:
    """The flow with the largest X on subchannel n at the multipliers μ, ν and η (or -1), its X and its s."""
    pool = n if cap_price.shape[0] > 1 else 0
    best, best_surplus, best_density = -1, 0.0, 0.0
    tried_weight, tried_gain, tried_leak = 0.0, 0.0, 0.0
    for flow in range(value.shape[1]):
        weight = nats * (value[n, flow] - cap_price[pool, flow])
        if weight <= 0.0:
            continue
        if weight <= tried_weight and gain[n, flow] <= tried_gain and leak[n, flow] >= tried_leak:
            continue  # no better than the last flow tried, as with a relay's later segments
        tried_weight, tried_gain, tried_leak = weight, gain[n, flow], leak[n, flow]
        worth, density = surplus(weight, tried_gain, power_price + leak_price * tried_leak)
        if worth > best_surplus:
            best, best_surplus, best_density = flow, worth, density
    return best, best_surplus, best_density


@inner
def best_single_use(
    value: Floats, gain: Floats, leak: Floats, cap: Floats, nats: float, budget: float, limit: float
) -> float:
    """The objective of serving only the best flow on its best subchannel: a lower bound, and a scale."""
    best = 0.0
    for n in range(value.shape[0]):
        pool = n if cap.shape[0] > 1 else 0
        for flow in range(value.shape[1]):
            if value[n, flow] > 0.0 and value[n, flow] * cap[pool, flow] > best:
                rate = nats * log1p(most_power(leak[n, flow], budget, limit) * gain[n, flow])
                best = max(best, value[n, flow] * min(rate, cap[pool, flow]))
    return best


@inner
def write_off_tiny_caps(value: Floats, cap: Floats, cap_price: Floats, negligible: float) -> None:
    """Price a cap that is worth nothing at its flow's whole value. It then never enters, yet is bounded."""
    for pool in range(cap.shape[0]):
        first, last = (pool, pool + 1) if cap.shape[0] > 1 else (0, value.shape[0])
        for flow in range(cap.shape[1]):
            top = 0.0
            for n in range(first, last):
                top = max(top, value[n, flow])
            if top * cap[pool, flow] <= negligible:
                cap_price[pool, flow] = top


@inner
def cap_worth(cap: Floats, cap_price: Floats) -> float:
    """Σ μ·cap, the caps' term of the dual function."""
    total = 0.0
    for pool in range(cap.shape[0]):
        for flow in range(cap.shape[1]):
            if cap_price[pool, flow] > 0.0:
                total += cap_price[pool, flow] * cap[pool, flow]
    return total


@inner
def repair(
    share: Floats,
    power: Floats,
    rate: Floats,
    gain: Floats,
    leak: Floats,
    cap: Floats,
    nats: float,
    budget: float,
    limit: float,
) -> None:
    """Scale an allocation down, in place, until every constraint holds; then trim its power to its rates."""
    subchannels, flows = share.shape
    spent = 0.0
    for n in range(subchannels):
        used, leaked = 0.0, 0.0
        for flow in range(flows):
            if share[n, flow] < LEAST_SHARE or rate[n, flow] <= 0.0:
                power[n, flow] = 0.0
            used += share[n, flow]
            leaked += leak[n, flow] * power[n, flow]
        for flow in range(flows):
            if used > 1.0:
                share[n, flow] /= used
            if leaked > limit:
                power[n, flow] *= limit / leaked
            spent += power[n, flow]
    affordable = budget / spent if spent > budget else 1.0
    for flow in range(flows):
        total = 0.0
        for n in range(subchannels):
            carried = 0.0
            if power[n, flow] > 0.0:
                snr = affordable * power[n, flow] * gain[n, flow] / share[n, flow]
                carried = min(rate[n, flow], nats * share[n, flow] * log1p(snr))
            rate[n, flow] = min(carried, cap[n, flow]) if cap.shape[0] > 1 else carried
            total += carried
        for n in range(subchannels):
            if cap.shape[0] == 1 and total > cap[0, flow]:
                rate[n, flow] *= cap[0, flow] / total
            if rate[n, flow] > 0.0:
                snr = math.expm1(rate[n, flow] / (nats * share[n, flow]))
                power[n, flow] = share[n, flow] * snr / gain[n, flow]
            else:
                share[n, flow], power[n, flow] = 0.0, 0.0


@inner
def weighted_sum(value: Floats, rate: Floats) -> float:
    total = 0.0
    for n in range(value.shape[0]):
        for flow in range(value.shape[1]):
            total += value[n, flow] * rate[n, flow]
    return total


@inner
def relative_gap(objective: float, bound: float) -> float:
    return max(bound - objective, 0.0) / bound if bound > 0.0 else 0.0


@kernel
def fit(
    share: Matrix,
    power: Matrix,
    rate: Matrix,
    gain: Matrix,
    leak: Matrix,
    cap: Matrix,
    efficiency: float,
    budget: float,
    limit: float,
) -> tuple[Floats, Floats, Floats]:
    """A repaired copy of an allocation. `rate` is the most that is wanted, and may be infinite."""
    new_share, new_power, new_rate = np.copy(share), np.copy(power), np.copy(rate)
    repair(new_share, new_power, new_rate, gain, leak, cap, efficiency / LN2, budget, limit)
    return new_share, new_power, new_rate
