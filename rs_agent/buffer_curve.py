"""The curve of a relay with buffers: what more bits are worth, given those that it holds already."""

from typing import NamedTuple

from common.arrays import Floats
from common.compiler.kernels import Vector, inlined, kernel
from rs_agent.chords import Breakpoints, chord_splitter


class Buffers(NamedTuple):
    """Arrays are [user]."""

    weight: Floats
    held: Floats
    size: Floats
    backlog: Floats


@inlined
def _point(buffers: Buffers, slope: float, _cutoff: float, bits: Floats) -> tuple[float, float, float]:
    """A bit is worth w·(1 - q/B) when its buffer of size B holds q. Fill each until that worth equals the slope."""
    total, worth = 0.0, 0.0
    for user in range(bits.size):
        weight, held, size = buffers.weight[user], buffers.held[user], buffers.size[user]
        if weight > slope and size > 0.0:
            bits[user] = more = max(min(size * (1.0 - slope / weight), buffers.backlog[user]) - held, 0.0)
            total, worth = total + more, worth + weight * more * (1.0 - (held + 0.5 * more) / size)
    return total, worth, 0.0


_split_chords = chord_splitter(_point)


@kernel
def measure_buffer_curve(
    weight: Vector, held: Vector, size: Vector, backlog: Vector, segments: int, closeness: float
) -> Breakpoints:
    return _split_chords(Buffers(weight, held, size, backlog), weight.size, segments, closeness)
