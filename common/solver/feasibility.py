"""Making an allocation feasible. Arrays are [subchannel, flow], and `cap` and `leak` are as in `duality`."""

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import IntVector, Matrix, inlined, kernel
from common.link.rate import LEAST_SHARE, LN2, capacity, least_power
from common.solver.limits import LimitsTuple


@inlined
def repair(
    share: Floats,
    power: Floats,
    rate: Floats,
    gain: Floats,
    leak: Floats,
    cap: Floats,
    limits: LimitsTuple,
) -> None:
    """Scale an allocation down, in place, until every constraint holds; then cut the power to what the rates need."""
    efficiency, budget, limit, top_snr = limits
    subchannels, flows = share.shape
    nats, spent = efficiency / LN2, 0.0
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
                most = capacity(share[n, flow], affordable * power[n, flow], gain[n, flow], nats, top_snr)
                carried = min(rate[n, flow], most)
            rate[n, flow] = min(carried, cap[n, flow]) if cap.shape[0] > 1 else carried
            total += carried
        for n in range(subchannels):
            if cap.shape[0] == 1 and total > cap[0, flow]:
                rate[n, flow] *= cap[0, flow] / total
            if rate[n, flow] > 0.0:
                power[n, flow] = least_power(rate[n, flow], share[n, flow], gain[n, flow], nats)
            else:
                share[n, flow], power[n, flow] = 0.0, 0.0


@kernel
def fit(
    share: Matrix,
    power: Matrix,
    rate: Matrix,
    gain: Matrix,
    leak: Matrix,
    cap: Matrix,
    limits: LimitsTuple,
) -> tuple[Floats, Floats, Floats]:
    """A repaired copy of an allocation. `rate` is the most that is wanted, and may be infinite."""
    new_share, new_power, new_rate = np.copy(share), np.copy(power), np.copy(rate)
    repair(new_share, new_power, new_rate, gain, leak, cap, limits)
    return new_share, new_power, new_rate


@kernel
def merge_flows(
    share: Matrix,
    power: Matrix,
    rate: Matrix,
    user_of: IntVector,
    gain: Matrix,
    leak: Matrix,
    limits: LimitsTuple,
) -> tuple[Floats, Floats, Floats]:
    """Add up the flows that travel to the same user into one packet on each subchannel, with the least power."""
    merged_share, merged_power, merged_rate = np.zeros(gain.shape), np.zeros(gain.shape), np.zeros(gain.shape)
    for n in range(share.shape[0]):
        for flow in range(share.shape[1]):
            merged_share[n, user_of[flow]] += share[n, flow]
            merged_power[n, user_of[flow]] += power[n, flow]
            merged_rate[n, user_of[flow]] += rate[n, flow]
    no_cap = np.full((1, gain.shape[1]), np.inf)
    repair(merged_share, merged_power, merged_rate, gain, leak, no_cap, limits)
    return merged_share, merged_power, merged_rate
