"""A relay's G** curve when backlogs or the highest modulation limit the rates, so water-filling does not apply."""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import Matrix, kernel, subroutine
from common.solver.column_generation import column_generation
from common.solver.limits import LimitsTuple
from rs_agent.chords import Breakpoints, chord_splitter


class CappedProblem(NamedTuple):
    """The arguments of `column_generation`."""

    value: Floats
    gain: Floats
    leak: Floats
    cap: Floats
    limits: LimitsTuple
    tolerance: float
    max_pivots: int


@subroutine
def _point(problem: CappedProblem, slope: float, cutoff: float, bits: Floats) -> tuple[float, float, float]:
    """The point of G** with the slope μ is the solution for the values (c - μ)⁺."""
    value, gain, leak, cap, limits, tolerance, max_pivots = problem
    net = np.empty(value.shape)
    for n in range(value.shape[0]):
        for user in range(bits.size):
            net[n, user] = max(value[n, user] - slope, 0.0)
    _, _, rate, _, gap, _ = column_generation(net, gain, leak, cap, limits, tolerance, max_pivots, cutoff)
    total, worth = 0.0, 0.0
    for n in range(value.shape[0]):
        for user in range(bits.size):
            bits[user] += rate[n, user]
            total, worth = total + rate[n, user], worth + value[n, user] * rate[n, user]
    return total, worth, gap


_split_chords = chord_splitter(_point, subroutine)


@kernel
def measure_capped_curve(
    value: Matrix,
    gain: Matrix,
    leak: Matrix,
    cap: Matrix,
    limits: LimitsTuple,
    segments: int,
    closeness: float,
    tolerance: float,
    max_pivots: int,
) -> Breakpoints:
    problem = CappedProblem(value, gain, leak, cap, limits, tolerance, max_pivots)
    return _split_chords(problem, value.shape[1], segments, closeness)
