"""The centralized optimum of one frame: Problem 1 of Wang, Lau and Cui, over all 2^N decoding outcomes.

The variables are the BS's allocation, the bits for each user in each relay packet, and one phase-two
allocation for each relay and decoding outcome. With rates as variables bounded by capacity, the program is
convex. The users' backlogs and the highest modulation add linear constraints. This solver shares no code with
the agents' solver, so it is an independent check of theirs.

Clarabel's status is not relied on. Its allocation is made feasible, which bounds the optimum from
below, and its multipliers bound it from above. An answer is given only when the two bounds meet.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cogrelay.schemes.frame_state import FrameState
from cogrelay.schemes.optimum_conic import ConicModel, Point, import_cvxpy
from cogrelay.schemes.optimum_program import Program, build_program
from common.arrays import Bools, Floats
from common.errors import InputError, RunError

MAX_SUBCHANNELS = 8
MAX_LINKS = 12_000  # (subchannel, user) pairs at the BS, and at each relay in each decoding outcome
TOLERANCE = 1e-5  # the widest relative gap between `Optimum.value` and `Optimum.upper_bound`

# Clarabel stalls when a short step makes it change its scaling strategy, so shorter steps are allowed.
_PATIENT = {"min_switch_step_length": 1e-3, "min_terminate_step_length": 1e-6}
_TIGHT = {"tol_feas": 1e-11, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}
_ATTEMPTS: tuple[Mapping[str, float], ...] = (
    {"max_step_fraction": 0.9, **_PATIENT},
    {"max_step_fraction": 0.8, "static_regularization_constant": 1e-11, **_PATIENT, **_TIGHT},
    {"max_step_fraction": 0.5, **_PATIENT, **_TIGHT},
    {"max_step_fraction": 0.7, "equilibrate_enable": False, **_PATIENT, **_TIGHT},
    {"max_step_fraction": 0.99, "static_regularization_constant": 1e-13, **_TIGHT},
)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best phase one. It meets every constraint up to rounding; rates are in bit/s/Hz.

    It is an interior point: an unused link has a tiny value instead of 0, and a link may have more power than
    its rate needs.
    """

    value: float  # the expected weighted goodput that this decision attains
    upper_bound: float  # no decision attains more
    share: Floats  # α [subchannel, user of cluster 0]
    power: Floats  # p [subchannel, user of cluster 0]
    rate: Floats  # r [subchannel, user of cluster 0]
    bits: tuple[Floats, ...]  # for each relay, d·r [subchannel, user]
    solve_time_s: float  # Clarabel's own time for the successful attempt


def check_size(subchannels: int, cluster_sizes: Sequence[int]) -> None:
    """Raise InputError unless a cell with these users in clusters 0..M can be solved here."""
    if subchannels > MAX_SUBCHANNELS:
        raise InputError(
            f"cell.subchannels is {subchannels}, but the centralized optimum goes through all 2^N decoding "
            f"outcomes and takes at most {MAX_SUBCHANNELS}"
        )
    links = subchannels * (cluster_sizes[0] + (2**subchannels - 1) * sum(cluster_sizes[1:]))
    if links > MAX_LINKS:
        raise InputError(
            f"the centralized optimum of this cell has {links} links over all decoding outcomes, but the "
            f"limit is {MAX_LINKS}: use fewer subchannels, relays or users"
        )
    import_cvxpy()


def solve_optimum(frame: FrameState) -> Optimum:
    """Maximise the frame's expected weighted goodput, to within `TOLERANCE`, or raise RunError."""
    check_size(len(frame.clusters[0].leak), [len(cluster.weight) for cluster in frame.clusters])
    program = build_program(frame)
    if not program.worth.size:
        nothing = np.zeros(0)
        return _decision(frame, program, Point(nothing, nothing, nothing, nothing, 0.0), 0.0, 0.0)

    model = ConicModel(program)
    best, upper_bound, failures = None, math.inf, []
    for settings in _ATTEMPTS:
        if not model.solve(settings):
            failures.append("no solution")
            continue
        point = model.feasible_point()
        best = point if best is None or point.value > best.value else best
        upper_bound = min(upper_bound, model.dual_bound())
        gap = abs(1 - best.value / upper_bound)
        if gap <= TOLERANCE:
            return _decision(frame, program, best, upper_bound, model.problem.solver_stats.solve_time)
        failures.append(f"gap {gap:.1e}")
    raise RunError(
        f"Clarabel did not find the centralized optimum to within {TOLERANCE:g} "
        f"in {len(failures)} attempts ({', '.join(failures)})"
    )


def _decision(frame: FrameState, program: Program, point: Point, upper_bound: float, solve_time_s: float) -> Optimum:
    """The BS's part of `point`, back in physical units."""

    def spread(flat: Floats, mask: Bools) -> Floats:
        dense = np.zeros(mask.shape)
        dense[mask] = flat[: np.count_nonzero(mask)]
        return dense

    ends = np.cumsum([len(relay.weight) for relay in frame.clusters[1:]], dtype=np.int64)
    bits = tuple(np.split(spread(point.bits * program.bits_unit, program.portions), ends, axis=1)[:-1])
    rate = spread(point.rate * program.rate_unit, program.bs_links)
    for relay, portions in enumerate(bits):
        rate[:, relay] = portions.sum(axis=1)
    return Optimum(
        value=point.value * program.value_unit,
        upper_bound=max(upper_bound, point.value) * program.value_unit,
        share=spread(point.share, program.bs_links),
        power=spread(point.power * program.power_unit, program.bs_links),
        rate=rate,
        bits=bits,
        solve_time_s=solve_time_s,
    )
