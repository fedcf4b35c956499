"""What the primary users suffer, slot by slot. A slot is one sender, subchannel and frame.

Sender t serves the links senders[t]..senders[t+1]-1.
"""

from common.compiler.kernels import BoolMatrix, IntVector, Matrix, filler


@filler
def peak_expected(power: Matrix, leak: Matrix, senders: IntVector) -> float:
    """The highest Σ_k τ(1 - β)·p of any slot: what a sender believes that it causes, and what the limit binds."""
    peak = 0.0
    for n in range(power.shape[0]):
        for sender in range(senders.size - 1):
            expected = 0.0
            for link in range(senders[sender], senders[sender + 1]):
                expected += leak[n, link] * power[n, link]
            peak = max(peak, expected)
    return peak


@filler
def find_received(power: Matrix, clear: BoolMatrix, senders: IntVector, primary_gain: float, received: Matrix) -> int:
    """Fill `received` [sender, subchannel] with τ·Σp over the links that have an active primary user in their way.

    Returns the collisions: the slots in which there is any such power.
    """
    collisions = 0
    for sender in range(senders.size - 1):
        for n in range(power.shape[0]):
            heard = 0.0
            for link in range(senders[sender], senders[sender + 1]):
                heard += 0.0 if clear[n, link] else power[n, link]
            received[sender, n] = primary_gain * heard
            collisions += 1 if heard > 0.0 else 0
    return collisions
