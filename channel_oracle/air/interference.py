"""What the primary users suffer. Sender t serves the links senders[t]..senders[t+1]-1."""

from common.compiler.kernels import BoolMatrix, IntVector, Matrix, kernel


@kernel
def assess_interference(power: Matrix, leak: Matrix, clear: BoolMatrix, senders: IntVector) -> tuple[int, float]:
    """The collisions, and the highest Σ_k τ(1 - β)·p of any sender and subchannel.

    A collision is one sender on one subchannel while a primary user within its reach is active.
    """
    collisions, peak = 0, 0.0
    for n in range(power.shape[0]):
        for sender in range(senders.size - 1):
            expected, collided = 0.0, False
            for link in range(senders[sender], senders[sender + 1]):
                expected += leak[n, link] * power[n, link]
                collided |= power[n, link] > 0.0 and not clear[n, link]
            collisions, peak = collisions + int(collided), max(peak, expected)
    return collisions, peak
