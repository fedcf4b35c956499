"""A relay's G** curve when backlogs or the highest modulation limit it, which water-filling cannot heed."""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import Matrix, helper, kernel
from common.solver.column_generation import column_generation
from rs_agent.chords import Breakpoints, chord_splitter


class CappedProblem(NamedTuple):
    """The arguments of `column_generation`."""

    value: Floats
    gain: Floats
    leak: Floats
    cap: Floats
    limits: tuple[float, float, float, float]
    tolerance: float
    max_pivots: int


@helper
def _point(problem: CappedProblem, slope: float, bits: Floats) -> tuple[float, float, float]:
    """The point of G** with the slope μ is the solution for the values (c - μ)⁺."""
    value, gain, leak, cap, (efficiency, budget, limit, top_snr), tolerance, max_pivots = problem
    net = np.empty(value.shape)
    for n in range(value.shape[0]):
        for user in range(bits.size):
            net[n, user] = max(value[n, user] - slope, 0.0)
    _, _, rate, _, gap, _ = column_generation(
        net, gain, leak, cap, efficiency, budget, limit, top_snr, tolerance, max_pivots
    )
    total, worth = 0.0, 0.0
    for n in range(value.shape[0]):
        for user in range(bits.size):
            bits[user] += rate[n, user]
            total, worth = total + rate[n, user], worth + value[n, user] * rate[n, user]
    return total, worth, gap


_split_chords = chord_splitter(_point, helper)


@kernel
def measure_capped_curve(
    value: Matrix,
    gain: Matrix,
    leak: Matrix,
    cap: Matrix,
    efficiency: float,
    budget: float,
    limit: float,
    top_snr: float,
    segments: int,
    closeness: float,
    tolerance: float,
    max_pivots: int,
) -> Breakpoints:
    problem = CappedProblem(value, gain, leak, cap, (efficiency, budget, limit, top_snr), tolerance, max_pivots)
    return _split_chords(problem, value.shape[1], segments, closeness)
