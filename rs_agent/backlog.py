"""Counts the bits that a relay has decoded for each user. They are the right-hand side of the flow constraint."""

from common.compiler.kernels import BoolVector, Matrix, Vector, kernel


@kernel(allocates=False)
def add_decoded_bits(rate: Vector, partition: Matrix, arrived: BoolVector, bits: Vector) -> None:
    """Add Σ_n t·r·d to `bits` [user]: each user's part of the packets that a relay decoded.

    `rate` (r) and `arrived` (t) are [subchannel], and `partition` (d) is [subchannel, user].
    """
    for user in range(bits.size):
        for n in range(rate.size):
            if arrived[n]:
                bits[user] += rate[n] * partition[n, user]
