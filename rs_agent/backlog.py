"""What a relay may send: the right-hand side of the flow constraint."""

from common.compiler.kernels import BoolVector, Matrix, Vector, filler


@filler
def add_decoded_bits(rate: Vector, partition: Matrix, arrived: BoolVector, bits: Vector) -> float:
    """Add Σ_n t·r·d to `bits` [user]: each user's part of the packets that a relay decoded. Returns the new sum.

    `rate` (r) and `arrived` (t) are [subchannel], and `partition` (d) is [subchannel, user].
    """
    total = 0.0
    for user in range(bits.size):
        for n in range(rate.size):
            if arrived[n]:
                bits[user] += rate[n] * partition[n, user]
        total += bits[user]
    return total
