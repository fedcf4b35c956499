"""What the solvers share: Appendix A's water-filling price, and the dual bound.

Arrays are [subchannel, flow]. `cap` is the largest rate that a flow may have. It is [1, flow] when it limits the sum
over the subchannels, and [subchannel, flow] when it holds on each. `leak` is the interference per unit of power.
`nats` is g / ln 2, so that a rate is nats·α·ln(1 + pφ/α).
"""

import math

from common.arrays import Floats
from common.compiler.kernels import inlined
from common.link.rate import LN2, log1p
from common.solver.limits import LimitsTuple

# A rounding error in a price can give an SNR of 1e-16. On a link 300 dB below the noise, that looks like a gain, but no
# allocation achieves it. Ignoring such an SNR equals raising the price by this fraction, so the bound still holds.
_LEAST_SNR = 1e-13


@inlined
def surplus(weight: float, gain: float, price: float, top_snr: float) -> tuple[float, float]:
    """Appendix A's X = max over s of weight·ln(1 + sφ) - price·s, and the power density s that attains it.

    s stops at sφ = `top_snr`, where the highest modulation is reached.
    """
    snr = weight * gain / price - 1.0
    if snr <= _LEAST_SNR:
        return 0.0, 0.0
    if snr > top_snr:
        return weight * log1p(top_snr) - price * top_snr / gain, top_snr / gain
    return weight * (log1p(snr) - snr / (1.0 + snr)), snr / gain


@inlined
def most_power(leak: float, budget: float, limit: float) -> float:
    """The most power that one flow may use alone on a subchannel."""
    return limit / leak if leak * budget > limit else budget


@inlined
def best_flow(
    n: int,
    value: Floats,
    gain: Floats,
    leak: Floats,
    cap_price: Floats,
    nats: float,
    top_snr: float,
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
        worth, density = surplus(weight, tried_gain, power_price + leak_price * tried_leak, top_snr)
        if worth > best_surplus:
            best, best_surplus, best_density = flow, worth, density
    return best, best_surplus, best_density


@inlined
def drop_dominated(value: Floats, gain: Floats, leak: Floats, cap: Floats, kept: Floats) -> None:
    """Copy `value` to `kept`, but with 0 for each flow that is not the best on its subchannel at any price.

    Such a flow is *dominated*: a flow with no cap has a higher gain, at least the same value and at most the same leak.
    """
    for n in range(value.shape[0]):
        pool = n if cap.shape[0] > 1 else 0
        for flow in range(value.shape[1]):
            kept[n, flow] = value[n, flow]
        for best in range(value.shape[1]):
            if cap[pool, best] == math.inf and kept[n, best] > 0.0:
                for flow in range(value.shape[1]):
                    is_no_better = (value[n, flow] <= value[n, best]) & (leak[n, flow] >= leak[n, best])
                    if is_no_better & (gain[n, flow] < gain[n, best]):
                        kept[n, flow] = 0.0


@inlined
def best_single_use(value: Floats, gain: Floats, leak: Floats, cap: Floats, limits: LimitsTuple) -> float:
    """The objective of serving only the best flow on its best subchannel. It is a lower bound on the optimum."""
    efficiency, budget, limit, top_snr = limits
    nats, best = efficiency / LN2, 0.0
    for n in range(value.shape[0]):
        pool = n if cap.shape[0] > 1 else 0
        for flow in range(value.shape[1]):
            if value[n, flow] > 0.0 and value[n, flow] * cap[pool, flow] > best:
                rate = nats * log1p(min(most_power(leak[n, flow], budget, limit) * gain[n, flow], top_snr))
                best = max(best, value[n, flow] * min(rate, cap[pool, flow]))
    return best


@inlined
def exclude_tiny_caps(value: Floats, cap: Floats, cap_price: Floats, negligible: float) -> None:
    """Set μ of each negligible cap to its flow's top value. The flow is then never used, but the bound includes it."""
    for pool in range(cap.shape[0]):
        first, last = (pool, pool + 1) if cap.shape[0] > 1 else (0, value.shape[0])
        for flow in range(cap.shape[1]):
            top = 0.0
            for n in range(first, last):
                top = max(top, value[n, flow])
            if top * cap[pool, flow] <= negligible:
                cap_price[pool, flow] = top


@inlined
def cap_worth(cap: Floats, cap_price: Floats) -> float:
    """Σ μ·cap, the caps' term of the dual function."""
    total = 0.0
    for pool in range(cap.shape[0]):
        for flow in range(cap.shape[1]):
            if cap_price[pool, flow] > 0.0:
                total += cap_price[pool, flow] * cap[pool, flow]
    return total


@inlined
def weighted_sum(value: Floats, rate: Floats) -> float:
    total = 0.0
    for n in range(value.shape[0]):
        for flow in range(value.shape[1]):
            total += value[n, flow] * rate[n, flow]
    return total


@inlined
def relative_gap(objective: float, bound: float) -> float:
    return max(bound - objective, 0.0) / bound if bound > 0.0 else 0.0
