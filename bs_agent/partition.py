"""Divides the packets that the BS sends to a relay among that relay's users."""

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import Matrix, Vector, kernel


@kernel
def split_packets(curve_rate: Vector, curve_bits: Matrix, rate: Vector, pooled: bool) -> Floats:
    """The partition d [subchannel, user]: the curve's split of bits at the relay's total rate.

    If `pooled` is false, each packet uses the curve's split at that packet's own rate.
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
