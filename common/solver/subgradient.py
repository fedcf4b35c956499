"""Appendix A's subgradient method, with primal averaging.

Each multiplier moves by δ(i) = 1/√i times its constraint's violation. The constraints are in different
units, so each multiplier has a fixed unit of its own that the step is multiplied by. λ has no
variable here: the largest X takes the whole subchannel, so Σ α never exceeds 1 and its update leaves it at 0.
"""

import math

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import Matrix, inlined, kernel
from common.link.rate import LN2, log1p
from common.solver.duality import (
    best_flow,
    best_single_use,
    cap_worth,
    exclude_tiny_caps,
    most_power,
    relative_gap,
    weighted_sum,
)
from common.solver.feasibility import repair
from common.solver.limits import LimitsTuple

_PRICE_STEP = 0.05
_CAP_STEP = 0.25
_OVERSHOOT = 8.0  # most power that an iterate may use, in units of what is allowed


@inlined
def _cap_units(value: Floats, gain: Floats, leak: Floats, cap: Floats, limits: LimitsTuple, unit: Floats) -> None:
    """The unit of each μ. An excess of one whole subchannel's rate raises μ by a fixed part of the flow's value."""
    efficiency, budget, limit, _ = limits
    nats = efficiency / LN2
    for n in range(value.shape[0]):
        pool = n if cap.shape[0] > 1 else 0
        for flow in range(value.shape[1]):
            rate = nats * log1p(most_power(leak[n, flow], budget, limit) * gain[n, flow])
            if rate > 0.0 and cap[pool, flow] < math.inf:
                unit[pool, flow] = max(unit[pool, flow], _CAP_STEP * value[n, flow] / max(rate, 1.0))


@kernel
def subgradient(
    value: Matrix,
    gain: Matrix,
    leak: Matrix,
    cap: Matrix,
    limits: LimitsTuple,
    tolerance: float,
    max_iterations: int,
) -> tuple[Floats, Floats, Floats, float, float, int]:
    """Return a feasible share, power and rate, their objective, its certified gap and the iterations made."""
    subchannels, flows = value.shape
    efficiency, budget, limit, top_snr = limits
    nats = efficiency / LN2
    share, power, rate = np.zeros(value.shape), np.zeros(value.shape), np.zeros(value.shape)
    scale = best_single_use(value, gain, leak, cap, limits)
    if scale <= 0.0:
        return share, power, rate, 0.0, 0.0, 0
    cap_price, cap_unit, sent = np.zeros(cap.shape), np.zeros(cap.shape), np.zeros(cap.shape)
    _cap_units(value, gain, leak, cap, limits, cap_unit)
    exclude_tiny_caps(value, cap, cap_price, 0.1 * tolerance * scale / cap.size)
    leak_price = np.zeros(subchannels)
    share_sum, power_sum = np.zeros(value.shape), np.zeros(value.shape)
    power_price, weight_sum = _PRICE_STEP * scale / budget, 0.0
    objective, bound, checkpoint, iteration = 0.0, math.inf, 64, 0

    while iteration < max_iterations and (iteration == 0 or relative_gap(objective, bound) > tolerance):
        iteration += 1
        step = 1.0 / math.sqrt(iteration)
        price_step = step * _PRICE_STEP * scale
        floor_price = max(power_price, 1e-9 * scale / budget)  # a price of zero gives an infinite bound
        dual, spent = floor_price * budget + cap_worth(cap, cap_price), 0.0
        for n in range(subchannels):
            flow, worth, density = best_flow(n, value, gain, leak, cap_price, nats, top_snr, floor_price, leak_price[n])
            dual += worth + leak_price[n] * limit
            leaked = 0.0
            if flow >= 0:
                density = min(density, _OVERSHOOT * most_power(leak[n, flow], budget, limit))
                leaked, spent = density * leak[n, flow], spent + density
                sent[n if cap.shape[0] > 1 else 0, flow] += nats * log1p(density * gain[n, flow])
                share_sum[n, flow] += step
                power_sum[n, flow] += step * density
            leak_price[n] = max(leak_price[n] - price_step * (limit - leaked) / limit**2, 0.0)
        power_price = max(power_price - price_step * (budget - spent) / budget**2, 0.0)
        for pool in range(cap.shape[0]):
            for flow in range(flows):
                if cap_unit[pool, flow] > 0.0:
                    spare = cap[pool, flow] - sent[pool, flow]
                    cap_price[pool, flow] = max(cap_price[pool, flow] - step * cap_unit[pool, flow] * spare, 0.0)
                sent[pool, flow] = 0.0
        bound, weight_sum = min(bound, dual), weight_sum + step

        if iteration in (checkpoint, max_iterations):  # average the latest half, and keep the best so far
            new_share, new_power, new_rate = (np.empty(value.shape), np.empty(value.shape), np.empty(value.shape))
            for n in range(subchannels):
                for flow in range(flows):
                    new_share[n, flow], share_sum[n, flow] = share_sum[n, flow] / weight_sum, 0.0
                    new_power[n, flow], power_sum[n, flow] = power_sum[n, flow] / weight_sum, 0.0
                    new_rate[n, flow] = math.inf
            repair(new_share, new_power, new_rate, gain, leak, cap, limits)
            if weighted_sum(value, new_rate) > objective:
                share, power, rate, objective = new_share, new_power, new_rate, weighted_sum(value, new_rate)
            checkpoint, weight_sum = 2 * checkpoint, 0.0
    return share, power, rate, objective, relative_gap(objective, bound), iteration
