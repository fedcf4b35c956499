"""From the relays' curves to the flows of the BS's problem, and from its rates back to users' bits."""

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.duality import LN2, repair
from common.kernels.jit import IntVector, Matrix, Vector, kernel


@kernel
def flows_of(
    curve_rate: Vector,
    curve_value: Vector,
    points: IntVector,
    idle: Matrix,
    outage: float,
    direct_value: Matrix,
    gain: Matrix,
    leak: Matrix,
    pooled: bool,
) -> tuple[Floats, Floats, Floats, Floats, Ints]:
    """c, φ, a and the caps of Subproblem 2, and the BS's user that each flow travels to.

    Relay m's points[m] breakpoints follow each other in `curve_rate` and `curve_value`. Each segment is a
    flow, weighted by its slope and capped at its length; the direct users follow, with no cap. `idle` is
    β, [subchannel, user].
    """
    subchannels, users = gain.shape
    flows = curve_rate.size + users - points.size
    user_of, flow_weight = np.empty(flows, np.int64), np.empty(flows)
    cap = np.empty((1 if pooled else subchannels, flows))
    flow = 0
    for user in range(users):
        rate, value = 0.0, 0.0
        for _ in range(points[user] if user < points.size else 1):
            length, slope = np.inf, 0.0
            if user < points.size:
                length = max(curve_rate[flow] - rate, 0.0)
                slope = max(curve_value[flow] - value, 0.0) / length if length > 1e-100 else 0.0
                rate, value = curve_rate[flow], curve_value[flow]
            user_of[flow], flow_weight[flow] = user, slope
            for pool in range(cap.shape[0]):
                cap[pool, flow] = length
            flow += 1
    shape = (subchannels, flows)
    flow_value, flow_gain, flow_leak = np.empty(shape), np.empty(shape), np.empty(shape)
    for n in range(subchannels):
        for flow in range(flows):
            user = user_of[flow]
            relayed_value = (1.0 - outage) * idle[n, user] * flow_weight[flow]
            flow_value[n, flow] = relayed_value if user < points.size else direct_value[n, user]
            flow_gain[n, flow], flow_leak[n, flow] = gain[n, user], leak[n, user]
    return flow_value, flow_gain, flow_leak, cap, user_of


@kernel
def merge_flows(
    share: Matrix,
    power: Matrix,
    rate: Matrix,
    user_of: IntVector,
    gain: Matrix,
    leak: Matrix,
    efficiency: float,
    budget: float,
    limit: float,
) -> tuple[Floats, Floats, Floats]:
    """Add up the flows that travel to the same user into one packet a subchannel, and trim its power."""
    merged_share, merged_power, merged_rate = np.zeros(gain.shape), np.zeros(gain.shape), np.zeros(gain.shape)
    for n in range(share.shape[0]):
        for flow in range(share.shape[1]):
            merged_share[n, user_of[flow]] += share[n, flow]
            merged_power[n, user_of[flow]] += power[n, flow]
            merged_rate[n, user_of[flow]] += rate[n, flow]
    no_cap = np.full((1, gain.shape[1]), np.inf)
    repair(merged_share, merged_power, merged_rate, gain, leak, no_cap, efficiency / LN2, budget, limit)
    return merged_share, merged_power, merged_rate


@kernel
def split_packets(curve_rate: Vector, curve_bits: Matrix, rate: Vector, pooled: bool) -> Floats:
    """The partition d [subchannel, user]: the curve's split of bits at the relay's total rate.

    Without pooling, each packet is split as the curve is at that packet's own rate.
    """
    if curve_bits.shape[0] != curve_rate.size:
        raise ValueError("a curve needs one row of bits for each of its rates")
    partition = np.zeros((rate.size, curve_bits.shape[1]))
    total = 0.0
    for n in range(rate.size):
        total += rate[n]
    for n in range(rate.size if curve_rate.size else 0):
        if rate[n] <= 0.0:
            continue
        at, point = total if pooled else rate[n], 0
        while point < curve_rate.size - 1 and curve_rate[point] < at:
            point += 1
        ahead = 1.0
        if point > 0 and at < curve_rate[point]:
            ahead = (at - curve_rate[point - 1]) / (curve_rate[point] - curve_rate[point - 1])
        bits = 0.0
        for user in range(curve_bits.shape[1]):
            partition[n, user] = ahead * curve_bits[point, user] + (1.0 - ahead) * curve_bits[point - 1, user]
            bits += partition[n, user]
        for user in range(curve_bits.shape[1] if bits > 0.0 else 0):
            partition[n, user] /= bits
    return partition
